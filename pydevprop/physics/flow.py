"""The state of a flow, and the one interface of every way to advance it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..outputs.verdict import Evidence
from ..store.series import Series, at_sample


class Nearest(NamedTuple):
    segment: int
    state: int  # in that segment's series
    neglected: np.ndarray | None = None  # see KernelObserver.neglected


@dataclass(frozen=True, eq=False)
class FluxHistory:
    """What a step shows to the scalars that it carries."""

    shares: np.ndarray  # (samples,) of the step, from 0 to 1
    fluxes: np.ndarray  # (samples, faces) solenoidal
    eddy: np.ndarray | None = None  # (2, faces) the eddy viscosity at its start and its end
    temperatures: np.ndarray | None = None  # (samples, cells) of a buoyant flow

    def eddy_at(self, share: float) -> np.ndarray | float:
        return 0.0 if self.eddy is None else self.eddy[0] + share * (self.eddy[1] - self.eddy[0])


class RescaledFlow(NamedTuple):
    """What the kernel advances in place of a turbulent flow; see `kernels.similarity`."""

    flow: "Flow"
    behind: float  # of its own steps


@dataclass(frozen=True, eq=False)
class Flow:
    """Nothing writes to its arrays, so it may be kept, shared and sent anywhere."""

    time: float  # s
    controls: np.ndarray  # laid out as Mesh.controls
    fields: Mapping[str, np.ndarray]  # by name: "U", and whatever else its step carries
    nearest: Nearest | None = None  # the recorded state, if a step has looked for it
    # (substeps, readings) at even times through the step that led here, if that was a direct one.
    trace: np.ndarray | None = None
    # (faces of all walls, dim) the largest shear within that step, if its inputs changed quickly.
    peak_shear: np.ndarray | None = None
    flux_history: FluxHistory | None = None  # of that step, if it was asked to note one
    distance_to_recording: float = 0.0  # of a turbulent flow, over its speed
    speed: float = 1.0  # of a turbulent flow: over that of the recording
    rescaled: RescaledFlow | None = None
    doubts: tuple[Evidence, ...] = ()  # of its terms, on the step that led here

    def __post_init__(self) -> None:
        for array in (self.controls, *self.fields.values()):
            array.flags.writeable = False

    @property
    def velocity(self) -> np.ndarray:
        """(velocity nodes, dim) float32, m/s"""
        return self.fields["U"]

    @property
    def eddy(self) -> np.ndarray | None:
        """(nodes,) m2/s: the eddy viscosity, if the flow is turbulent."""
        return self.fields.get("nut")


# The controls at a time within the step; none if they stay those of the flow.
Inputs = Callable[[float], np.ndarray] | None


def recorded_flow(series: Series, state: int) -> Flow:
    fields = {"U": series.velocity[state]}
    if series.eddy is not None:
        fields["nut"] = series.eddy[state]
    fields |= at_sample(series.states, state)
    return Flow(series.time_of(state), series.controls_at(state), fields)


def recorded_inputs(series: Series) -> Inputs:
    return series.waveform if series.waveform.varies else None


class Step(Protocol):
    """Takes each flow one prediction step further, and leaves the given flows as they are.

    A step owns its work space, so each run makes its own. A flow that blows up comes back with
    values that are not finite, and does not disturb the others.
    """

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]: ...
