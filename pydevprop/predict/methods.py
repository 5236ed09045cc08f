"""The ways to take a step, by the names that users give them."""

from collections.abc import Callable
from functools import partial

from ..base.errors import InputError, require_known
from .direct_step import DirectStep
from .engine import Engine
from .flow import Step
from .kernel_step import KernelStep

# Each makes a step with work space for so many members.
STEPS: dict[str, Callable[[Engine, int], Step]] = {
    "linear": partial(KernelStep, half_steps=False),
    "split": partial(KernelStep, half_steps=True),
    "direct": lambda engine, _: DirectStep(engine.direct_mesh, engine.model.step, engine.level),
}
DEFAULT = "auto"  # chooses between split and direct as it goes


def choose(method: str | None, linear: bool) -> str:
    """`linear` is the older way to ask for the method "linear"."""
    if linear and method not in (None, "linear"):
        raise InputError(f"--linear and --method {method} ask for different steps. Keep one.")
    if method == "reduced":
        raise InputError("The reduced model takes inputs, and no boundary. Use Database.reduced.")
    chosen = "linear" if linear else DEFAULT if method is None else method
    require_known("method", chosen, (DEFAULT, *STEPS))
    return chosen
