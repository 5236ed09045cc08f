"""A prediction is one step, repeated."""

import functools
import itertools
import time
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..base.errors import DivergedError
from ..base.parts import Part
from ..base.tuning import DISTANCE_MEMORY, RUNAWAY
from ..conditions.condition import Condition
from ..kernels.audit import Audit
from ..kernels.observer import Deviation, KernelObserver
from ..kernels.propagators import Propagators, load_reference, with_cutoff
from ..kernels.stored_audits import load_audits
from ..kernels.support import missing_kernels
from ..kernels.tables import KernelTables
from ..linalg.compiled.loops import peak
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from ..outputs.verdict import Evidence
from ..physics.flow import Flow, Inputs
from ..physics.problem import Problem
from ..physics.turbulence.model import SPEED_POWERS
from ..scalars.carrier import Carrier
from ..scalars.kinetics import ScalarStates
from ..solver.check import RecordingCheck, check_recording
from ..solver.inputs import parabola, rate_after, remembered
from ..solver.monitors import Monitors
from ..solver.run_context import LazyTrust, RunContext, StepSelector, StepTrust
from ..solver.shares import useful_threads
from ..solver.simulator import Simulator
from ..solver.starts import Starter
from ..store.manifest import Manifest
from ..store.series import Series
from .methods import Method, Stage
from .state import Readers, State

# The direct step is right however fast the flow becomes, or else it overflows.
DIRECT_RUNAWAY = 1e3 * RUNAWAY


@dataclass(frozen=True)
class Member:
    condition: Condition
    start: int | np.ndarray = 0  # a state of the nearest reference, or a (cells, dim) velocity
    time: float = 0.0
    scalar_states: ScalarStates = field(default_factory=dict)  # of the scalars that it carries
    # With a velocity, the terms' recorded fields by name, such as a buoyant temperature.
    states: Mapping[str, np.ndarray] = field(default_factory=dict)


def _peak(values: np.ndarray) -> float:
    """Not a number, if any value is none."""
    return peak(np.asarray(values, np.float32).ravel())


def _slim(flow: Flow) -> Flow:
    """Without what only the next step needs."""
    if len(flow.fields) == 1 and flow.flux_history is None:
        return flow
    kept = {name: flow.fields[name] for name in ("U", "p", *SPEED_POWERS) if name in flow.fields}
    return replace(flow, fields=kept, flux_history=None, rescaled=None)


def _with_eddy_evidence(
    trust: LazyTrust, added: list[Evidence], tolerance: float, controls: np.ndarray
) -> StepTrust:
    """The direct step is so near to the kernel in speed, that only these are worth a reference."""
    own = trust().evidence
    holds = all(each.holds(tolerance) for each in own)
    helps = any(each.rules_out or (holds and not each.holds(tolerance)) for each in added)
    return StepTrust((*own, *added), controls if helps else None)


class _Course:
    """One member on its way."""

    def __init__(self, member: Member, start: Flow, run: RunContext, readers: Readers) -> None:
        simulator = run.simulator
        self._member = member
        self._run = run
        self._readers = readers
        self._seconds = simulator.step
        self._top_speed = max(_peak(start.velocity), simulator.top_speed)
        self._distance = 0.0
        self._scalar_states = member.scalar_states
        self._carrier = None
        if scalars := [each.scalar for each in member.scalar_states.values()]:
            self._carrier = Carrier(simulator.packed_mesh.operators, scalars, simulator.scales)
        condition = member.condition
        self.flow = start
        self.inputs: Inputs = remembered(condition.at, self._seconds) if condition.varies else None

    def first_state(self, trust: LazyTrust) -> State:
        flow = self.flow
        if self._carrier:
            self._scalar_states = {
                name: replace(each, values=flow.fields[name]) if each.scalar.acts_on_flow else each
                for name, each in self._scalar_states.items()
            }
            flux = self._run.simulator.flux_at(flow)
            self._scalar_states = self._carrier.read(self._scalar_states, flow.time, flux)
        rate = rate_after(self.inputs, flow, -1e-3 * self._seconds)
        return State(self._readers, flow, rate, trust, None, self._scalar_states)

    def feed_back(self, state: State | None) -> None:
        """Functions of the state give the inputs of the next step."""
        if not self._member.condition.feedback:
            return
        times = self.flow.time + self._seconds * np.array([0, 0.5, 1])
        samples = [self._member.condition.at(float(time), state) for time in times]
        self.inputs = parabola(samples, self.flow.time, self._seconds)
        self.flow = self._run.starter.jump(self.flow, samples[0])

    def _has_diverged(self, flow: Flow) -> bool:
        if self.inputs:
            given = flow.controls[self._run.simulator.mesh.controls["velocity"]]
            self._top_speed = max(self._top_speed, _peak(given))
        factor = RUNAWAY if flow.trace is None else DIRECT_RUNAWAY
        return not _peak(flow.velocity) < factor * self._top_speed

    def next_state(self, flow: Flow, trust: LazyTrust, count: int) -> State | None:
        """After `count` steps; none if the flow has diverged."""
        if self._has_diverged(flow):
            return None
        start_time = self.flow.time
        self.flow = flow = replace(flow, time=self._member.time + count * self._seconds)
        distance = None
        if self._run.simulator.viscosity.is_replayed:
            memory = min(count + DISTANCE_MEMORY / 4, DISTANCE_MEMORY)
            self._distance += (flow.distance_to_recording - self._distance) / memory
            distance = self._distance
        if self._run.simulator.viscosity.varies:
            added = self._run.check.eddy_evidence(self._distance, flow.speed)
            trust = partial(_with_eddy_evidence, trust, added, self._run.tolerance, flow.controls)
        if self._carrier:
            assert flow.flux_history
            self._scalar_states = self._carrier(
                self._scalar_states, start_time, self._seconds, flow.flux_history
            )
        rate = rate_after(self.inputs, flow, self._seconds)
        made_by = "kernel" if flow.trace is None else "direct"
        return State(
            self._readers, _slim(flow), rate, trust, made_by, self._scalar_states, distance
        )


@dataclass(frozen=True, eq=False)
class Predictor:
    """What the stages of a build have made, ready to run. Any thread may use it."""

    simulator: Simulator
    tolerance: float
    stored_check: RecordingCheck | None = None
    propagators: Propagators | None = None
    audits: Sequence[Audit] = ()  # of those
    quantities: Sequence[str] = ()  # as predict.quantities
    threads: int = 1  # at most, for the direct step of each run

    @classmethod
    def load(
        cls,
        problem: Problem,
        parts: Mapping[str, Part],
        manifest: Manifest,
        cutoff: float | None = None,
    ) -> "Predictor":
        """`cutoff` raises that of the kernels."""
        recordings = [Series(parts[entry.series]) for entry in manifest.references]
        check = RecordingCheck.load(parts[manifest.check]) if manifest.check else None
        predictor = cls(
            Simulator(problem, recordings, manifest.bodies),
            manifest.tolerance,
            check,
            quantities=manifest.quantities,
        )
        references = [
            load_reference(parts, entry.name, series, entry.kernels)
            for entry, series in zip(manifest.references, recordings, strict=True)
            if entry.kernels
        ]
        if not references:
            return predictor
        audits = load_audits(parts[manifest.audit]) if manifest.audit else []
        if cutoff is not None:
            references = [with_cutoff(each, cutoff, problem.mesh) for each in references]
            audits = []  # they were of other kernels
        propagators = Propagators(problem.mesh, manifest.step, references)
        return replace(predictor, propagators=propagators, audits=audits)

    @property
    def mesh(self) -> Mesh:
        return self.simulator.mesh

    @property
    def scales(self) -> Scales:
        return self.simulator.scales

    @property
    def step(self) -> float:
        return self.simulator.step

    @property
    def monitors(self) -> Monitors:
        return self.simulator.monitors

    @cached_property
    def check(self) -> RecordingCheck:
        return self.stored_check or check_recording(self.simulator, self.tolerance)[0]

    def require_kernels(self, user: str = "This") -> Propagators:
        if self.propagators is None:
            raise missing_kernels(self.simulator.problem, user)
        return self.propagators

    def require(self, method: Method) -> None:
        if method.needs is Stage.KERNELS:
            self.require_kernels(f"The method {method.name}")

    @cached_property
    def tables(self) -> KernelTables:
        return KernelTables(self.simulator, self.require_kernels())

    def context(self, members: Sequence[Member] = (), end: float = np.inf) -> RunContext:
        conditions = [member.condition for member in members]
        carries = any(member.scalar_states for member in members)
        return RunContext(
            self.simulator, self.check, self.tolerance, conditions, end, carries, self.threads
        )

    def with_threads(self, threads: int) -> "Predictor":
        """It shares the layout of the mesh. A small mesh always takes one thread."""
        threads = useful_threads(self.mesh.cells, threads)
        return self if threads == self.threads else replace(self, threads=threads)

    def starts(self, members: Sequence[Member], starter: Starter | None = None) -> list[Flow]:
        """Each member at its start, under its own controls."""
        starter = starter or Starter(self.simulator)
        flows = []
        for member in members:
            controls = member.condition.at(member.time)
            if isinstance(member.start, np.ndarray):
                flows.append(starter.given(member.start, controls, member.time, member.states))
            else:
                flows.append(starter.recorded(member.start, controls, member.time))
        return flows

    def _readers(self, run: RunContext, selector: StepSelector) -> Readers:
        @functools.cache
        def kernel_observer() -> KernelObserver:
            return KernelObserver(self.tables, run.recovery)

        def deviation(flow: Flow) -> Deviation | None:
            return kernel_observer().deviation(flow) if self.propagators else None

        return Readers(self.monitors, self.tolerance, self.quantities, selector.observer, deviation)

    def roll(
        self,
        members: Sequence[Member],
        method: Method,
        end: float = np.inf,
        finished: Container[int] = (),
    ) -> Iterator[list[State | None]]:
        """Endless states, from the start on. A member that has diverged is None from then on.

        `end` is the time after which the caller will stop. Trust is then judged up to there.
        The caller may add to `finished` the index of a member that need not go on.
        """
        assert method.selector
        run = self.context(members, end)
        selector = method.selector(self, run)
        readers = self._readers(run, selector)
        starts = dict(enumerate(self.starts(members, run.starter)))
        courses = {i: _Course(members[i], start, run, readers) for i, start in starts.items()}
        states: dict[int, State | None] = {
            i: courses[i].first_state(trust) for i, trust in selector.trust_at_start(starts).items()
        }
        for count in itertools.count(1):
            yield [states.get(index) for index in range(len(members))]
            courses = {
                i: course for i, course in courses.items() if states[i] and i not in finished
            }
            for i, course in courses.items():
                course.feed_back(states[i])
            flows = {i: course.flow for i, course in courses.items()}
            inputs = {i: course.inputs for i, course in courses.items()}
            with np.errstate(all="ignore"):
                later = selector.advance(flows, inputs)
            states = {i: courses[i].next_state(*later[i], count) for i in courses}

    def steps(self, member: Member, method: Method, end: float = np.inf) -> Iterator[State]:
        last = None
        for [state] in self.roll([member], method, end):
            if state is None:
                assert last is not None
                cause = "its speed or viscosity is too large for this mesh. Check the condition."
                if method.needs is Stage.KERNELS and last.deviation:
                    reference = last.deviation.reference
                    cause = f"the flow is too far from the reference '{reference}'. Use auto."
                raise DivergedError(
                    f"The prediction diverged in the step after t = {last.time:g} s: {cause}"
                )
            last = state
            yield state

    def cost(self, member: Member, method: Method, steps: int) -> float:
        """CPU seconds per simulated second, with forces and trust at every step."""
        alone = self.with_threads(1)
        for count in (min(steps, 12), steps):  # the first pass loads the compiled code
            begin = time.thread_time()
            run = alone.roll([member], method, count * self.step)
            read = [s and (s.readings, s.trusted) for [s] in itertools.islice(run, count + 1)]
        return (time.thread_time() - begin) / ((len(read) - 1) * self.step)
