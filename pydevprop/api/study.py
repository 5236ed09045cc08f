"""A study folder, and all that the commands do with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import Location, Numbers, checked
from ..base.errors import DivergedError, InputError, require_known
from ..base.executor import Executor, executor
from ..base.files import digest, writable
from ..base.machine import cores
from ..base.progress import log
from ..base.tuning import STEPS
from ..control.runs import Policy, require_policy
from ..openfoam.piso import Start
from ..rom import running
from ..scalars.transport import require_duration
from ..study import settings
from ..study.between_steps import samples_per_step
from ..study.build import Build
from ..study.flows import study_flows
from ..study.history import History
from ..study.lock import locked
from ..study.methods import AUTO, LINEAR, REDUCED, Method
from ..study.recording_stage import AddedReference
from ..study.settled_runs import longest
from ..validation.curves import curves
from ..validation.findings import Findings
from ..validation.studies import TOPICS, Studies
from ..validation.validation import Validator
from . import exporting, model_runs, sweep, sweep_table
from .choosing import chosen_method
from .condition_run import ConditionRun, steps_for
from .contents import Contents
from .contents import Start as StartField
from .controlling import Controlling
from .creating import create
from .database import Database
from .inputs import current_model, input_values, require_inputs
from .refine import refined_steps
from .staleness import current_contents
from .writing import result_folder, write_case, write_reduced, write_transport

TRANSPORT = "work/transport"  # the cache of its cycles and kernels


def _told(summary: Mapping[str, Any], facts: dict[str, Any], folder: Path) -> dict[str, Any]:
    if summary["warning"]:
        log.warning("%s", summary["warning"])
    return {**summary, **facts, "folder": str(folder)}


class Study:
    @checked
    def __init__(self, path: Location) -> None:
        """Open the study in a folder. `Study.init` makes a new one.

        Its methods do what the commands of the same names do. Those that take them use `jobs`
        tasks at a time (by default, all cores), or the Dask `scheduler` at that address.
        """
        self.path = Path(path)
        settings.read(self.path)

    @classmethod
    @checked
    def init(
        cls,
        path: Location,
        template: Location | None = None,
        case: Location | None = None,
        values: Mapping[str, Any] | None = None,
        *,
        as_is: bool = False,
    ) -> "Study":
        """Make a study from a template, or from a copy of an OpenFOAM case.

        Args:
            path: A new or empty folder.
            template: The name of one of ours, or the folder of your own.
            case: An OpenFOAM case, which is only read.
            values: Dotted keys of study.toml, and parameters of the template.
            as_is: Take the case although some of it cannot be accounted for, and warn of that.
        """
        create(Path(path), template, case, values or {}, as_is)
        return cls(path)

    @property
    def _settings(self) -> settings.Settings:
        return settings.read(self.path)

    @property
    def database(self) -> Database:
        """The built database, opened anew."""
        return Database.open(self.path / "database")

    @contextmanager
    def _working(self, jobs: int | None, scheduler: str | None) -> Iterator[Build]:
        with locked(self.path), executor(jobs, scheduler) as pool:
            flows = study_flows(self._settings, pool.threads_for(1))
            yield Build(flows, self.path.absolute() / "database", pool)

    @checked
    def build(self, jobs: int | None = None, scheduler: str | None = None) -> Database:
        """Record and check; then add kernels and a reduced model. Only what is missing is done."""
        with self._working(jobs, scheduler) as build:
            build.run()
        return self.database

    def _contents(self, must_match: bool = False) -> Contents:
        return current_contents(self._settings, must_match)

    def _extend(self, name: str, start: Start, controls: np.ndarray) -> Contents:
        with self._working(None, None) as build:
            self._contents(must_match=True)
            build.run(AddedReference(f"{name}-{digest(controls)[:6]}", start, controls))
        return self._contents()

    @checked
    def predict(
        self,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        start: StartField = None,
        out: Location | None = None,
        write_every: int | None = None,
        method: str | None = None,
        linear: bool = False,
        sample: float | None = None,
        refine: bool = False,
        budget: int | None = None,
        jobs: int | None = None,
    ) -> dict[str, Any]:
        """Write a prediction as an OpenFOAM case. Returns its summary, and its "folder".

        Args:
            condition: A name from study.toml.
            duration: Seconds; by default predict.duration, or else until the flow has settled.
            inputs: Values for those of study.toml: numbers, expressions in t, or CSV files.
            start, method, linear: As for `Database.steps`. With inputs, the default method is
                "reduced".
            out: The folder; by default results/CONDITION, or results/inputs.
            write_every: Steps between time folders: by default 1, or a tenth of a large or
                reduced run.
            sample: Seconds between the rows of history.csv, if that is to be finer than a step.
            refine: Let pisoFoam record a new reference where the kernel fails.
            budget: The references that `refine` may add; by default predict.refine_budget.
            jobs: Threads for the direct step on a large mesh; by default all cores.
        """
        given = self._settings
        contents = self._contents(refine).with_jobs(jobs)
        values = None
        chosen = chosen_method(method, linear, REDUCED if inputs else AUTO)
        spec = given.condition(condition)
        if inputs or chosen is REDUCED:
            values = input_values(contents, given, condition, inputs or {})
            condition = "inputs"
            spec = given.with_inputs(values)
        folder = Path(out) if out is not None else self.path / "results" / condition
        facts = {"condition": condition} | ({"inputs": values} if values else {})
        steps = steps_for(contents, given, duration)
        step = contents.manifest.step
        if chosen is REDUCED:
            if refine or isinstance(start, int):
                raise InputError("The reduced model takes neither --refine nor a state's index.")
            model = current_model(contents, given)
            field = None if start is None else contents.case.mesh.expand(contents.field(start))
            if steps is None:
                [trial] = running.settled_runs(model, [values], step, STEPS, field)
                steps = round(trial.times[-1] / step)
            run = partial(running.run, model, values, steps * step, field)
            substep = model.plan.substep
            summary = write_reduced(
                folder, contents, spec, steps, substep, run, write_every, sample, facts
            )
            return _told(summary, facts, folder)
        contents.predictor.require(chosen)
        member = contents.member(spec, start, self.path)
        contents.require_tables_reached(member.condition, (steps or STEPS) * step)
        budget = (given.predict.refine_budget if budget is None else budget) if refine else 0
        if budget < 0:
            raise InputError(f"The budget must be 0 or more, not {budget}.")
        extend = partial(self._extend, condition)
        samples = samples_per_step(sample, step, steps or STEPS)
        asked = ConditionRun(contents, given, condition, member, chosen, steps, samples)
        states = refined_steps(contents, member, longest(steps) * step, chosen, budget, extend)
        # A start that the user gives says which state they want.
        states = asked.followed(states, search=start is None)
        summary = write_case(
            folder, contents.case, asked.history, states, steps, write_every, facts
        )
        return _told(summary, facts, folder)

    @checked
    def transport(
        self,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        out: Location | None = None,
        write_every: int | None = None,
        jobs: int | None = None,
    ) -> dict[str, Any]:
        """Carry the scalars on the settled flow, for a long time. Returns the summary.

        Args:
            condition: A name from study.toml. Its values must be constant, or repeat.
            duration: Seconds; by default predict.duration, or else 1,000 steps.
            out: The folder; by default results/transport-CONDITION.
            write_every: Steps between time folders; by default a quarter of the run.
        """
        given = self._settings
        contents = self._contents()
        flow = contents.case.condition(given.condition(condition), self.path)
        seconds = given.predict.duration or 10 * STEPS * contents.manifest.step
        folder = Path(out) if out is not None else self.path / "results" / f"transport-{condition}"
        facts = {"condition": condition}
        seconds = seconds if duration is None else duration
        require_duration(seconds, contents.manifest.step)
        contents.require_tables_reached(flow, seconds)
        with (
            result_folder(folder) as new,
            writable(self.path.absolute() / TRANSPORT) as cache,
            executor(jobs) as pool,
        ):
            transport = contents.transport(flow, cache, pool)
            summary = write_transport(new, contents, transport, seconds, write_every, facts)
        numbers = {"summary": summary, "curves": curves(transport.tally, means=True)}
        findings = self._findings(contents, [condition])
        try:
            findings.save("transport", condition, [condition], numbers, transport.means())
        except OSError as error:  # the result is whole without it
            log.info("The report will lack this run. %s: %s.", findings.report, error.strerror)
        return _told(summary, facts, folder)

    @checked
    def sweep(
        self,
        key: str | Sequence[str],
        values: Any,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        method: str | None = None,
        linear: bool = False,
        hysteresis: bool = False,
        out: Location | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, np.ndarray]:
        """Vary a key of a condition, or one or two inputs. Returns results/sweep-KEY/sweep.csv.

        Args:
            key: An input, or two for a map. Or else "nu", or "boundary.PATCH." and then "omega",
                "pressure", "flow_rate", "velocity" (the mean speed) or "velocity.x".
            values: One for each row of the table; with two inputs, a sequence for each.
            hysteresis: Go through the values and back again, each from the flow of the last.
            out: The folder; by default results/sweep-KEY.
            inputs: The values of those that do not vary. The others are as for `predict`.
        """
        given = self._settings
        contents = self._contents()
        axes = sweep_table.axes(key, values)
        asked = chosen_method(method, linear) if method is not None or linear else None
        plan = sweep.plan(contents, given, axes, condition, inputs or {}, asked, hysteresis)
        steps = steps_for(contents, given, duration)
        folder = self.path / "results" / sweep_table.folder_name(axes)
        if out is not None:
            folder = model_runs.require_no_case(Path(out))
        with executor(jobs, scheduler) as pool:
            return sweep.run(plan, contents, steps, pool, folder)

    @checked
    def export(self, path: Location, fields: bool = False) -> None:
        """Write the reduced model as a .npz, .fmu or .html file, by the path's ending.

        Args:
            fields: As for `Reduced.save`.
        """
        given = self._settings
        require_inputs(given, ())
        contents = self._contents()
        exporting.export(current_model(contents, given), Path(path), fields, contents.case)

    @checked
    def validate(
        self,
        conditions: Sequence[str] | None = None,
        *,
        method: str | None = None,
        linear: bool = False,
        baselines: bool = True,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, Any]:
        """Compare predictions with pisoFoam, and write the report. Builds first if need be.

        Returns the measures under "conditions", the reduced model's under "points", and under
        "missed" the bounds that were missed.

        Args:
            conditions: Names from study.toml; by default all, and the reduced model's points.
            method, linear: As for `Database.steps`; or "reduced", for those points alone.
            baselines: Also run pisoFoam at larger time steps, for comparison.
        """
        names = self._known(conditions)
        chosen = chosen_method(method, linear)
        if chosen is REDUCED:
            require_inputs(self._settings, conditions or ())
            names = []
        with_points = chosen is REDUCED or not (conditions or method or linear)
        with self._validator(jobs, scheduler) as validator:
            validator.predictor.require(chosen)
            outcome = validator.validate(names, chosen, baselines)
            contents = self._contents()
            if chosen is REDUCED or (with_points and contents.manifest.reduced):
                found = validator.validate_reduced(contents.reduced)
                outcome["points"] = found["points"]
                outcome["missed"] += found["missed"]
        if chosen is REDUCED:
            self.report()
            return outcome
        usual = self._settings.predict.condition
        others = [name for name in names if name != settings.BASE] or names
        self._report(usual if usual in others else others[0], chosen)
        return outcome

    @checked
    def confirm(
        self, policy: Policy, duration: float | None = None, *, method: str = REDUCED.name
    ) -> dict[str, Any]:
        """Run a controller on a method and on pisoFoam, and add both histories to the report.

        Returns the numbers of the runs "predicted", "pisofoam" and "uncontrolled".

        Args:
            policy: A function from an observation to an action, as in `gym.FlowEnv`.
            duration: Seconds; by default control.episode.
            method: "reduced" or "direct".
        """
        found = Controlling(self._settings).confirm(policy, method, duration)
        self._findings(self._contents()).save("control", method, [], found)
        self.report()
        return found

    @checked
    def retrain(
        self, policy: Policy, duration: float | None = None, jobs: int | None = None
    ) -> Database:
        """Train the reduced model again, with a controller's own runs on the direct step added.

        Args:
            policy, duration: As for `confirm`.
        """
        require_policy(policy)
        self.build(jobs)
        Controlling(self._settings).teach(policy, duration)
        return self.build(jobs)

    @checked
    def analyse(
        self,
        topics: Sequence[str] | None = None,
        conditions: Sequence[str] | None = None,
        *,
        point: Numbers | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, Any]:
        """Run the paper's parameter studies, and add them to the report.

        Args:
            topics: As for `analyse --topic`; by default all.
            conditions: Names from study.toml; by default all.
            point: (3,) the receiver of the topic "kernel".
        """
        names = self._known(conditions)
        for topic in topics or ():
            require_known("topic", topic, TOPICS)
        with self._validator(jobs, scheduler) as validator:
            validator.predictor.require_kernels("'analyse'")
            studies = Studies(validator, names, None if point is None else list(point))
            outcome = {topic: studies.run(topic) for topic in topics or TOPICS}
        self.report()
        return outcome

    def _known(self, conditions: Sequence[str] | None) -> list[str]:
        given = self._settings
        for name in conditions or ():
            given.condition(name)
        return list(dict.fromkeys(conditions or given.conditions))

    def _findings(self, contents: Contents, names: Sequence[str] = ()) -> Findings:
        return Findings.of(self._settings, contents.case, contents.manifest, names)

    @contextmanager
    def _validator(self, jobs: int | None, scheduler: str | None) -> Iterator[Validator]:
        with self._working(jobs, scheduler) as build:
            build.run()
            contents = self._contents()
            cache = self.path.absolute() / TRANSPORT
            transport = partial(contents.transport, cache=cache, executor=Executor(cores()))
            predict = partial(self._whole_run, contents)
            yield Validator(build, contents.predictor, self._findings(contents), transport, predict)

    def _whole_run(self, contents: Contents, name: str, method: Method) -> History:
        """What `predict` would find, with nothing written."""
        run = ConditionRun.named(contents, self._settings, name, method)
        try:
            for _ in run.states():
                pass
        except DivergedError:
            run.history.diverged = True
        return run.history

    def report(self) -> Path:
        """Write report/index.html and metrics.json, from all that is known without new CFD."""
        return self._report(self._settings.predict.condition, AUTO)

    def _report(self, name: str, method: Method) -> Path:
        """It opens with the prediction of one condition."""
        from ..report.prediction_page import Lead
        from ..report.report import write_report

        contents = self._contents()
        run = ConditionRun.named(contents, self._settings, name, method)
        lead = Lead.run(name, method, run.history, run.states(), self._settings.reduced)
        return write_report(
            self._findings(contents), contents.case, contents.predictor, contents.info(), lead
        )

    @checked
    def run(self, jobs: int | None = None, scheduler: str | None = None) -> dict[str, Any]:
        """Build, predict the study's condition, and report. Returns the summary, with the speed."""
        self.build(jobs, scheduler)
        report = self.report()
        contents = self._contents().with_jobs(jobs)
        name = self._settings.predict.condition
        run = ConditionRun.named(contents, self._settings, name, AUTO)
        folder = self.path / "results" / name
        picture = report.parent / "flow.png"
        facts = {"condition": name}
        written = write_case(
            folder, contents.case, run.history, run.states(), run.steps, None, facts, picture
        )
        summary = _told(written, facts, folder)
        member = run.member
        steps = run.steps or STEPS
        pisofoam = contents.predictor.simulator.first.facts["pisofoam"]
        cfd = pisofoam["cpu_seconds"] / pisofoam["duration"]
        summary["speed_up"] = cfd / contents.predictor.cost(member, AUTO, steps)
        summary["linear_speed_up"] = None
        if contents.predictor.propagators:
            summary["linear_speed_up"] = cfd / contents.predictor.cost(member, LINEAR, steps)
        return summary | {"report": str(report), "picture": str(folder / "flow.png")}
