"""A study folder, and all that the commands do with it."""

import itertools
import os
import shutil
import time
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
from ..base.progress import bar, log
from ..build.pipeline import Build, locked, study_flows
from ..conditions import settings
from ..importer.importing import import_case, needs_preparation
from ..importer.ledger import Ledger
from ..openfoam import templates
from ..openfoam.piso import Start
from ..predict.history import write_csv
from ..predict.rollout import State
from . import sweep
from .database import Database
from .database import Start as StartField
from .refine import refined_steps
from .result import write_case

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
        """An existing study. `Study.init` makes a new one."""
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

        `values` holds dotted keys of study.toml, and parameters of the template.
        `as_is` takes a case although some of it cannot be accounted for, and warns of that.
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
                    f"{section}.{name}" for section, keys in settings.KEYS.items() for name in keys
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

    def _extend(self, name: str, start: Start, controls: np.ndarray) -> Database:
        with self._working(None, None) as build:
            if build.flows.piso.case.numerics != self.database._case.numerics:
                raise InputError("case/ has changed since the build. Run 'pydevprop build' first.")
            build.run((f"{name}-{digest(controls)[:6]}", start, controls))
        return self.database

    def _steps(self, database: Database, duration: float | None) -> int:
        duration = self._settings["predict.duration"] if duration is None else duration
        return DEFAULT_STEPS if duration is None else database._count(duration)

    def predict(
        self,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        start: StartField = None,
        out: Location | None = None,
        write_every: int = 1,
        linear: bool = False,
        refine: bool = False,
        budget: int | None = None,
    ) -> dict[str, Any]:
        """Write a prediction to results/CONDITION or `out`, and return its summary.

        With `refine`, pisoFoam records up to `budget` new references where trust fails.
        """
        given, database = self._settings, self.database
        member = database._member(given.condition(condition), start, self.path)
        count = self._steps(database, duration) + 1
        budget = (given["predict.refine_budget"] if budget is None else budget) if refine else 0
        if budget < 0:
            raise InputError(f"The budget must be 0 or more, not {budget}.")
        states = refined_steps(
            database, member, count, linear, budget, partial(self._extend, condition)
        )

        def shown() -> Iterator[State]:
            with bar(f"Predicting {condition}", count) as progress:
                for state in states:
                    yield state
                    progress.update()

        folder = Path(out) if out is not None else self.path / "results" / condition
        facts = {"condition": condition, "linear": linear}
        summary = write_case(
            folder,
            database._case,
            database._predictor,
            shown(),
            write_every,
            given["predict.probes"],
            facts,
        )
        if summary["warning"]:
            log.warning("%s", summary["warning"])
        return summary | {"folder": str(folder)}

    def sweep(
        self,
        key: str,
        values: Sequence[float] | np.ndarray,
        condition: str = settings.BASE,
        duration: float | None = None,
        *,
        linear: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, np.ndarray]:
        """Vary one key of a condition. Writes results/sweep-KEY/, and returns its table."""
        from ..analysis.plots import sweep_figure

        database, base, numbers = (
            self.database,
            self._settings.condition(condition),
            [float(v) for v in values],
        )
        if not numbers:
            raise InputError("A sweep needs at least one value.")
        specs = [sweep.varied(database, base, key, value) for value in numbers]
        for spec in specs:
            database._member(spec, None, self.path)
        task = partial(
            sweep.summarise,
            database.path.absolute(),
            folder=self.path.absolute(),
            steps=self._steps(database, duration),
            linear=linear,
        )
        with executor(jobs, scheduler) as pool:
            size = min(sweep.ENSEMBLE, 8 * -(-len(specs) // (8 * pool.jobs)))
            parts = pool.map(
                "Sweep", [partial(task, specs[i : i + size]) for i in range(0, len(specs), size)]
            )
        table = sweep.table(
            key, numbers, list(itertools.chain(*parts)), database._predictor.coefficients.names
        )
        folder = self.path / "results" / f"sweep-{key}"
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(folder / "sweep.csv", table)
        sweep_figure(table).savefig(folder / "sweep.png")
        if doubtful := np.array(numbers)[~table["trusted"]].tolist():
            log.warning(
                "%d of %d values are not trusted. Add a reference near %s = %.3g.",
                len(doubtful),
                len(numbers),
                key,
                doubtful[len(doubtful) // 2],
            )
        return table

    def validate(
        self,
        conditions: Sequence[str] | None = None,
        *,
        linear: bool = False,
        baselines: bool = True,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> dict[str, Any]:
        """Compare predictions with pisoFoam, and write the report. Builds first if need be.

        Returns the measures of each condition, and under "missed" the bounds that were missed.
        """
        names = self._known(conditions)
        with self._validator(jobs, scheduler) as validator:
            outcome = validator.validate(names, linear, baselines)
        self.report()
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
        """Run the paper's parameter studies, and add them to the report."""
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

    @contextmanager
    def _validator(self, jobs: int | None, scheduler: str | None) -> Iterator[Validator]:
        with self._working(jobs, scheduler) as build:
            build.run()
            database = self.database
            yield Validator(
                build, database._predictor, Findings(self.path / "report", database._manifest)
            )

    def report(self) -> Path:
        """Write report/index.html and metrics.json, from all that is known without new CFD."""
        from ..analysis.report import write_report

        database, given = self.database, self._settings
        name = given["predict.condition"]
        member = database._member(given.condition(name), None, self.path)
        return write_report(
            Findings(self.path / "report", database._manifest),
            database._case,
            database._predictor,
            database.info(),
            name,
            member,
            self._steps(database, None),
        )

    def run(self, jobs: int | None = None, scheduler: str | None = None) -> dict[str, Any]:
        """Build, predict the study's condition, and report. Returns the summary, with the speed."""
        database, name = self.build(jobs, scheduler), self._settings["predict.condition"]
        summary = self.predict(name)
        report = self.report()
        picture = Path(summary["folder"]) / "flow.png"
        shutil.copyfile(report.parent / "flow.png", picture)

        member = database._member(self._settings.condition(name), None, self.path)
        seconds = {}
        for linear in (False, True):
            for _ in range(2):  # the first pass loads the compiled code and the kernels
                begin = time.perf_counter()
                taken = sum(
                    1 for _ in itertools.islice(database._predictor.roll([member], linear), 50)
                )
                seconds[linear] = (time.perf_counter() - begin) / (taken * database.step)
        recorded = database.info()["references"][0]["pisofoam"]
        cfd = recorded["cpu_seconds"] / recorded["duration"]
        speed = {"speed_up": cfd / seconds[False], "linear_speed_up": cfd / seconds[True]}
        return summary | speed | {"report": str(report), "picture": str(picture)}
