"""The direct step: the full equations in explicit substeps, with the case's own schemes."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import (
    DIRECT_STABILITY,
    FAST_INPUTS,
    FLUX_SAMPLES,
    LONGEST_SUBSTEP,
    MOST_SUBSTEPS,
)
from ..physics.buoyancy import NAME
from ..physics.flow import Flow, FluxHistory, Inputs
from ..physics.readout import TermReadout
from .direct_mesh import DirectMesh
from .lanes import Lanes
from .statement import Weights

EULER_ROOM = 0.1  # more substeps, so that even the fastest cell can damp a little as Euler does
LANES = 16  # members that advance together
LANES_IN_3D = 8  # there a gradient of more would not fit the registers
FEW = 3  # up to so many members are quicker one by one
FEWEST = 3  # substeps in a step: the readings' slope in time needs so many
TRIAL_SUBSTEPS = 3  # for a first pressure; each borrows that of the one before
LARGEST_OVERRUN = 1.2  # substeps needed at the step's end, over those taken; more is unstable
LARGEST_MARGIN = 3  # on the substeps; a flow that outgrows even that has diverged
LARGEST_MARGIN_WITH_TERMS = 30  # a drive may start a flow from rest, and blood thickens as it slows
# Heun's method feeds the smallest eddies of an LES, as the cube of the substep. With a central
# scheme, only the model damps them.
UNDAMPED_MARGIN = 2.0
MOST_STRAYED = 2  # levels of `mobility`; beyond, a member's pressure would lag by many substeps


def _at_ends(values: np.ndarray, end: float) -> np.ndarray:
    """Rows that hold for the share `end` of each substep, moved to the substeps' ends.

    The slope is limited, so that the spike of a jump in the inputs keeps its impulse.
    """
    rises = values[1:] - values[:-1]
    before = rises[:-1]
    after = rises[1:]
    most = 2 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    slopes = np.clip((before + after) / 2, -most, most)
    return values + (1 - end) * np.concatenate([slopes[:1], slopes, slopes[-1:]])


class Substeps(NamedTuple):
    """How each lane gets through a step. Each is (lanes,), but for the controls."""

    counts: np.ndarray
    possible: np.ndarray  # false where the flow is far beyond reach
    weights: Weights
    nu: np.ndarray  # the largest within the step
    controls: list[np.ndarray]  # for each member: at the start, and after each substep if they vary


class DirectStep:
    """A `Step` of `seconds`. Each member takes the substeps that its own Courant number asks for.

    `level` is the pressure in the reference cell of a case in which no patch fixes it.
    Members that go `together` all take as many as the most. That is quicker for short steps, but
    a member's last digits then depend on the others. With `notes_flux`, each flow gets its
    `flux_history`. A large mesh is shared among up to so many `threads`.
    """

    def __init__(
        self,
        laid_out: DirectMesh,
        seconds: float,
        level: float = 0.0,
        together: bool = False,
        notes_flux: bool = False,
        threads: int = 1,
    ) -> None:
        self._threads = threads
        self._laid_out = laid_out
        self._packed_mesh = laid_out.packed_mesh
        self._mesh = laid_out.packed_mesh.mesh
        self._numerics = laid_out.numerics
        self._viscosity = laid_out.viscosity
        self._seconds = seconds
        self._together = together
        self._notes_flux = notes_flux
        has_terms = laid_out.terms or laid_out.turbulence
        self._largest_margin = LARGEST_MARGIN_WITH_TERMS if has_terms else LARGEST_MARGIN
        self._level = level if laid_out.edges.level >= 0 else 0.0
        self._level_readings = self._level * self._packed_mesh.readout.of_pressure.sum(axis=1)
        mixed = laid_out.mixed
        is_fixed = mixed.nodes < self._mesh.velocity_nodes
        self._entering = mixed.nodes[is_fixed & (mixed.mobility > 0)]  # of far fields

    @cached_property
    def _single(self) -> Lanes:
        return Lanes(self._laid_out, 1, self._threads, self._notes_flux)

    @cached_property
    def _many(self) -> Lanes:
        lanes = LANES if self._mesh.dim == 2 else LANES_IN_3D
        return Lanes(self._laid_out, lanes, self._threads, self._notes_flux)

    def __call__(self, flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
        found: list[Flow] = []
        while (left := len(flows) - len(found)) > 0:
            work = self._many if left > FEW else self._single
            group = slice(len(found), len(found) + work.lanes)
            found += self._advance(work, self._completed(work, flows[group]), inputs[group])
        return found

    def _completed(self, work: Lanes, flows: Sequence[Flow]) -> list[Flow]:
        """A flow that has only a velocity gets a flux, and trial substeps find the rest."""
        trial = [self._with_flux(flow) for flow in flows if "phi" not in flow.fields]
        if not trial:
            return list(flows)
        controls = np.array(work.padded([flow.controls for flow in trial]))
        for _ in range(TRIAL_SUBSTEPS):
            work.load(trial)
            courant, fastest = work.rates(self._mesh.controls.view(controls, "nu"))
            dt = 0.5 / np.maximum(fastest, 1 / self._seconds)
            cfd_step = self._numerics.cfd_step(courant)
            weights = Weights.of(dt, cfd_step, self._numerics.schemes)
            work.set_up(weights, np.array([controls.T, controls.T]), 1)
            work.advance(0, 1)
            for lane, later in enumerate(work.fields(range(len(trial)))):
                flow = trial[lane]
                flux = flow.fields["phi"]
                lagging = flux - (later["phi"] - flux) * min(cfd_step[lane] / dt[lane], 4)
                found = {name: later[name] for name in later.keys() - self._kept_by_trials}
                found["phi_lagging"] = lagging
                trial[lane] = Flow(flow.time, flow.controls, {**flow.fields, **found})
        return [flow if "phi" in flow.fields else trial.pop(0) for flow in flows]

    @cached_property
    def _kept_by_trials(self) -> set[str]:
        """The fields that go on in time. The others only settle."""
        found = {"U", "phi", *(name for term in self._laid_out.terms for name in term.lasting)}
        if turbulence := self._laid_out.turbulence:
            found |= {*turbulence.recorded, "nut"}
        return found

    def _with_flux(self, flow: Flow) -> Flow:
        kept = {name: flow.fields[name] for name in self._kept_by_trials & flow.fields.keys()}
        first = self._laid_out.first_fields(flow.velocity, flow.controls)
        return Flow(flow.time, flow.controls, kept | first)

    def pressure_of(self, flow: Flow) -> np.ndarray:
        """(cells,) with which a flow that has none would begin."""
        [completed] = self._completed(self._single, [flow])
        return self._in_cells(completed.fields["p_slots"])

    def _in_cells(self, in_slots: np.ndarray) -> np.ndarray:
        return in_slots[self._packed_mesh.solver.slot] + np.float32(self._level)

    def _needed(self, stiffness: np.ndarray, cfd_step: np.ndarray) -> np.ndarray:
        """Substeps. Euler's damping takes part of the stable range."""
        rate = stiffness / DIRECT_STABILITY
        if self._numerics.schemes.time == "Euler":
            return self._seconds * rate * (1 + np.minimum(cfd_step * rate, EULER_ROOM))
        return self._seconds * rate

    @cached_property
    def _least_margin(self) -> float:
        turbulence = self._laid_out.turbulence
        schemes = self._numerics.schemes
        is_undamped = schemes.central == 1 and schemes.time != "Euler"
        return UNDAMPED_MARGIN if turbulence and turbulence.is_les and is_undamped else 1.0

    def _speed_growth(self, flow: Flow, controls: np.ndarray) -> float:
        """By how much the boundary values in (rows, controls) may raise the flow's top speed."""
        velocity = self._mesh.controls.view(controls, "velocity").reshape(len(controls), -1)
        speeds = np.abs(velocity).max(axis=1, initial=0)
        return float(1 + (speeds.max() - speeds[0]) / (np.abs(flow.velocity).max() + 1e-30))

    def _plan(
        self, work: Lanes, flows: Sequence[Flow], inputs: Sequence[Inputs], margin: float
    ) -> Substeps:
        """For the flows that are loaded."""
        controls = [self._sampled(flow, at, 8) for flow, at in zip(flows, inputs, strict=True)]
        nu = np.array(work.padded([self._mesh.controls.view(c, "nu").max() for c in controls]))
        growth = np.array(work.padded(list(map(self._speed_growth, flows, controls))))
        stiffness_ahead = np.zeros(work.lanes)
        # The eddy viscosity can rise by half within a step, which would then be taken twice.
        if self._viscosity.is_replayed and not self._together:
            stiffness_ahead = work.rates_ahead(flows, nu, self._seconds)[1]
        if buoyancy := self._laid_out.buoyancy:
            temperatures = (flow.fields.get(NAME, buoyancy.start) for flow in work.padded(flows))
            stiffness_ahead = np.maximum(
                stiffness_ahead, list(map(buoyancy.frequency, temperatures))
            )
        courant, stiffness = work.rates(nu)
        cfd_step = self._numerics.cfd_step(courant)
        needed = self._needed(np.maximum(stiffness, stiffness_ahead) * growth, cfd_step) * margin
        possible = needed <= MOST_SUBSTEPS * 10
        needed = needed * self._least_margin
        needed = np.maximum(needed, self._seconds / (LONGEST_SUBSTEP * cfd_step) - 1e-6)
        counts = np.where(possible, np.ceil(needed).clip(FEWEST), FEWEST).astype(int)
        if self._together:
            counts[:] = counts.max()
        if any(inputs):
            controls = list(map(self._sampled, flows, inputs, counts))
        weights = Weights.of(self._seconds / counts, cfd_step, self._numerics.schemes)
        return Substeps(counts, possible, weights, nu, controls)

    def _is_abrupt(self, flow: Flow, controls: np.ndarray) -> bool:
        """Whether (rows, controls) stray so far from a line that a peak may lie within the step."""
        if len(controls) < 3 or self._together or not self._mesh.walls:
            return False
        strays = np.abs(controls - np.linspace(controls[0], controls[-1], len(controls))).max(
            axis=0
        )
        speed = np.abs(flow.velocity).max()
        view = self._mesh.controls.view
        return bool(
            view(strays, "velocity").max(initial=0) > FAST_INPUTS * speed
            or view(strays, "pressure").max(initial=0) > FAST_INPUTS * speed**2
        )

    def _stops(self, counts: np.ndarray) -> list[int]:
        """The substeps after which the compiled loop returns: ends, notes and eddy updates."""
        stops = set(counts.tolist())
        if self._notes_flux:
            stops |= set(range(0, counts.max(), max(1, round(counts.min() / FLUX_SAMPLES))))
        if self._viscosity.is_replayed:
            apart = max(1, round(counts.min() * self._viscosity.interval / self._seconds))
            stops |= set(range(0, counts.max(), apart))
        return sorted(stops)

    def _advance(
        self, work: Lanes, flows: Sequence[Flow], inputs: Sequence[Inputs], margin: float = 1.0
    ) -> list[Flow]:
        """A member whose flow outgrew its substeps takes the step again, with a larger margin."""
        work.load(flows)
        plan = self._plan(work, flows, inputs, margin)
        rows = np.arange(plan.counts.max() + 1 if any(inputs) else 2)
        by_lane = [each.take(rows, axis=0, mode="clip") for each in work.padded(plan.controls)]
        work.set_up(plan.weights, np.stack(by_lane, axis=2), plan.counts)
        counts = plan.counts[: len(flows)]
        later = list(flows)
        fluxes: dict[int, np.ndarray] = {}
        temperatures: list[np.ndarray] = []
        margins = {}  # with which lanes take the step again
        abrupt = [i for i, flow in enumerate(flows) if self._is_abrupt(flow, plan.controls[i])]
        peaks: dict[int, np.ndarray] = {}
        for done, stop in itertools.pairwise([0, *self._stops(counts)]):
            if self._viscosity.is_replayed and stop > done:
                now = [each[min(done, len(each) - 1)] for each in plan.controls]
                work.update_eddy(now)
            if abrupt:
                self._advance_noting_shear(work, plan, range(done, stop), flows, abrupt, peaks)
            else:
                work.advance(done, stop)
            if self._notes_flux:
                fluxes[stop] = work.flux()
                if self._laid_out.buoyancy:
                    temperatures.append(work.terms.temperatures())
            if not (ended := np.flatnonzero(counts == stop).tolist()):
                continue
            stiffness = np.maximum(work.rates(plan.nu)[1], work.peak_stiffness)
            overrun = self._needed(stiffness, plan.weights.cfd_step) / plan.counts
            for lane, fields in zip(ended, work.fields(ended), strict=True):
                later[lane] = self._flow(work, plan, lane, flows[lane], fields)
                if lane in peaks:
                    later[lane] = replace(later[lane], peak_shear=peaks[lane])
                if fluxes:
                    noted = (fluxes, temperatures)
                    later[lane] = self._with_flux_history(flows[lane], later[lane], *noted, lane)
                if plan.possible[lane] and not overrun[lane] < LARGEST_OVERRUN:
                    if margin < self._largest_margin:
                        margins[lane] = margin * 1.5
                elif work.strayed[lane] > MOST_STRAYED:
                    margins[lane] = margin
        for lane, larger in margins.items():
            [later[lane]] = self._advance(self._single, [flows[lane]], [inputs[lane]], larger)
        return later

    def _advance_noting_shear(
        self,
        work: Lanes,
        plan: Substeps,
        substeps: range,
        flows: Sequence[Flow],
        lanes: Sequence[int],
        peaks: dict[int, np.ndarray],
    ) -> None:
        """Keeps in `peaks` the largest wall shear that those lanes have had on each face."""
        for index in substeps:
            work.advance(index, index + 1)
            for lane in (lane for lane in lanes if index < plan.counts[lane]):
                nu = self._mesh.viscosity(plan.controls[lane][index + 1])
                velocity = work.velocity(lane)
                shear = self._packed_mesh.readout.wall_shear(velocity, nu, flows[lane].eddy)
                before = peaks.get(lane, shear)
                is_larger = (shear**2).sum(axis=1) > (before**2).sum(axis=1)
                peaks[lane] = np.where(is_larger[:, None], shear, before)

    def _sampled(self, flow: Flow, at: Inputs, count: int) -> np.ndarray:
        """(rows, controls) at the start and after each of so many substeps; one row if held."""
        if at is None:
            return np.array([flow.controls])
        times = flow.time + self._seconds * np.arange(1, count + 1) / count
        return np.array([flow.controls, *map(at, times)])

    def _trace(self, work: Lanes, plan: Substeps, lane: int) -> np.ndarray:
        """(substeps, readings)"""
        count = plan.counts[lane]
        readout = self._packed_mesh.readout
        nu = self._mesh.controls.view(plan.controls[lane], "nu")[-count:, None]
        noted = work.from_velocity[:count, :, lane]
        viscous, convective, shear = np.split(noted, readout.layout.size * np.arange(1, 3), axis=1)
        if shear.size:
            shear = shear.reshape(count, self._mesh.dim, -1)
            eddy = np.array([each[:, lane] for each in work.on_walls[:count]])
            stress = readout.added_viscosity(shear, nu, eddy)[:, None] * shear
            convective = convective + (readout.of_traction @ stress.reshape(count, -1).T).T
        from_pressure = work.from_pressure[:count, :, lane].astype(float)
        from_pressure = _at_ends(from_pressure, plan.weights.end[lane])
        readings = from_pressure + self._level_readings + nu * viscous + convective
        if isinstance(readout, TermReadout) and readout.term_names:
            notes = _at_ends(work.notes[:count, lane], 0.0)
            readout.complete(readings, notes, plan.controls[lane][-count:])
        return readings

    def _flow(
        self, work: Lanes, plan: Substeps, lane: int, start: Flow, fields: dict[str, np.ndarray]
    ) -> Flow:
        if not plan.possible[lane]:
            fields["U"][:] = np.nan  # far beyond reach: let it be seen
        fields["p"] = self._in_cells(fields["p_slots"])
        controls = plan.controls[lane][-1].copy()
        if len(self._entering):  # as a flow of any other step has it
            given = self._mesh.controls.view(controls, "velocity")
            fields["U"][self._entering] = given[self._entering - self._mesh.cells]
        trace = self._trace(work, plan, lane)
        flow = Flow(start.time + self._seconds, controls, fields, trace=trace)
        if isinstance(readout := self._packed_mesh.readout, TermReadout) and readout.term_names:
            flow = replace(flow, doubts=readout.doubts(work.notes[: len(trace), lane]))
        return self._viscosity.with_nut(flow)

    def _with_flux_history(
        self,
        start: Flow,
        end: Flow,
        fluxes: Mapping[int, np.ndarray],
        temperatures: Sequence[np.ndarray],
        lane: int,
    ) -> Flow:
        """`fluxes` has the (faces, lanes) flux after some substeps, as have the others."""
        history = FluxHistory(
            np.array(list(fluxes)) / max(fluxes),
            np.array([flux[:, lane] for flux in fluxes.values()]),
            self._packed_mesh.eddy_on_faces(start, end),
            np.array([each[:, lane] for each in temperatures]) if temperatures else None,
        )
        return replace(end, flux_history=history)
