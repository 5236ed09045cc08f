"""The methods of prediction. This one table feeds the command line, the report and the bounds.

Its selectors import late, so that --help does not wait for Numba.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..solver.run_context import RunContext, StepSelector
    from .predictor import Predictor


class Stage(Enum):
    """Of a build."""

    RECORDING = "recording"
    KERNELS = "kernels"
    REDUCED_MODEL = "reduced model"


@dataclass(frozen=True)
class Method:
    name: str
    title: str  # in the report and in --help
    needs: Stage
    # What takes its steps and gives the evidence for their verdict; none if it has no mesh.
    selector: "Callable[[Predictor, RunContext], StepSelector] | None"
    stored_as: str  # the name of its validations in metrics.json
    own_bounds: bool = True  # whether [bounds.NAME] may hold a table for it
    general_bounds: bool = True  # whether the others apply where it has none

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the method itself."""
        return _named, (self.name,)


def _named(name: str) -> Method:
    return METHODS[name]


def _direct(_: "Predictor", run: "RunContext") -> "StepSelector":
    from ..solver.run_context import DirectSelector

    return DirectSelector(run)


def _auto(predictor: "Predictor", run: "RunContext") -> "StepSelector":
    from ..kernels.selection import AutoSelector

    if predictor.propagators is None:
        return _direct(predictor, run)
    return AutoSelector(run, predictor.tables, predictor.audits)


def _split(predictor: "Predictor", run: "RunContext") -> "StepSelector":
    from ..kernels.selection import KernelSelector

    return KernelSelector(run, predictor.tables, predictor.audits, half_steps=True)


def _linear(predictor: "Predictor", run: "RunContext") -> "StepSelector":
    from ..kernels.selection import KernelSelector

    return KernelSelector(run, predictor.tables, (), half_steps=False)  # the audits are split's


AUTO = Method("auto", "the default method", Stage.RECORDING, _auto, "default", own_bounds=False)
DIRECT = Method("direct", "the direct step", Stage.RECORDING, _direct, "direct")
SPLIT = Method("split", "the split step", Stage.KERNELS, _split, "split")
LINEAR = Method(
    "linear", "the paper's linear step", Stage.KERNELS, _linear, "linear", general_bounds=False
)
REDUCED = Method(
    "reduced", "the reduced model", Stage.REDUCED_MODEL, None, "reduced", own_bounds=False
)
METHODS = {method.name: method for method in (AUTO, DIRECT, SPLIT, LINEAR, REDUCED)}
ON_MESH = [method for method in METHODS.values() if method.selector]
