"""The eddy viscosity of a flow: that of the nearest recorded state, scaled with the speed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.tuning import EDDY_MARKS, EDDY_UPDATES, REYNOLDS_FACTOR
from ..database.model import Series
from ..fv.mesh import Mesh
from ..fv.operators import Operators
from .flow import Flow

KAPPA, ROUGHNESS = 0.41, 9.8  # of the law of the wall, as in OpenFOAM's wall functions


class Match(NamedTuple):
    key: tuple[int, int]  # the series, and the state in it
    speed: float  # over that series'
    strain: float  # the distance from that state, beyond what its own flow shows, over its speed


def find_marks(operators: Operators, velocity: np.ndarray, eddy: np.ndarray) -> np.ndarray:
    """Cells that are spread as the production of turbulence is, over some (states, ...) fields."""
    mesh, production = operators.mesh, np.full(operators.mesh.cells, 1e-300)
    for state in np.unique(np.linspace(0, len(velocity) - 1, 10).astype(int)):
        slopes = sum((g @ operators.fill(velocity[state])) ** 2 for g in operators.gradient)
        production += eddy[state, : mesh.cells] * np.sum(slopes, axis=1) * mesh.volume
    places = (np.arange(EDDY_MARKS) + 0.5) / EDDY_MARKS * production.sum()
    return np.searchsorted(np.cumsum(production), places)


def _by_wall_law(ratio: np.ndarray, reynolds: float) -> np.ndarray:
    """A wall's (nu + nut) / nu, once its y+ is so many times larger."""
    y_plus = 11 * ratio
    for _ in range(6):
        y_plus = ratio * np.log(ROUGHNESS * y_plus) / KAPPA
    y_plus = np.maximum(y_plus * reynolds, 1)
    return np.maximum(y_plus * KAPPA / np.log(ROUGHNESS * y_plus), 1)


class Closure:
    """Shared by all runs, and only read."""

    def __init__(self, operators: Operators, recordings: Sequence[Series]) -> None:
        mesh: Mesh = operators.mesh
        self._mesh, self._series, first = mesh, recordings, recordings[0]
        assert first.eddy is not None
        self.marks = find_marks(operators, first.velocity, first.eddy)
        self.interval = first.facts["step"] / EDDY_UPDATES
        self._features = [
            np.concatenate([part[:, self.marks] for part, _ in series.turbulent_states]).reshape(
                -1, self.marks.size * mesh.dim
            )
            for series in recordings
        ]
        self._squares = [(each.astype(float) ** 2).sum(axis=1) for each in self._features]
        self.wall_nodes = np.r_[(0, *(mesh.nodes_of(wall) for wall in mesh.walls))][1:]
        sizes = np.linalg.norm(mesh.area[mesh.faces_at(slice(mesh.cells, mesh.sources))], axis=1)
        crossed = sizes * ~np.isin(np.arange(mesh.cells, mesh.sources), self.wall_nodes)
        self._weights = crossed if self._drive(first.controls, crossed, 0) else sizes
        self._of_pressure = float(not self._drive(first.controls, sizes, 0))
        self._drives = [
            self._drive(s.controls, self._weights, self._of_pressure) for s in recordings
        ]

    def _drive(self, controls: np.ndarray, weights: np.ndarray, of_pressure: float) -> float:
        """What grows as the speed does: the inflow's, or else a wall's, or else the pressure's."""
        velocity, pressure = (
            self._mesh.controls.view(controls, n) for n in ("velocity", "pressure")
        )
        head = np.sqrt(np.ptp(pressure)) if of_pressure and len(pressure) else 0.0
        return float(weights @ np.linalg.norm(velocity, axis=1) + head)

    def speed(self, series: Series, controls: np.ndarray) -> float:
        """Over that of a recording."""
        own = self._drives[self._series.index(series)]
        if not own or series.waveform.varies:
            return 1.0
        return max(self._drive(controls, self._weights, self._of_pressure) / own, 0.01)

    def match(self, at_marks: np.ndarray, controls: np.ndarray) -> Match:
        """`at_marks` is the (marks, dim) velocity."""
        found = []
        for index, series in enumerate(self._series):
            speed = self.speed(series, controls)
            scaled = np.nan_to_num(at_marks.ravel() / np.float32(speed), posinf=0, neginf=0)
            squares = self._squares[index] - 2 * (self._features[index] @ scaled)
            state = int(squares.argmin())
            distance = (squares[state] + scaled @ scaled) / self._squares[index].mean()
            strain = np.sqrt(max(distance - series.facts.get("coverage", 0.0) ** 2, 0))
            reynolds = (
                speed * self._mesh.viscosity(series.controls) / self._mesh.viscosity(controls)
            )
            beyond = not 1 / REYNOLDS_FACTOR <= reynolds <= REYNOLDS_FACTOR
            found.append(Match((index, state), speed, float(strain + beyond)))
        return min(found, key=lambda each: each.strain)

    def later(self, match: Match, seconds: float) -> Match:
        """The recorded state that follows so much later; the same one, if none is known to."""
        series, state = self._series[match.key[0]], match.key[1]
        if not series.stride:
            return match
        facts, last = series.facts, len(series.velocity) - 1
        apart = facts["step"] / series.stride
        place = state + match.speed * seconds / apart
        if facts["period"] and place > last >= state:
            place %= facts["period"] / apart
        later = round(place) if place <= last else state
        return Match((match.key[0], later), match.speed, match.strain)

    def recorded(self, key: tuple[int, int]) -> np.ndarray:
        """(nodes,)"""
        (_, own), *more = self._series[key[0]].turbulent_states
        return own[key[1]] if key[1] < len(own) else more[0][1][key[1] - len(own)]

    def on_walls(self, match: Match, controls: np.ndarray) -> np.ndarray:
        """(faces of all walls,) A wall function's viscosity grows more slowly than the speed."""
        nu, old = (
            self._mesh.viscosity(controls),
            self._mesh.viscosity(self._series[match.key[0]].controls),
        )
        eddy = self.recorded(match.key)[self.wall_nodes].astype(float)
        if (reynolds := match.speed * old / nu) == 1:
            return eddy * match.speed
        by_law = nu * (_by_wall_law(1 + eddy / old, reynolds) - 1)
        return np.where(eddy > 0.1 * old, by_law, eddy * match.speed)

    def eddy(self, match: Match, controls: np.ndarray) -> np.ndarray:
        """(nodes,)"""
        found = self.recorded(match.key) * np.float32(match.speed)
        found[self.wall_nodes] = self.on_walls(match, controls)
        return found

    def dressed(self, flow: Flow) -> Flow:
        """With its eddy viscosity, its strain and its speed."""
        match = self.match(flow.velocity[self.marks], flow.controls)
        fields = {**flow.fields, "nut": self.eddy(match, flow.controls)}
        return replace(flow, fields=fields, strain=match.strain, speed=match.speed)
