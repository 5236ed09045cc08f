"""The direct step: the full equations in explicit substeps, with the case's own schemes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.tuning import DIRECT_STABILITY, EULER_ROOM, FLUX_SAMPLES, LONGEST_SUBSTEP, MOST_SUBSTEPS
from ..fv.direct import Weights
from .direct_mesh import DirectMesh
from .flow import Flow, Inputs, Passage
from .lanes import CARRIED, Lanes

LANES = 16  # members that advance together
FEW = 3  # up to so many members are quicker one by one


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
    def _single(self) -> Lanes:
        return Lanes(self._laid_out, 1)

    @cached_property
    def _many(self) -> Lanes:
        return Lanes(self._laid_out, LANES)

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        found: list[Flow] = []
        while (left := len(flows) - len(found)) > 0:
            work = self._many if left > FEW else self._single
            group = slice(len(found), len(found) + work.lanes)
            found += self._advance(work, self._completed(work, flows[group]), inputs[group])
        return found

    def _completed(self, work: Lanes, flows: Sequence[Flow]) -> list[Flow]:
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
        self, work: Lanes, flows: Sequence[Flow], inputs: Sequence[Inputs], margin: float = 1.0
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
        # The eddy viscosity can rise by half within a step, which would then be taken twice.
        looks_ahead = self._laid_out.closure and not self._together
        ahead = work.rates_ahead(flows, nu, self._seconds)[1] if looks_ahead else 0.0
        rates = work.rates(nu)
        rates[1] = np.maximum(rates[1], ahead)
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
        if closure := self._laid_out.closure:
            apart = max(1, round(counts.min() * closure.interval / self._seconds))
            stops |= set(range(0, max(stops), apart))
        for count in sorted(stops):
            if closure and count > done:
                now = [each[min(done, len(each) - 1)] for each in samples]
                work.on_walls += [work.update_eddy(now)] * (count - done)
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
                    eddy = self._laid_out.geometry.eddy_on_faces(flows[lane], found[lane])
                    passage = Passage(np.array(list(noted)) / count, fluxes, eddy)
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
        work: Lanes,
        lane: int,
        start: Flow,
        fields: dict[str, np.ndarray],
        controls: np.ndarray,
        count: int,
        end: float,
    ) -> Flow:
        nu = self._mesh.controls.view(controls, "nu")[-count:, None]
        readout, noted = self._laid_out.geometry.readout, work.from_velocity[:count, :, lane]
        viscous, convective, shear = np.split(noted, readout.layout.size * np.arange(1, 3), axis=1)
        if shear.size:
            eddy = np.tile([each[:, lane] for each in work.on_walls[:count]], self._mesh.dim)
            convective = convective + (readout.of_traction @ (eddy * shear).T).T
        from_pressure = _at_ends(work.from_pressure[:count, :, lane].astype(float), end)
        trace = from_pressure + self._level_readings + nu * viscous + convective
        fields["p"] = fields["p_slots"][self._laid_out.geometry.slot] + np.float32(self._level)
        flow = Flow(start.time + self._seconds, controls[-1].copy(), fields, trace=trace)
        return self._laid_out.closure.dressed(flow) if self._laid_out.closure else flow
