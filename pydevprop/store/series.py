"""The recorded states of one condition."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from ..base.parts import Part
from ..base.tuning import REPEATS
from ..mesh.waveform import Waveform


class RunFacts(TypedDict):
    """Of a pisoFoam run."""

    courant: float  # the largest
    pressure_residual: float
    continuity_error: float
    cpu_seconds: float
    spacing: float  # s between samples
    duration: float  # s
    time_step: float  # s


class SeriesFacts(TypedDict):
    step: float  # s
    stride: int
    segments: int
    steady: bool
    period: float | None  # s
    mismatch: float  # after one period, over the fluctuation
    numerics: str  # the digest of its Problem
    spin_up_cpu_seconds: float
    pisofoam: RunFacts
    forcing_period: NotRequired[float]  # s, if the controls vary
    coverage: NotRequired[float]  # how near a turbulent flow that never repeats comes to its states


STATE = "state."  # begins the name of each array that holds a field of a further term


def stored_states(part: Part) -> dict[str, np.ndarray]:
    keys = [name.removesuffix(".npy") for name in part.names if name.startswith(STATE)]
    return {key.removeprefix(STATE): part[key] for key in keys}


def at_sample(states: Mapping[str, np.ndarray], index: int) -> dict[str, np.ndarray]:
    return {name: values[index] for name, values in states.items()}


def to_store(states: Mapping[str, Any]) -> dict[str, Any]:
    return {STATE + name: values for name, values in states.items()}


@dataclass(frozen=True, eq=False)
class Series:
    """Its states are evenly spaced in time."""

    part: Part

    @property
    def facts(self) -> SeriesFacts:
        return cast(SeriesFacts, self.part.meta)

    @cached_property
    def velocity(self) -> np.ndarray:
        """(states, velocity nodes, dim) float32"""
        return self.part["velocity"]

    @cached_property
    def pressure(self) -> np.ndarray:
        """(states, cells) float32"""
        return self.part["pressure"]

    @cached_property
    def eddy(self) -> np.ndarray | None:
        """(states, nodes) float32: the eddy viscosity of a turbulent flow."""
        return self.part["eddy"] if "eddy.npy" in self.part.names else None

    @cached_property
    def states(self) -> dict[str, np.ndarray]:
        """(states, ...) by name: the fields of further terms, such as a buoyant temperature."""
        return stored_states(self.part)

    @property
    def turbulence(self) -> dict[str, np.ndarray] | None:
        """The model's fields at the first state."""
        keys = [name.removesuffix(".npy") for name in self.part.names if name.startswith("model.")]
        return {key.removeprefix("model."): self.part[key] for key in keys} or None

    @cached_property
    def turbulent_states(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Velocities and eddy viscosities: the series' own, and those kept from a longer run."""
        prefixes = ("", "long.") if "coverage" in self.facts else ("",)
        return [(self.part[f"{p}velocity"], self.part[f"{p}eddy"]) for p in prefixes]

    @cached_property
    def controls(self) -> np.ndarray:
        """If they vary, typical ones."""
        return self.part["controls"]

    @cached_property
    def waveform(self) -> Waveform:
        """The controls against the time since the first state."""
        period = self.facts.get("forcing_period")
        return Waveform.load(self.part, period) if period else Waveform.held(self.controls)

    @property
    def repeats(self) -> bool:
        """Whether the flow is steady, or comes back to its first state."""
        facts = self.facts
        return facts["steady"] or bool(facts["period"] and facts["mismatch"] <= REPEATS)

    def time_of(self, state: int) -> float:
        return state * self.facts["step"] / (self.stride or 1)

    def controls_at(self, state: int, steps: float = 0.0) -> np.ndarray:
        """Those of a state, or of so many steps later."""
        return self.waveform(self.time_of(state) + steps * self.facts["step"])

    def controls_through(self, state: int) -> np.ndarray:
        """(3, controls) at the start, the middle and the end of the step from a state."""
        return np.array([self.controls_at(state, steps) for steps in (0, 0.5, 1)])

    @property
    def stride(self) -> int:
        """States from one to the one that follows it by a step; 0 for a steady flow."""
        return self.facts["stride"]

    @cached_property
    def segment_of(self) -> np.ndarray:
        """For each state whose future is recorded, the segment that starts nearest to it."""
        return self.part["segment_of"]

    @property
    def segments(self) -> int:
        return self.facts["segments"]
