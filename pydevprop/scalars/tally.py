"""The accounts of a run's scalars, and what follows from them. docs/scalars.md defines each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.tuning import QUIET, SETTLED
from ..conditions.scalars import Scalar
from ..outputs.averages import settled_span
from ..outputs.signals import settled
from ..outputs.transfer import across_enclosure, variation, wall_transfer
from ..outputs.verdict import Evidence, ruled_out
from ..physics.advection import OUTFLUX, VOLUME, WEIGHT, WEIGHTED
from ..solver.monitors import Monitors
from .kinetics import ScalarState, ScalarStates

RECOVERED = 0.9  # of a tracer step must have arrived, before its tail is extrapolated
LARGEST_OVERSHOOT = 1e-3  # of a scalar's range
_WALL_FUNCTION = (
    "its heat crosses the walls by nut / Prt, and not by the case's wall function for alphat. Take "
    "the heat flux from OpenFOAM, or resolve the walls."
)


def patch_values(name: str, rates: np.ndarray) -> list[dict[str, np.ndarray]]:
    """For each patch, from (..., 4, patches)."""
    flux = rates[..., OUTFLUX, :]
    mean = rates[..., WEIGHTED, :] / rates[..., WEIGHT, :]
    return [
        {f"{name}.flux": flux[..., i], f"{name}.mean": mean[..., i]} for i in range(flux.shape[-1])
    ]


class _Row(NamedTuple):
    time: float
    sums: np.ndarray
    rates: np.ndarray
    made: float
    total: float


class Account:
    """Of one scalar."""

    def __init__(self, monitors: Monitors, first: ScalarState) -> None:
        self.scalar: Scalar = first.scalar
        self._monitors = monitors
        self._first = first
        self._last = first
        self._rows: list[_Row] = []
        self.period: float | None = None  # s, as of the last summary
        self._low = np.inf
        self._high = -np.inf
        self._overshoot = 0.0  # the furthest that it has been beyond its bounds
        self._scatters: list[tuple[float, np.ndarray]] = []  # times, and (2, patches) with weights

    def see(self, time: float, scalar_state: ScalarState) -> None:
        low = scalar_state.values.min()
        high = scalar_state.values.max()
        self._low = min(self._low, low)
        self._high = max(self._high, high)
        bounds = scalar_state.bounds
        self._overshoot = max(self._overshoot, bounds[0] - low, high - bounds[1])
        if scalar_state.scatter is not None:
            weighted = np.array([scalar_state.scatter, scalar_state.rates[WEIGHT]])
            self._scatters.append((time, weighted))

    def evidence(self) -> list[Evidence]:
        """Against it, if it has left the bounds that its equation keeps."""
        if self.scalar.table.get("has_wall_function"):
            return [ruled_out(_WALL_FUNCTION, self.scalar.name)]
        rounding = 1e-6 * max(abs(self._low), abs(self._high))
        if self._overshoot <= LARGEST_OVERSHOOT * (self._high - self._low) + rounding:
            return []
        objection = (
            f"'{self.scalar.name}' passes the bounds that its equation keeps by "
            f"{self._overshoot:.2g}. Give it a limited scheme, such as vanLeer, or refine the mesh."
        )
        return [ruled_out(objection, self.scalar.name)]

    def add(self, time: float, scalar_state: ScalarState) -> None:
        """A row; they need not be evenly spaced."""
        self.see(time, scalar_state)
        self._last = scalar_state
        total = float(scalar_state.values @ self._monitors.mesh.volume)
        self._rows.append(
            _Row(time, scalar_state.sums, scalar_state.rates, scalar_state.made, total)
        )

    def _stack(self, key: str) -> np.ndarray:
        return np.array([getattr(row, key) for row in self._rows])

    @property
    def times(self) -> np.ndarray:
        return self._stack("time")

    def _means(self) -> np.ndarray:
        """(rows - 1, 4, patches) the rates between the rows."""
        return np.diff(self._stack("sums"), axis=0) / np.diff(self._stack("time"))[:, None, None]

    def _bounded(self, rates: np.ndarray) -> np.ndarray:
        """(..., 4, patches) A kernel reads a patch within its step, before the bounds act."""
        weights = rates[..., WEIGHT, :]
        low, high = self._last.bounds
        found = rates.copy()
        found[..., WEIGHTED, :] = np.clip(rates[..., WEIGHTED, :], low * weights, high * weights)
        return found

    def columns(self, means: bool = False) -> dict[str, np.ndarray]:
        """With `means`, a patch's row is the mean since the row before."""
        name = self.scalar.name
        mesh = self._monitors.mesh
        rates = self._stack("rates")
        if means:
            rates[1:] = self._bounded(self._means())
        table = {"time": self._stack("time")} if means else {}
        table |= {f"{name}.average": self._stack("total") / mesh.volume.sum()}
        for patch, values in zip(mesh.boundary, patch_values(name, rates), strict=True):
            table |= {f"{patch.name}.{key}": column for key, column in values.items()}
        return table

    def at_patches(self, size: float) -> np.ndarray:
        """(rows, items) the patches' means over the scalar's `size`; the walls' relative flux."""
        rates = self._stack("rates")
        means = rates[:, WEIGHTED] / np.maximum(rates[:, WEIGHT], 1e-300)
        is_wall = [patch.wall for patch in self._monitors.mesh.boundary]
        flux = rates[:, OUTFLUX, is_wall]
        # A flux that is small beside the others, or that dies away, has no size of its own.
        least = QUIET * np.abs(rates[:, OUTFLUX]).mean(axis=0).max() + 1e-300
        sizes = np.maximum(np.abs(settled(flux)).mean(axis=0), least)
        return np.column_stack([means / size, flux / sizes])

    def _settled(self, period: float | None) -> tuple[np.ndarray, float]:
        """The mean rates, and the mean value in the volume."""
        times = self._stack("time")
        sums = self._stack("sums")
        volume = self._monitors.mesh.volume.sum()
        average = self._stack("total")[times >= times[-1] - SETTLED * np.ptp(times)].mean() / volume
        if not (span := settled_span(np.ptp(times), period)):
            return self._last.rates, average
        flat = sums.reshape(len(sums), -1).T
        before = np.array([np.interp(times[-1] - span, times, each) for each in flat])
        return self._bounded((sums[-1] - before.reshape(sums[-1].shape)) / span), average

    def _variances(self, period: float | None) -> np.ndarray:
        """(patches,) across each, on average over the settled end of the run."""
        times = self.times
        start = times[-1] - settled_span(np.ptp(times), period) * (1 - 1e-9)
        late = [weighted for time, weighted in self._scatters if time > start]
        scatter, weight = np.sum(late or [self._scatters[-1][1]], axis=0)
        return scatter / weight

    def _patch(self, rates: np.ndarray, variance: float) -> dict[str, float | None]:
        mean = rates[WEIGHTED] / rates[WEIGHT]
        cov = variation(np.sqrt(variance), mean, max(abs(self._low), abs(self._high)))
        return {"flux": rates[OUTFLUX], "mean": mean, "cov": cov}

    def _balance(self) -> float:
        first = self._rows[0]
        last = self._rows[-1]
        volume = self._monitors.mesh.volume
        out = (last.sums - first.sums)[OUTFLUX]
        made = last.made - first.made
        held = (np.abs(scalar_state.values) @ volume for scalar_state in (self._first, self._last))
        size = max(*held, np.abs(out).sum() / 2, abs(made))
        return abs(last.total - first.total + out.sum() - made) / size if size else 0.0

    def _through(self, rates: np.ndarray, sign: int) -> np.ndarray:
        """(patches,) whether the flow leaves by each; or, with a `sign` of -1, enters."""
        flow = rates[VOLUME] * [patch.is_crossed for patch in self._monitors.mesh.boundary]
        return sign * flow > max(
            self._monitors.legend.least_flow, 1e-3 * np.abs(flow).max(initial=0)
        )

    def _walls(self, rates: np.ndarray, average: float) -> dict[str, Any]:
        mesh = self._monitors.mesh
        scalar = self.scalar
        entering = self._through(rates, -1)
        if entering.any():
            average = rates[WEIGHTED, entering].sum() / rates[WEIGHT, entering].sum()
        found = {}
        of_walls = [rates[:, mesh.boundary.index(wall)] for wall in scalar.exchanging_walls]
        means = [own[WEIGHTED] / own[WEIGHT] for own in of_walls]
        is_enclosure = scalar.acts_on_flow and not entering.any()
        for wall, own, mean in zip(scalar.exchanging_walls, of_walls, means, strict=True):
            area = mesh.area[mesh.faces_of(wall)]
            found[wall.name] = wall_transfer(
                -own[OUTFLUX] / np.linalg.norm(area, axis=1).sum(),
                mean,
                across_enclosure(mean, means, average) if is_enclosure else average,
                scalar.diffusivity / self._monitors.scales.length,
                rounding=1e-6 * (self._high - self._low),
            )
        return found

    def step_response(self) -> dict[str, np.ndarray] | None:
        """For a tracer step: the share "F" that has arrived, between each two of the times."""
        scalar = self.scalar
        start = self._first.values
        mesh = self._monitors.mesh
        if len(self._rows) < 3 or scalar.source or scalar.varying or np.ptp(start):
            return None
        whole = self._rows[-1].sums / np.ptp(self._stack("time"))
        entering = self._through(whole, -1)
        leaving = self._through(whole, 1)
        given = scalar.given(np.zeros(1))[0]
        levels = set()
        for patch, enters, leaves in zip(mesh.boundary, entering, leaving, strict=True):
            key = scalar.keys.get(patch.name)
            own = given[scalar.faces_of(patch)]
            exchanges = not leaves if key == "value" else key in ("flux", "gradient") and own.any()
            if enters and key in ("value", "backflow"):
                levels |= set(own.tolist())
            elif enters or exchanges:
                return None
        if len(levels) != 1 or not leaving.any() or not (rise := levels.pop() - start[0]):
            return None
        means = self._means()[:, :, leaving].sum(axis=2)
        flow = whole[VOLUME, leaving].sum()
        missing = ((start[0] + rise) * means[:, VOLUME] - means[:, OUTFLUX]) / (rise * flow)
        arrived = (means[:, WEIGHTED] / means[:, WEIGHT] - start[0]) / rise
        return {"time": self._stack("time"), "F": arrived, "missing": missing, "flow": flow}

    def _residence(self) -> dict[str, Any] | None:
        if (found := self.step_response()) is None:
            return None
        times = found["time"] - found["time"][0]
        missing = found["missing"]
        moments = [np.cumsum(missing * np.diff(times**n)) for n in (1, 2)]
        # The tail falls off as it did between the run's last two quarters.
        end = times[-1]
        marks = np.interp(times[-1] * np.array([0.5, 0.75, 1]), times[1:], moments[0])
        earlier, later = np.diff(marks)
        ratio = later / earlier if 0 < later < 0.98 * earlier else 0.0
        tail = later * ratio / (1 - ratio)
        decay = end / 4 / -np.log(ratio) if ratio else 0.0
        mean = moments[0][-1] + tail
        square = moments[1][-1] + 2 * tail * (end + decay)
        recovered = float(np.mean(found["F"][-max(1, len(missing) // 20) :]))
        known = recovered >= RECOVERED and tail <= 0.2 * mean
        return {
            "mean": mean if known else None,
            "spread": np.sqrt(max(square - mean**2, 0)) if known else None,
            "volume_over_flow_rate": self._monitors.mesh.volume.sum() / found["flow"],
            "recovered": recovered,
        }

    def summary(self, period: float | None) -> dict[str, Any]:
        (rates, average) = self._settled(period)
        self.period = period
        patches = zip(self._monitors.mesh.boundary, rates.T, self._variances(period), strict=True)
        return {
            "min": float(self._low),
            "max": float(self._high),
            "average": average,
            "balance": self._balance(),
            "patches": {patch.name: self._patch(own, variance) for patch, own, variance in patches},
            "walls": self._walls(rates, average),
            "residence_time": self._residence(),
        }


class Tally:
    """Of all scalars of a run."""

    def __init__(self, monitors: Monitors) -> None:
        self._monitors = monitors
        self.accounts = dict[str, Account]()

    def add(self, time: float, scalar_states: ScalarStates) -> None:
        for name, scalar_state in scalar_states.items():
            if name not in self.accounts:
                self.accounts[name] = Account(self._monitors, scalar_state)
            self.accounts[name].add(time, scalar_state)

    def see(self, time: float, scalar_states: ScalarStates) -> None:
        """Those of a step that gets no row."""
        for name, scalar_state in scalar_states.items():
            self.accounts[name].see(time, scalar_state)

    def evidence(self) -> list[Evidence]:
        return [each for account in self.accounts.values() for each in account.evidence()]

    def columns(self, means: bool = False) -> dict[str, np.ndarray]:
        tables = (account.columns(means) for account in self.accounts.values())
        return {name: column for table in tables for name, column in table.items()}

    def summary(self, period: float | None) -> Mapping[str, Any]:
        """`period` is in seconds."""
        return {name: account.summary(period) for name, account in self.accounts.items()}
