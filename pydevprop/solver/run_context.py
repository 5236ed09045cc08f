"""One run of one or more members: its work space, and what chooses and vouches for its steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from ..conditions.condition import Condition
from ..outputs.verdict import Evidence
from ..physics.flow import Flow, Inputs, Step
from .check import RecordingCheck
from .recovery import Observer, PressureRecovery
from .simulator import Simulator
from .starts import Starter

Flows = Mapping[int, Flow]  # by member


class StepTrust(NamedTuple):
    evidence: tuple[Evidence, ...]
    # The controls at which a new reference would help; none if the step needs no help.
    wanted: np.ndarray | None = None


LazyTrust = Callable[[], StepTrust]  # an audit is dear, so it may wait until someone asks


@dataclass(frozen=True, eq=False)
class RunContext:
    simulator: Simulator
    check: RecordingCheck
    tolerance: float
    conditions: Sequence[Condition] = ()  # one for each member
    end: float = np.inf  # s: the caller stops there, so trust is judged up to there
    notes_flux: bool = False  # as for `DirectStep`
    threads: int = 1  # the same

    @cached_property
    def recovery(self) -> PressureRecovery:
        return PressureRecovery(self.simulator)

    @cached_property
    def starter(self) -> Starter:
        return Starter(self.simulator)

    @cached_property
    def direct_step(self) -> Step:
        return self.simulator.direct_step(
            self.simulator.step, notes_flux=self.notes_flux, threads=self.threads
        )

    def direct_trust(self, wanted: np.ndarray | None = None) -> StepTrust:
        return StepTrust((self.check.evidence,), wanted)


class StepSelector(Protocol):
    """Takes the steps of a run, and knows how far each can be trusted."""

    @property
    def observer(self) -> Observer:
        """What reads its flows."""

    def trust_at_start(self, flows: Flows) -> dict[int, LazyTrust]: ...

    def advance(
        self, flows: Flows, inputs: Mapping[int, Inputs]
    ) -> dict[int, tuple[Flow, LazyTrust]]:
        """Each member's next flow. With `notes_flux`, that has its flux history."""


def stepped(step: Step, flows: Flows, inputs: Mapping[int, Inputs]) -> dict[int, Flow]:
    later = step(list(flows.values()), [inputs[member] for member in flows])
    return dict(zip(flows, later, strict=True))


class DirectSelector:
    """Always the direct step."""

    def __init__(self, run: RunContext) -> None:
        self._run = run
        self.observer = run.recovery

    def trust_at_start(self, flows: Flows) -> dict[int, LazyTrust]:
        return dict.fromkeys(flows, self._run.direct_trust)

    def advance(
        self, flows: Flows, inputs: Mapping[int, Inputs]
    ) -> dict[int, tuple[Flow, LazyTrust]]:
        later = stepped(self._run.direct_step, flows, inputs)
        return {member: (flow, self._trust(flow)) for member, flow in later.items()}

    def _trust(self, flow: Flow) -> LazyTrust:
        if not flow.doubts:
            return self._run.direct_trust
        return partial(StepTrust, (self._run.check.evidence, *flow.doubts))
