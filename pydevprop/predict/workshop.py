"""One run's work space: its steps, its observer and its starter, each made when first needed."""

from collections.abc import Sequence
from functools import cached_property

from .engine import Engine
from .flow import Flow, Inputs, Step
from .frame import Frame
from .methods import make_step
from .observer import Observer
from .similarity import Similar
from .starts import Starter


class Workshop:
    def __init__(self, engine: Engine, frame: Frame, members: int = 1, notes: bool = False) -> None:
        self._notes = notes
        self.engine, self.frame, self._members = engine, frame, members
        self._steps: dict[tuple[str, int], Step] = {}

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.engine)

    @cached_property
    def starter(self) -> Starter:
        return Starter(self.engine, self.frame.scales.speed)

    def _made(self, method: str, members: int) -> Step:
        step = make_step(method, self.engine, members, self._notes)
        if method == "direct" or not self.engine.closure:
            return step
        return Similar(self.engine.model, step, self.observer.nearest)

    def step(self, method: str) -> Step:
        """For any number of the run's members."""

        def advance(flows: Sequence[Flow], inputs: Sequence[Inputs]) -> list[Flow]:
            room = max(self._members, len(flows)) if len(flows) > 1 else 1
            if flows and (method, room) not in self._steps:
                self._steps[method, room] = self._made(method, room)
            later = self._steps[method, room](flows, inputs) if flows else []
            return later if method == "direct" else list(map(self.engine.dressed, later))

        return advance
