"""The eddy viscosity of a flow: that of the nearest recorded state, scaled with the speed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.operators import Operators
from ..store.series import Series
from .flow import Flow
from .similarity import fields_at_speed
from .viscosity import Eddy
from .wall_laws import WallLaw, WallLaws

EDDY_UPDATES = 8  # in a step; the eddy viscosity then lags by 2 degrees of phase
EDDY_MARKS = 500  # cells at which a flow is compared with the recorded ones
REYNOLDS_FACTOR = 3  # beyond it, the eddy viscosity no longer just scales with the speed


class Match(NamedTuple):
    recording: int
    state: int  # among its `turbulent_states`
    speed: float  # over that series'
    distance_to_recording: float  # beyond what the recorded flow itself shows, over its speed


def find_marks(operators: Operators, velocity: np.ndarray, eddy: np.ndarray) -> np.ndarray:
    """Cells that are spread as the production of turbulence is, over some (states, ...) fields."""
    mesh = operators.mesh
    production = np.full(mesh.cells, 1e-300)
    for state in np.unique(np.linspace(0, len(velocity) - 1, 10).astype(int)):
        slopes = sum((g @ operators.fill(velocity[state])) ** 2 for g in operators.gradient)
        production += eddy[state, : mesh.cells] * np.sum(slopes, axis=1) * mesh.volume
    places = (np.arange(EDDY_MARKS) + 0.5) / EDDY_MARKS * production.sum()
    return np.searchsorted(np.cumsum(production), places)


class RecordedViscosity:
    """A `Viscosity`. It compares a flow with the recorded ones in a few cells."""

    varies = True

    def __init__(
        self,
        operators: Operators,
        recordings: Sequence[Series],
        laws: Sequence[WallLaw | None] = (),
        solved: Sequence[str] | None = None,
    ) -> None:
        """`laws` has one for each face of all walls. By default all are smooth.

        `solved` names the fields of a model that the direct step solves.
        """
        self.is_replayed = solved is None
        self._solved = solved or ()
        mesh: Mesh = operators.mesh
        self._mesh = mesh
        self._series = recordings
        self._wall_laws = WallLaws(laws or [WallLaw()] * len(mesh.wall_nodes))
        first = recordings[0]
        assert first.eddy is not None
        self.cells = find_marks(operators, first.velocity, first.eddy)
        self.interval = first.facts["step"] / EDDY_UPDATES
        self._features = [
            np.concatenate([part[:, self.cells] for part, _ in series.turbulent_states]).reshape(
                -1, self.cells.size * mesh.dim
            )
            for series in recordings
        ]
        self._squares = [(each.astype(float) ** 2).sum(axis=1) for each in self._features]
        sizes = mesh.face_size[mesh.fixed_faces]
        on_wall = np.isin(np.arange(mesh.cells, mesh.velocity_nodes), mesh.wall_nodes)
        crossed = np.where(on_wall, 0, sizes)
        self._weights = crossed if self._drive(first.controls, crossed, False) else sizes
        self._of_pressure = not self._drive(first.controls, sizes, False)
        self._drives = [
            self._drive(s.controls, self._weights, self._of_pressure) for s in recordings
        ]

    def _drive(self, controls: np.ndarray, weights: np.ndarray, of_pressure: bool) -> float:
        """What grows as the speed does: the inflow's, or else a wall's, or else the pressure's."""
        velocity = self._mesh.controls.view(controls, "velocity")
        pressure = self._mesh.controls.view(controls, "pressure")
        head = np.sqrt(np.ptp(pressure)) if of_pressure and len(pressure) else 0.0
        return float(weights @ np.linalg.norm(velocity, axis=1) + head)

    def speed_ratio(self, series: Series, controls: np.ndarray) -> float:
        """Over that of a recording."""
        own = self._drives[self._series.index(series)]
        if not own or series.waveform.varies:
            return 1.0
        return max(self._drive(controls, self._weights, self._of_pressure) / own, 0.01)

    def _match(self, at_marks: np.ndarray, controls: np.ndarray) -> Match:
        """`at_marks` is the (marks, dim) velocity."""
        found = []
        for index, series in enumerate(self._series):
            speed = self.speed_ratio(series, controls)
            scaled = np.nan_to_num(at_marks.ravel() / np.float32(speed), posinf=0, neginf=0)
            squares = self._squares[index] - 2 * (self._features[index] @ scaled)
            state = int(squares.argmin())
            square = (squares[state] + scaled @ scaled) / self._squares[index].mean()
            distance = np.sqrt(max(square - series.facts.get("coverage", 0.0) ** 2, 0))
            recorded_nu = self._mesh.viscosity(series.controls)
            reynolds = speed * recorded_nu / self._mesh.viscosity(controls)
            if not 1 / REYNOLDS_FACTOR <= reynolds <= REYNOLDS_FACTOR:
                distance += 1  # far beyond the limit of trust
            found.append(Match(index, state, speed, float(distance)))
        return min(found, key=lambda each: each.distance_to_recording)

    def _later(self, match: Match, seconds: float) -> Match:
        """The recorded state that follows so much later; the same one, if none is known to."""
        series = self._series[match.recording]
        state = match.state
        if not series.stride:
            return match
        facts = series.facts
        last = len(series.velocity) - 1
        apart = facts["step"] / series.stride
        place = state + match.speed * seconds / apart
        if facts["period"] and place > last >= state:
            place %= facts["period"] / apart
        later = round(place) if place <= last else state
        return Match(match.recording, later, match.speed, match.distance_to_recording)

    def _recorded(self, match: Match) -> np.ndarray:
        """(nodes,)"""
        eddies = [eddy for _, eddy in self._series[match.recording].turbulent_states]
        own = len(eddies[0])
        return eddies[0][match.state] if match.state < own else eddies[1][match.state - own]

    def _on_walls(self, match: Match, controls: np.ndarray) -> np.ndarray:
        """(faces of all walls,) A wall function's viscosity follows its own law, not the speed."""
        nu = self._mesh.viscosity(controls)
        old = self._mesh.viscosity(self._series[match.recording].controls)
        eddy = self._recorded(match)[self._mesh.wall_nodes].astype(float)
        if (reynolds := match.speed * old / nu) == 1:
            return eddy * match.speed
        return nu * self._wall_laws.scaled(eddy / old, reynolds)

    def _eddy_of(self, match: Match, controls: np.ndarray) -> Eddy:
        on_walls = self._on_walls(match, controls)
        return Eddy((match.recording, match.state), self._recorded(match), match.speed, on_walls)

    def eddy(self, velocity: np.ndarray, controls: np.ndarray, ahead: float = 0.0) -> Eddy:
        match = self._match(velocity, controls)
        return self._eddy_of(self._later(match, ahead) if ahead else match, controls)

    def with_nut(self, flow: Flow) -> Flow:
        """It also gets its speed. A solved model's own fields are kept."""
        match = self._match(flow.velocity[self.cells], flow.controls)
        if not self.is_replayed and "nut" in flow.fields:
            return replace(flow, speed=match.speed)
        states = self._series[match.recording].states
        recorded = {name: states[name][match.state] for name in self._solved}
        eddy = self._eddy_of(match, flow.controls)
        nut = eddy.pattern * np.float32(eddy.factor)
        nut[self._mesh.wall_nodes] = eddy.on_walls
        return replace(
            flow,
            fields={**fields_at_speed(recorded, match.speed), **flow.fields, "nut": nut},
            distance_to_recording=match.distance_to_recording if self.is_replayed else 0.0,
            speed=match.speed,
        )
