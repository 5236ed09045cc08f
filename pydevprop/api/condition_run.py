"""A study's prediction of one condition, as `predict`, `run`, `validate` and the report make it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from ..study.history import History
from ..study.methods import Method
from ..study.predictor import Member
from ..study.settings import Settings
from ..study.settled_runs import longest, look_for_other_state, recorded
from ..study.state import State
from .contents import Contents


def steps_for(contents: Contents, settings: Settings, duration: float | None) -> int | None:
    """None stands for as many as the flow needs to settle."""
    duration = settings.predict.duration if duration is None else duration
    return None if duration is None else contents.count(duration)


@dataclass(frozen=True, eq=False)
class ConditionRun:
    contents: Contents
    settings: Settings
    name: str
    member: Member
    method: Method
    steps: int | None
    samples: int = 1  # rows of history.csv in a step

    @classmethod
    def named(
        cls, contents: Contents, settings: Settings, name: str, method: Method
    ) -> "ConditionRun":
        """From the recording, for the study's own duration."""
        member = contents.member(settings.condition(name), None, settings.folder)
        return cls(contents, settings, name, member, method, steps_for(contents, settings, None))

    @cached_property
    def history(self) -> History:
        manifest = self.contents.manifest
        return History(
            self.contents.predictor.monitors,
            manifest.tolerance,
            self.method,
            self.settings.predict.probes,
            self.samples,
            self.member.condition.period,
            needed=manifest.quantities,
        )

    def states(self) -> Iterator[State]:
        predictor = self.contents.predictor
        end = longest(self.steps) * predictor.step
        return self.followed(predictor.steps(self.member, self.method, end))

    def followed(self, states: Iterator[State], search: bool = True) -> Iterator[State]:
        """The states as they enter the history. Then comes the search for a second state."""
        yield from recorded(self.history, states, self.steps, f"Predicting {self.name}")
        if search and self.settings.predict.second_state:
            look_for_other_state(self.contents.predictor, self.member.condition, self.history)
