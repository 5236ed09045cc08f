"""The ways to take a step, by the names that users give them."""

from ..base.errors import InputError, require_known
from .direct_step import DirectStep
from .engine import Engine
from .flow import Step
from .kernel_step import KernelStep

STEPS = ("linear", "split", "direct")
DEFAULT = "auto"  # chooses between split and direct as it goes


def direct_step(
    engine: Engine, seconds: float, together: bool = False, notes: bool = False
) -> Step:
    return DirectStep(engine.direct_mesh, seconds, engine.level, together, notes)


def make_step(method: str, engine: Engine, members: int, notes: bool = False) -> Step:
    """With work space for so many members. `notes` is as for `DirectStep`."""
    if method == "direct":
        return direct_step(engine, engine.model.step, notes=notes)
    return KernelStep(engine, members, half_steps=method == "split")


def choose(method: str | None, linear: bool) -> str:
    """`linear` is the older way to ask for the method "linear"."""
    if linear and method not in (None, "linear"):
        raise InputError(f"--linear and --method {method} ask for different steps. Keep one.")
    if method == "reduced":
        raise InputError("The reduced model takes inputs, and no boundary. Use Database.reduced.")
    chosen = "linear" if linear else DEFAULT if method is None else method
    require_known("method", chosen, (DEFAULT, *STEPS))
    return chosen
