"""The direct step brings a flow to its cycle, so that pisoFoam need not."""

import itertools
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.errors import DivergedError
from ..base.files import discard
from ..base.parts import Part, is_cached
from ..base.progress import bar, log
from ..base.tuning import CHUNK, DIRECT_CHUNKS, REPEATS
from ..mesh.pressure import is_large
from ..openfoam.installation import key_of
from ..openfoam.piso import Piso, Start
from ..physics.flow import Flow
from ..physics.problem import Problem
from ..solver.direct_mesh import DirectMesh
from ..solver.direct_step import DirectStep
from ..solver.packed_mesh import PackedMesh, TypicalFlow
from ..solver.recurrence import Recurrence
from ..solver.settling import STEPS_IN_CHUNK, Watch, flows_after
from ..store.series import stored_states, to_store

DIFFUSION_TIMES = 3  # of heat across a buoyant flow, within which that is expected to settle
HANDS_OVER = REPEATS / 3  # the mismatch at which the direct step leaves a flow to pisoFoam
SLOW_DIRECT = 20  # substeps to a CFD step, above which pisoFoam is the quicker way to spin up


class NearCycle(NamedTuple):
    start: Start
    recurrence: Recurrence
    courant_rate: float  # 1/s: the largest Courant number of a step of one second


def direct_start(
    piso: Piso, start: Start, controls: np.ndarray, seconds: float, time_step: float
) -> tuple[PackedMesh, DirectStep, Flow]:
    """A direct step of `seconds` that needs no recording, and a flow for it."""
    case = piso.case
    mesh = case.mesh
    velocity = mesh.with_boundary(start.velocity.astype(np.float32), controls)
    fields = {"U": velocity, **start.states}
    typical = TypicalFlow.at(case.problem, velocity, controls, time_step)
    if start.turbulence:
        fields["nut"] = start.turbulence["nut"].astype(np.float32)
        typical = typical.with_eddy(fields["nut"])
    packed_mesh = PackedMesh(mesh, case.problem.readout(), typical, case.problem.hierarchy)
    numerics = case.problem.numerics(time_step)
    direct_mesh = DirectMesh(packed_mesh, numerics, terms=case.problem.terms)
    level = float(start.pressure[max(mesh.reference_cell, 0)])
    step = DirectStep(direct_mesh, seconds, level, threads=piso.threads)
    return packed_mesh, step, Flow(0.0, controls.copy(), fields)


def to_hand_over(piso: Piso, flow: Flow) -> dict[str, np.ndarray]:
    """The arrays from which `handed_over` makes a start for OpenFOAM."""
    problem = piso.case.problem
    fields = {"velocity": flow.velocity[: problem.mesh.cells], "pressure": flow.fields["p"]}
    return fields | to_store(problem.states_of(flow.fields))


def handed_over(part: Part) -> Start:
    fields = (part[name].astype(float) for name in ("velocity", "pressure"))
    return Start(next(fields), next(fields), states=stored_states(part))


def courant_rate(piso: Piso, packed_mesh: PackedMesh, flow: Flow) -> float:
    """1/s: the largest Courant number of a step of one second."""
    flux = packed_mesh.solenoidal_flux(flow.velocity, piso.case.problem.frame_flux(flow.controls))
    return float(packed_mesh.operators.courant_rates(flux).max())


class _Checkpoints:
    """A flow after each chunk, with what the watch has seen. Only the last is kept."""

    def __init__(self, result: Path) -> None:
        self._folder = result.parent
        self._prefix = f"unfinished-{result.name}-"

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._prefix}*"))

    def save(self, steps: int, flow: Flow, watch: Watch) -> None:
        earlier = self._paths()
        meta = {"steps": steps, "time": flow.time, "fields": list(flow.fields)}
        arrays = {**flow.fields, "recent": np.array(watch.recent)}
        Part.write(self._folder / f"{self._prefix}{steps:09d}", arrays, meta)
        for path in earlier:
            discard(path)

    def resume(self, first: Flow, watch: Watch) -> tuple[int, Flow]:
        """The steps that were done, and the flow after them."""
        if not (whole := list(filter(is_cached, self._paths()))):
            return 0, first
        part = Part(whole[-1])
        watch.recent.extend(np.array(part["recent"]))
        fields = {name: np.array(part[name]) for name in part.meta["fields"]}
        return part.meta["steps"], Flow(part.meta["time"], first.controls, fields)

    def clear(self) -> None:
        for path in self._paths():
            discard(path)


def _most_chunks(problem: Problem) -> int:
    """A buoyant flow settles only as heat diffuses across it."""
    if not problem.buoyancy:
        return DIRECT_CHUNKS
    scales = problem.scales
    seconds = DIFFUSION_TIMES * scales.length**2 / problem.buoyancy.fluid.diffusivity
    return int(np.clip(seconds / (CHUNK * scales.time), DIRECT_CHUNKS, 5 * DIRECT_CHUNKS))


def _run(
    path: Path,
    piso: Piso,
    label: str,
    start: Start,
    controls: np.ndarray,
    time_step: float,
    duration: float | None,
) -> None:
    """Writes no part if diffusion makes the direct step slower than pisoFoam."""
    case = piso.case
    seconds = CHUNK * case.scales.time / STEPS_IN_CHUNK
    steps = _most_chunks(case.problem) * STEPS_IN_CHUNK
    if duration:
        steps = math.ceil(duration / seconds)
        seconds = duration / steps
    packed_mesh, step, first = direct_start(piso, start, controls, seconds, time_step)
    if case.mesh.viscosity(controls) * packed_mesh.diffusion_rate * time_step > SLOW_DIRECT:
        return
    watch = Watch(case.problem, seconds)
    checkpoints = _Checkpoints(path)
    done, flow = checkpoints.resume(first, watch)
    if done:
        log.info("%s: the direct step goes on from %.4g s, where it was stopped", label, flow.time)
    flows = flows_after(flow, step, None)
    is_laid_out = not case.turbulence
    with bar("Settling the flow", steps - done, at_most=not duration) as progress:
        while True:
            for later in itertools.islice(flows, min(STEPS_IN_CHUNK, steps - done)):
                watch.add(later)
                done += 1
                progress.update()
            flow, found = watch.look(later)
            if done == steps or (not duration and found.mismatch <= HANDS_OVER):
                break
            if not is_laid_out:  # only now does the eddy viscosity show which cells are thin
                velocity = flow.velocity[: case.mesh.cells]
                grown = replace(start, velocity=velocity, turbulence={"nut": flow.fields["nut"]})
                packed_mesh, step, _ = direct_start(piso, grown, controls, seconds, time_step)
                flows = flows_after(flow, step, None)
                is_laid_out = True
            if is_large(case.mesh):
                checkpoints.save(done, flow, watch)
                log.info("%s: %.4g s with the direct step, %s", label, flow.time, found)
    log.info("%s: %.4g s with the direct step", label, flow.time)
    facts = {"recurrence": asdict(found), "courant_rate": courant_rate(piso, packed_mesh, flow)}
    Part.write(path, to_hand_over(piso, flow), facts)
    checkpoints.clear()


def near_cycle(
    piso: Piso,
    label: str,
    start: Start,
    controls: np.ndarray,
    time_step: float,
    duration: float | None = None,
) -> NearCycle | None:
    """Until the flow repeats, or for a `duration`; none if the direct step cannot do that well."""
    case = piso.case
    if case.problem.replays_eddy:  # no eddy viscosity has been recorded yet
        return None
    timing = [time_step, case.courant_limit, duration]
    key = key_of(
        "direct", case.problem.digest, start.velocity, controls, timing, *start.states.values()
    )
    part = Part(piso.cache / f"direct-{key}")
    if not is_cached(part.path):
        try:
            _run(part.path, piso, label, start, controls, time_step, duration)
        except DivergedError:
            return None
    if not part.exists():
        return None
    return NearCycle(
        handed_over(part), Recurrence(**part.meta["recurrence"]), part.meta["courant_rate"]
    )
