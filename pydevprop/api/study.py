"""A study folder, and all that the commands do with it."""

import itertools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.findings import Findings
from ..analysis.studies import TOPICS, Studies
from ..analysis.validation import Validator
from ..base.errors import InputError, require_known
from ..base.executor import executor
from ..base.files import digest, read_toml, scratch, sweep_partial, write_text
from ..base.outputs import replacing
from ..base.progress import bar, log
from ..builder.pipeline import Build, locked, study_flows
from ..conditions import settings
from ..importer.importing import import_case, needs_preparation
from ..importer.ledger import Ledger
from ..openfoam import templates
from ..openfoam.piso import Start
from ..predict import methods
from ..predict.direct_step import LANES
from ..predict.history import History, samples_per_step, write_csv
from ..predict.state import State
from . import staleness, sweep
from .contents import Contents
from .contents import Start as StartField
from .database import Database
from .refine import refined_steps
from .writing import write_case

Location = str | os.PathLike[str]
DEFAULT_STEPS = 100


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """Fill an empty or new folder, which may be a mount point. study.toml arrives last."""
    existed = folder.exists()
    try:
        with scratch(folder) as new:
            yield new
            for path in sorted(new.iterdir(), key=lambda path: path.name == "study.toml"):
                path.rename(folder / path.name)
    except BaseException:
        if not existed and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
        raise


class Study:
    def __init__(self, path: Location) -> None:
        """Open the study in a folder. `Study.init` makes a new one.

        Its methods do what the commands of the same names do. Those that take them use `jobs`
        tasks at a time (by default, all cores), or the Dask `scheduler` at that address.
        """
        self.path = Path(path)
        settings.read(self.path)

    @classmethod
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
        folder, values = Path(path), dict(values or {})
        if (template is None) == (case is None):
            raise InputError("Give either a template or a case.")
        sweep_partial(folder)
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists and is not empty. Choose a new folder.")
        chosen = None if template is None else templates.find(os.fspath(template))
        source = chosen.folder if chosen else Path(case or "")
        if folder.resolve().is_relative_to(source.resolve()):
            raise InputError(
                f"{folder} is inside {source}, which must stay as it is. Choose another folder."
            )
        data = (
            read_toml(source / "study.toml") if chosen and (source / "study.toml").exists() else {}
        )
        for key, value in values.items():
            if "." in key:
                settings.assign(data, key, value)
            else:
                dotted = [
                    f"{section}.{name}"
                    for section, kind in settings.SECTIONS.items()
                    for name in kind.model_fields
                ]
                require_known("parameter", key, [*(chosen.parameters if chosen else ()), *dotted])
        text = settings.render(settings.parse(data, folder))

        with _filling(folder) as new:
            if chosen:
                chosen.write_case(new / "case", values)
                for table in source.glob("*.csv"):
                    shutil.copyfile(table, new / table.name)
            ledger = Ledger()
            if not chosen:
                ledger = import_case(source, new / "case", as_is)
            elif needs_preparation(new / "case"):
                with scratch(folder) as spare:
                    ledger = import_case((new / "case").rename(spare / "case"), new / "case", as_is)
            write_text(new / "study.toml", text)
            description = study_flows(settings.read(new)).piso.case.describe()
        for note in ledger.notes:
            log.info("Translated: %s", note)
        for warning in ledger.warnings:
            log.warning("%s", warning)
        log.info("%s", description)
        return cls(folder)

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
            yield Build(study_flows(self._settings), self.path.absolute() / "database", pool)

    def build(self, jobs: int | None = None, scheduler: str | None = None) -> Database:
        """Record the references and compute their kernels. Only what is missing is done."""
        with self._working(jobs, scheduler) as build:
            build.run()
        return self.database

    def _contents(self, must_match: bool = False) -> Contents:
        """The database. A stale one is refused if it holds another flow, or if it `must_match`."""
        contents = Contents.open(self.path / "database")
        contents = contents.with_tolerance(self._settings.predict.tolerance)
        if stale := staleness.find(contents, self._settings):
            if stale.other_flow or must_match:
                raise InputError(stale.message)
            log.warning("%s", stale.message)
        return contents

    def _extend(self, name: str, start: Start, controls: np.ndarray) -> Contents:
        with self._working(None, None) as build:
            self._contents(must_match=True)
            build.run((f"{name}-{digest(controls)[:6]}", start, controls))
        return self._contents()

    def _steps(self, contents: Contents, duration: float | None) -> int:
        duration = self._settings.predict.duration if duration is None else duration
        return DEFAULT_STEPS if duration is None else contents.count(duration)

    def predict(
        self,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        start: StartField = None,
        out: Location | None = None,
        write_every: int = 1,
        method: str | None = None,
        linear: bool = False,
        sample: float | None = None,
        refine: bool = False,
        budget: int | None = None,
    ) -> dict[str, Any]:
        """Write a prediction as an OpenFOAM case. Returns its summary, and its "folder".

        Args:
            condition: A name from study.toml.
            duration: Seconds; by default predict.duration.
            start, method, linear: As for `Database.steps`.
            out: The folder; by default results/CONDITION.
            write_every: Steps between time folders.
            sample: Seconds between the rows of history.csv, if that is to be finer than a step.
            refine: Let pisoFoam record a new reference where the kernel fails.
            budget: The references that `refine` may add; by default predict.refine_budget.
        """
        given, contents, chosen = (
            self._settings,
            self._contents(refine),
            methods.choose(method, linear),
        )
        member = contents.member(given.condition(condition), start, self.path)
        count = self._steps(contents, duration) + 1
        budget = (given.predict.refine_budget if budget is None else budget) if refine else 0
        if budget < 0:
            raise InputError(f"The budget must be 0 or more, not {budget}.")
        step, extend = contents.manifest.step, partial(self._extend, condition)
        samples = samples_per_step(sample, step, count - 1)
        history = History(contents.predictor.frame, chosen, given.predict.probes, samples)
        states = refined_steps(contents, member, (count - 1) * step, chosen, budget, extend)
        folder = Path(out) if out is not None else self.path / "results" / condition
        return self._write(contents, condition, history, states, count, folder, write_every)

    def _write(
        self,
        contents: Contents,
        condition: str,
        history: History,
        states: Iterator[State],
        count: int,
        folder: Path,
        every: int = 1,
        picture: Path | None = None,
    ) -> dict[str, Any]:
        def shown() -> Iterator[State]:
            with bar(f"Predicting {condition}", count) as progress:
                for state in itertools.islice(states, count):
                    yield state
                    progress.update()

        facts = {"condition": condition}
        summary = write_case(folder, contents.case, history, shown(), every, facts, picture)
        if summary["warning"]:
            log.warning("%s", summary["warning"])
        return {**summary, **facts, "folder": str(folder)}

    def sweep(
        self,
        key: str,
        values: Sequence[float] | np.ndarray,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        method: str | None = None,
        linear: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, np.ndarray]:
        """Vary one key of a condition. Writes results/sweep-KEY/, and returns its table.

        Args:
            key: "nu", or "boundary.PATCH." and then "omega", "pressure", "flow_rate",
                "velocity" (the mean speed) or "velocity.x".
            values: One for each row of the table. The others are as for `predict`.
        """
        from ..analysis.plots import sweep_figure

        contents, base = self._contents(), self._settings.condition(condition)
        numbers = [float(value) for value in values]
        if not numbers:
            raise InputError("A sweep needs at least one value.")
        for value in numbers:
            sweep.varied(contents.case, base, self.path, key, value)
        task = partial(
            sweep.summarise,
            contents.path,
            base,
            key,
            folder=self.path.absolute(),
            steps=self._steps(contents, duration),
            method=methods.choose(method, linear),
            tolerance=contents.manifest.tolerance,
        )
        with executor(jobs, scheduler) as pool:
            size = min(sweep.ENSEMBLE, LANES * -(-len(numbers) // (LANES * pool.jobs)))
            firsts = range(0, len(numbers), size)
            parts = pool.map("Sweep", [partial(task, numbers[i : i + size]) for i in firsts])
        table = sweep.table(key, numbers, list(itertools.chain(*parts)), contents.case.mesh)
        folder = self.path / "results" / f"sweep-{key}"
        with replacing(folder, lambda old: [old / "sweep.csv", old / "sweep.png"]) as new:
            write_csv(new / "sweep.csv", table)
            sweep_figure(table, contents.case.scales).savefig(new / "sweep.png")
        if doubted := [each for part in parts for each in part if each and not each["trusted"]]:
            log.warning("%d of %d values: %s", len(doubted), len(numbers), doubted[0]["warning"])
        return table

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

        Returns the measures under "conditions", and under "missed" the bounds that were missed.

        Args:
            conditions: Names from study.toml; by default all.
            method, linear: As for `Database.steps`.
            baselines: Also run pisoFoam at larger time steps, for comparison.
        """
        names, chosen = self._known(conditions), methods.choose(method, linear)
        with self._validator(jobs, scheduler) as validator:
            outcome = validator.validate(names, chosen, baselines)
        usual = self._settings.predict.condition
        others = [name for name in names if name != settings.BASE] or names
        self._report(usual if usual in others else others[0], chosen)
        return outcome

    def analyse(
        self,
        topics: Sequence[str] | None = None,
        conditions: Sequence[str] | None = None,
        *,
        point: Sequence[float] | None = None,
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
            studies = Studies(validator, names, point)
            outcome = {topic: studies.run(topic) for topic in topics or TOPICS}
        self.report()
        return outcome

    def _known(self, conditions: Sequence[str] | None) -> list[str]:
        given = self._settings
        for name in conditions or ():
            given.condition(name)
        return list(dict.fromkeys(conditions or given.conditions))

    def _findings(self, contents: Contents) -> Findings:
        given, stamps = self._settings, {}
        for name, spec in given.conditions.items():
            condition = contents.case.condition(spec, self.path)
            count = 2 * given.validation.steps if condition.varies else 0
            history = [condition.at(i / 2 * contents.manifest.step) for i in range(count + 1)]
            stamps[name] = digest(*history, given.validation.steps, given.bounds.get(name))
        return Findings(self.path / "report", contents.manifest, stamps)

    @contextmanager
    def _validator(self, jobs: int | None, scheduler: str | None) -> Iterator[Validator]:
        with self._working(jobs, scheduler) as build:
            build.run()
            contents = self._contents()
            yield Validator(build, contents.predictor, self._findings(contents))

    def report(self) -> Path:
        """Write report/index.html and metrics.json, from all that is known without new CFD."""
        return self._report(self._settings.predict.condition, methods.DEFAULT)

    def _report(self, name: str, method: str) -> Path:
        """It opens with the prediction of one condition."""
        from ..analysis.report import Lead, write_report

        contents = self._contents()
        member = contents.member(self._settings.condition(name), None, self.path)
        lead = Lead(name, member, method, self._steps(contents, None))
        return write_report(
            self._findings(contents), contents.case, contents.predictor, contents.info(), lead
        )

    def run(self, jobs: int | None = None, scheduler: str | None = None) -> dict[str, Any]:
        """Build, predict the study's condition, and report. Returns the summary, with the speed."""
        self.build(jobs, scheduler)
        report, contents, name = self.report(), self._contents(), self._settings.predict.condition
        member = contents.member(self._settings.condition(name), None, self.path)
        steps, folder = self._steps(contents, None), self.path / "results" / name
        states = contents.predictor.steps(member, methods.DEFAULT, steps * contents.manifest.step)
        history = History(contents.predictor.frame, methods.DEFAULT, self._settings.predict.probes)
        picture = report.parent / "flow.png"
        summary = self._write(contents, name, history, states, steps + 1, folder, picture=picture)
        recorded = contents.predictor.model.references[0].series.facts["pisofoam"]
        cfd = recorded["cpu_seconds"] / recorded["duration"]
        for key, method in (("speed_up", methods.DEFAULT), ("linear_speed_up", "linear")):
            summary[key] = cfd / contents.predictor.cost(member, method, steps)
        return summary | {"report": str(report), "picture": str(folder / "flow.png")}
