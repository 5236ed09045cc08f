"""A study's closed loops: on any method, against pisoFoam, and as lessons for the reduced model."""

import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base.errors import InputError, TrustWarning, require_known
from ..control import runs
from ..control.loop import Loop
from ..control.plants import DirectPlant, PisoPlant, recorded_row
from ..control.reduced_plant import ReducedPlant
from ..control.runs import Policy
from ..control.task import Task
from ..outputs.coefficients import leading_wall
from ..outputs.verdict import QUANTITIES, judge
from ..physics.flow import recorded_flow
from ..reduced.sampling import Sampler
from ..rom.outputs import Outputs
from ..study.inputs import family, plan_for
from ..study.reduced_stage import teach
from ..study.settings import Settings
from .contents import Contents
from .inputs import current_model, require_inputs
from .staleness import current_contents

PLANTS = ("reduced", "direct", "pisofoam")
FREE_CYCLES = 4  # of the run without control


class Controlling:
    def __init__(self, settings: Settings, contents: Contents | None = None) -> None:
        require_inputs(settings, ())
        contents = contents or current_contents(settings)
        self._contents = contents
        self._settings = settings
        self._predictor = contents.predictor
        self._series = self._predictor.simulator.first
        self._plan = plan_for(contents.case, settings, self._series)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has this database, whatever has become of the study."""
        return Controlling, (self._settings, self._contents)

    @cached_property
    def _sampler(self) -> Sampler:
        plan = self._plan
        condition = family(self._contents.case, self._settings)
        return Sampler(
            self._predictor.simulator,
            condition,
            plan.ranges,
            self._settings.predict.probes,
            plan.substep,
        )

    def _task(self, outputs: Outputs | None = None) -> Task:
        monitors = self._predictor.monitors
        series = self._series
        readings = [
            monitors.read(recorded_flow(series, state), pressure)
            for state, pressure in enumerate(series.pressure)
        ]
        loads = monitors.legend.layout.view(np.array(readings), "loads")
        wall = leading_wall(monitors.coefficients.statistics(loads, 1.0))
        outputs = outputs or Outputs(monitors.legend, self._settings.predict.probes, [])
        return Task(self._settings.control, self._plan, outputs, wall, monitors.mesh.axes)

    def loop(self, method: str, members: int = 1) -> Loop:
        """Warns if the method is doubtful wherever a controller takes it."""
        require_known("method", method, PLANTS)
        predictor = self._predictor
        contents = self._contents
        plan = self._plan
        needed = [name for name in self._settings.predict.quantities if name in QUANTITIES]
        looping = partial(Loop, members=members, tolerance=predictor.tolerance, quantities=needed)
        if method == "pisofoam":
            if members > 1:
                raise InputError("pisoFoam runs one flow. Use FlowEnv, or the method direct.")
            plant = PisoPlant(predictor, self._sampler, plan, contents.case)
            return looping(self._task(), lambda _: plant)
        model = None
        if method == "reduced":
            model = current_model(contents, self._settings).without_scalars()
            model = replace(model, checks=replace(model.checks, quantities=needed))
        doubt = judge([predictor.check.evidence], predictor.tolerance, "loop")["warning"]
        for warning in filter(None, [doubt, *(model.doubts() if model else [])]):
            warnings.warn(warning, TrustWarning, stacklevel=4)
        if model:
            return looping(self._task(model.outputs), partial(ReducedPlant, model))
        return looping(self._task(), partial(DirectPlant, predictor, self._sampler, plan))

    def confirm(self, policy: Policy, method: str, duration: float | None) -> dict[str, Any]:
        """The run without control is pisoFoam's too, from the same state."""
        ours = self.loop(method)
        theirs = self.loop("pisofoam")
        task = ours.task
        count = task.episode if duration is None else task.count(duration)
        found = {"predicted": runs.run(ours, policy, count, "Controlling")}
        found["pisofoam"] = runs.run(theirs, policy, count, "Controlling pisoFoam")
        free = min(count, task.count(FREE_CYCLES * task.plan.cycle * task.plan.substep))
        resting = task.resting[task.acted]
        found["uncontrolled"] = runs.run(theirs, lambda _: resting, free, "pisoFoam, uncontrolled")
        doubt = runs.doubt(found, self._predictor.tolerance)
        found["predicted"] |= {"trusted": doubt is None, "warning": doubt}
        if doubt:
            warnings.warn(doubt, TrustWarning, stacklevel=4)
        return {"method": method, "actions": task.actions, **found}

    def teach(self, policy: Policy, duration: float | None) -> None:
        task = self._task()
        first = recorded_row(self._predictor, self._sampler, 0.0)[1]
        count = task.episode if duration is None else task.count(duration)
        inputs = runs.own_runs(task, self._sampler, first, policy, count)
        teach(self._settings, self._contents.manifest.references[0].series, inputs)
