"""The direct step: the full equations in explicit substeps, with the case's own schemes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.tuning import DIRECT_STABILITY, EULER_ROOM, FLUX_SAMPLES, LONGEST_SUBSTEP, MOST_SUBSTEPS
from ..fv.direct import Weights
from .compiled import arrays, direct, loops
from .compiled.simd import blocks, zeros
from .direct_mesh import PACK, DirectMesh
from .field import BLOCK
from .flow import Flow, Inputs, Passage

LANES = 16  # members that advance together
FEW = 3  # up to so many members are quicker one by one
CARRIED = ("p_slots", "phi", "phi_lagging")  # its own fields, in its own order


class _Lanes:
    """The work space for one member or for LANES, and the passes over it."""

    def __init__(self, laid_out: DirectMesh, lanes: int) -> None:
        geometry, mesh = laid_out.geometry, laid_out.geometry.mesh
        self.lanes, self._laid_out, self._mesh = lanes, laid_out, mesh
        packed, faces = laid_out.for_one if lanes == 1 else laid_out.for_many, len(laid_out.face_at)
        self._mesh_arrays = (packed.cells, packed.faces, laid_out.edges, laid_out.scheme)
        self._velocity = zeros(mesh.nodes * mesh.dim, lanes)
        pressure, fluxes = zeros(geometry.slots, lanes), [zeros(faces, lanes) for _ in range(3)]
        self._carried = dict(zip(CARRIED, (pressure, *fluxes), strict=False))
        self._weights, self._rates = zeros(direct.FORGETTING + 1, lanes), zeros(2, lanes)
        damping, stiffness = map(self._scalars, zeros(2, mesh.cells, lanes))
        slopes, stresses = zeros(2, packed.ring, mesh.dim**2, lanes)
        inner, width = laid_out.inner_faces, PACK if lanes == 1 else lanes
        fixed, pressures, nu = self._controls(np.zeros((2, mesh.controls.size, lanes)))
        self._work = arrays.Work(
            velocity=self._vectors(self._velocity),
            guess=self._vectors(zeros(mesh.nodes, mesh.dim, lanes)),
            push=self._vectors(zeros(mesh.cells, mesh.dim, lanes)),
            pressure=self._scalars(pressure),
            pressure_rows=blocks(pressure[: geometry.padded], 1, BLOCK, lanes),
            inner=arrays.Fluxes(*(blocks(each[:inner], 1, 1, width) for each in fluxes)),
            edge=arrays.Fluxes(*(self._scalars(each[inner:]) for each in fluxes)),
            damping=damping,
            stiffness=stiffness,
            slopes=blocks(slopes, mesh.dim, mesh.dim, lanes),
            stresses=blocks(stresses, mesh.dim, mesh.dim, lanes),
            rates=self._vectors(zeros(packed.ring, mesh.dim, lanes)),
            weights=self._scalars(self._weights),
            fixed=fixed,
            pressures=pressures,
            nu=nu,
        )

    def _scalars(self, array: np.ndarray) -> np.ndarray:
        return blocks(array, 1, 1, self.lanes)

    def _vectors(self, array: np.ndarray) -> np.ndarray:
        return blocks(array, 1, self._mesh.dim, self.lanes)

    def _controls(self, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From (rows, controls, lanes)."""
        fixed, pressure, nu = (
            np.ascontiguousarray(controls[:, self._mesh.controls[name]], np.float32)
            for name in ("velocity", "pressure", "nu")
        )
        return self._vectors(fixed), self._scalars(pressure), self._scalars(nu)

    def load(self, flows: Sequence[Flow]) -> None:
        """Spare lanes repeat the first flow, so that they stay finite."""
        padded = [*flows, *[flows[0]] * (self.lanes - len(flows))]
        places = self._laid_out.node_at[: self._mesh.sources]
        rows = np.array([flow.velocity.take(places, axis=0).ravel() for flow in padded], np.float32)
        loops.to_lanes(rows, self._velocity)
        for name, array in self._carried.items():
            loops.to_lanes(np.array([flow.fields[name] for flow in padded], np.float32), array)
        direct.resume(*self._mesh_arrays, self._work)

    def fields(self, lanes: Sequence[int]) -> list[dict[str, np.ndarray]]:
        found = {}
        for name, array in {"U": self._velocity, **self._carried}.items():
            found[name] = np.empty((max(lanes) + 1, len(array)), np.float32)
            loops.from_lanes(array, found[name])
        places = self._laid_out.place_of[: self._mesh.sources]
        return [
            {name: found[name][lane] for name in CARRIED}
            | {"U": found["U"][lane].reshape(-1, self._mesh.dim).take(places, axis=0)}
            for lane in lanes
        ]

    def flux(self) -> np.ndarray:
        """(faces, lanes) in the case's order."""
        return self._carried["phi"][self._laid_out.place_of_face]

    def rates(self, nu: np.ndarray) -> np.ndarray:
        """(2, lanes) 1/s: the largest Courant number, and the largest with diffusion added."""
        self._rates[0] = nu
        direct.rates(*self._mesh_arrays, self._work, self._scalars(self._rates))
        return self._rates.astype(float)

    def set_up(self, weights: Weights, controls: np.ndarray, most: int) -> None:
        """`controls` is (rows, controls, lanes): two rows if held, or else `most` + 1."""
        self._weights[:], self._held = weights, len(controls) == 2
        self._work = arrays.Work(*self._work[:-3], *self._controls(controls))
        readings = self._laid_out.geometry.readout.layout.size
        self.from_pressure = zeros(most, readings, self.lanes)
        self.from_velocity = zeros(most, 2 * readings, self.lanes)

    def advance(self, first: int, last: int) -> None:
        laid_out, rows = self._laid_out, len(self.from_pressure)
        noted = (
            self._scalars(a).reshape(rows, -1) for a in (self.from_pressure, self.from_velocity)
        )
        readout = (
            laid_out.of_pressure,
            laid_out.of_velocity,
            self._scalars(self._velocity),
            *noted,
        )
        factor = laid_out.geometry.factor
        direct.advance(*self._mesh_arrays, factor, self._work, readout, first, last, self._held)


def _at_ends(values: np.ndarray, end: float) -> np.ndarray:
    """Rows that hold for the share `end` of each substep, moved to the substeps' ends.

    The slope is limited, so that the spike of a jump in the inputs keeps its impulse.
    """
    rises = values[1:] - values[:-1]
    before, after = rises[:-1], rises[1:]
    most = 2 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    slopes = np.clip((before + after) / 2, -most, most)
    return values + (1 - end) * np.concatenate([slopes[:1], slopes, slopes[-1:]])


class DirectStep:
    """A `Step` of `seconds`. Each member takes the substeps that its own Courant number asks for.

    `level` is the pressure in the reference cell of a case in which no patch fixes it.
    Members that go `together` all take as many as the most. That is quicker for short steps, but
    a member's last digits then depend on the others. With `notes`, each flow gets its passage.
    """

    def __init__(
        self,
        laid_out: DirectMesh,
        seconds: float,
        level: float = 0.0,
        together: bool = False,
        notes: bool = False,
    ) -> None:
        self._together, self._notes = together, notes
        self._laid_out, self._seconds, self._mesh = laid_out, seconds, laid_out.geometry.mesh
        self._level = level if laid_out.edges.level >= 0 else 0.0
        self._level_readings = self._level * laid_out.geometry.readout.of_pressure.sum(axis=1)

    @cached_property
    def _single(self) -> _Lanes:
        return _Lanes(self._laid_out, 1)

    @cached_property
    def _many(self) -> _Lanes:
        return _Lanes(self._laid_out, LANES)

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        found: list[Flow] = []
        while (left := len(flows) - len(found)) > 0:
            work = self._many if left > FEW else self._single
            group = slice(len(found), len(found) + work.lanes)
            found += self._advance(work, self._completed(work, flows[group]), inputs[group])
        return found

    def _completed(self, work: _Lanes, flows: Sequence[Flow]) -> list[Flow]:
        """A flow that has only a velocity gets a flux, and trial substeps find the rest."""
        bare = [flow for flow in flows if CARRIED[0] not in flow.fields]
        if not bare:
            return list(flows)
        geometry, trial = self._laid_out.geometry, []
        for flow in bare:
            flux = self._laid_out.flux_of(flow.velocity)
            carried = dict(zip(CARRIED, (np.zeros(geometry.slots), flux, flux), strict=True))
            trial.append(Flow(flow.time, flow.controls, {"U": flow.velocity, **carried}))
        controls = np.array([flow.controls for flow in bare])[np.arange(work.lanes) % len(bare)]
        for _ in range(3):
            work.load(trial)
            courant, fastest = work.rates(self._mesh.controls.view(controls, "nu"))
            dt, cfd_step = (
                0.5 / np.maximum(fastest, 1 / self._seconds),
                self._laid_out.numerics.cfd_step(courant),
            )
            work.set_up(
                Weights.of(dt, cfd_step, self._laid_out.numerics.schemes),
                np.array([controls.T] * 2),
                1,
            )
            work.advance(0, 1)
            for lane, later in enumerate(work.fields(range(len(bare)))):
                flow, flux = trial[lane], trial[lane].fields["phi"]
                lagging = flux - (later["phi"] - flux) * min(cfd_step[lane] / dt[lane], 4)
                found = {"p_slots": later["p_slots"], "phi_lagging": lagging}
                trial[lane] = Flow(flow.time, flow.controls, {**flow.fields, **found})
        return [flow if CARRIED[0] in flow.fields else trial.pop(0) for flow in flows]

    def _needed(self, rates: np.ndarray, cfd_step: np.ndarray) -> np.ndarray:
        """Substeps. Euler's damping takes part of the stable range."""
        euler = self._laid_out.numerics.schemes.time == "Euler"
        rate = rates[1] / DIRECT_STABILITY
        return self._seconds * rate * (1 + euler * np.minimum(cfd_step * rate, EULER_ROOM))

    def _advance(
        self, work: _Lanes, flows: Sequence[Flow], inputs: Sequence[Inputs], margin: float = 1.0
    ) -> list[Flow]:
        layout, numerics = self._mesh.controls, self._laid_out.numerics
        members = [*range(len(flows)), *[0] * (work.lanes - len(flows))]
        samples = [self._sampled(flow, at, 8) for flow, at in zip(flows, inputs, strict=True)]
        nu = np.array([layout.view(samples[member], "nu").max() for member in members])
        speeds = [
            np.abs(layout.view(each, "velocity")).reshape(len(each), -1).max(axis=1, initial=0)
            for each in samples
        ]
        tops = [np.abs(flow.velocity).max() + 1e-30 for flow in flows]
        growth = np.array([1 + (speeds[m].max() - speeds[m][0]) / tops[m] for m in members])
        work.load(flows)
        rates = work.rates(nu)
        cfd_step = numerics.cfd_step(rates[0])
        needed = self._needed(rates * growth, cfd_step) * margin
        possible = needed <= MOST_SUBSTEPS * 10
        needed = np.maximum(needed, self._seconds / (LONGEST_SUBSTEP * cfd_step) - 1e-6)
        counts = np.where(possible, np.ceil(needed).clip(3), 3).astype(int)
        counts = counts.clip(counts.max() * self._together)
        weights = Weights.of(self._seconds / counts, cfd_step, numerics.schemes)
        if any(inputs):
            samples = [
                self._sampled(f, at, n) for f, at, n in zip(flows, inputs, counts, strict=False)
            ]
        rows = np.arange(counts.max() + 1 if any(inputs) else 2)
        controls = np.stack([samples[m].take(rows, axis=0, mode="clip") for m in members], axis=2)
        work.set_up(weights, controls, counts.max())

        found, done, unstable = {}, 0, []
        stops, noted = set(counts[: len(flows)].tolist()), {}
        if self._notes:
            stops |= set(range(0, max(stops), max(1, round(min(stops) / FLUX_SAMPLES))))
        for count in sorted(stops):
            work.advance(done, count)
            done, lanes = count, [lane for lane in range(len(flows)) if counts[lane] == count]
            if self._notes:
                noted[count] = work.flux()
            if not lanes:
                continue
            overrun = self._needed(work.rates(nu), cfd_step) / counts
            unstable += [lane for lane in lanes if possible[lane] and not overrun[lane] < 1.2]
            for lane, fields in zip(lanes, work.fields(lanes), strict=True):
                fields["U"] += 0 if possible[lane] else np.nan  # far beyond reach: let it be seen
                found[lane] = self._flow(
                    work, lane, flows[lane], fields, samples[lane], count, weights.end[lane]
                )
                if noted:
                    fluxes = np.array([flux[:, lane] for flux in noted.values()])
                    passage = Passage(np.array(list(noted)) / count, fluxes)
                    found[lane] = replace(found[lane], passage=passage)
        for lane in unstable if margin < 3 else ():
            [found[lane]] = self._advance(self._single, [flows[lane]], [inputs[lane]], 1.5 * margin)
        return [found[lane] for lane in range(len(flows))]

    def _sampled(self, flow: Flow, at: Inputs, count: int) -> np.ndarray:
        """(rows, controls) at the start and after each of so many substeps; one row if held."""
        times = flow.time + self._seconds * np.arange(1, count + 1) / count
        return np.array([flow.controls, *(map(at, times) if at else ())])

    def _flow(
        self,
        work: _Lanes,
        lane: int,
        start: Flow,
        fields: dict[str, np.ndarray],
        controls: np.ndarray,
        count: int,
        end: float,
    ) -> Flow:
        nu = self._mesh.controls.view(controls, "nu")[-count:, None]
        viscous, convective = (
            work.from_velocity[:count, :, lane].reshape(count, 2, -1).swapaxes(0, 1)
        )
        from_pressure = _at_ends(work.from_pressure[:count, :, lane].astype(float), end)
        trace = from_pressure + self._level_readings + nu * viscous + convective
        fields["p"] = fields["p_slots"][self._laid_out.geometry.slot] + np.float32(self._level)
        return Flow(start.time + self._seconds, controls[-1].copy(), fields, trace=trace)
