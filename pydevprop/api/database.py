"""A built database: all that prediction needs, with no OpenFOAM."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..base.arguments import Location, checked
from ..base.errors import DivergedError, InputError, TrustWarning
from ..base.executor import jobs_or_cores
from ..study import settings
from ..study.between_steps import samples_per_step
from ..study.methods import Method
from ..study.predictor import Member, Predictor
from ..study.state import State, verdict_on
from . import staleness
from .choosing import chosen_on_mesh
from .contents import Contents, Start
from .kept_states import KeptStates
from .reduced import Reduced
from .result import Result

Table = Mapping[str, Any] | None


class Database:
    """Open one with `Database.open`. It never changes, so open it again after a build.

    It may be used from several threads, copied and pickled.

    Attributes:
        path: Its folder.
    """

    def __init__(self, path: Path, cutoff: float | None) -> None:
        self.path = path
        self._contents = Contents.open(path, cutoff)

    @classmethod
    @checked
    def open(cls, path: Location, cutoff: float | None = None) -> "Database":
        """Map it into memory. Warns if the study around it has changed.

        Every file is checked: a small one now, and a large one when it is first used.

        Args:
            path: A study's `database` folder, or a copy of it.
            cutoff: Raises K_min without a rebuild.
        """
        database = cls(Path(path), cutoff)
        study = None
        with suppress(InputError):  # a faulty study.toml is for the study's commands to report
            study = settings.read(database.path.absolute().parent)
            try:
                database._contents = database._contents.with_bodies(study.bodies)
            except InputError as error:
                message = f"{error} Until then, the bodies are those of the last build."
                warnings.warn(message, TrustWarning, stacklevel=3)
            if stale := staleness.find(database._contents, study):
                warnings.warn(stale.message, TrustWarning, stacklevel=3)
        try:
            if study and (tables := study.inlined_scalars()) != database._contents.manifest.scalars:
                database._contents = database._contents.with_scalars(tables)
        except InputError as error:
            message = f"{error} Until then, the scalars are those of the last build."
            warnings.warn(message, TrustWarning, stacklevel=3)
        return database

    @property
    def step(self) -> float:
        """Seconds per prediction step."""
        return self._contents.manifest.step

    @property
    def reduced(self) -> Reduced:
        """The reduced model, which a build makes for a study with [inputs]."""
        return Reduced(self._contents.reduced)

    def info(self) -> dict[str, Any]:
        """What `pydevprop info --json` prints."""
        return self._contents.info()

    @checked
    def kernel(self, segment: int) -> sparse.csr_array | LinearOperator:
        """A segment's propagator: CSR if the kernel is full, an operator if it is compact.

        It takes a deviation in the cells, then on the faces that fix the velocity, to the
        deviation in the cells a step later. Each has its solved components side by side.

        Args:
            segment: Counted through all references, from 0.
        """
        model = self._contents.predictor.require_kernels("Database.kernel")
        if not -len(model.segments) <= segment < len(model.segments):
            raise InputError(
                f"There is no segment {segment}. Choose from 0 to {len(model.segments) - 1}."
            )
        return model.segments[segment].kernel.operator(model.mesh)

    def _method(self, method: str | None, linear: bool) -> Method:
        chosen = chosen_on_mesh(method, linear)
        self._contents.predictor.require(chosen)
        return chosen

    def _predictor(self, jobs: int | None) -> Predictor:
        return self._contents.predictor.with_threads(jobs_or_cores(jobs))

    def _member(self, condition: Table, boundary: Table, nu: Any, start: Start) -> Member:
        spec = dict(condition or {})
        for key, value in (("boundary", boundary), ("nu", nu)):
            if value is not None and key in spec:
                raise InputError(f"{key} is given by itself and in the condition. Keep one.")
            spec |= {} if value is None else {key: value}
        return self._contents.member(spec, start)

    @checked
    def steps(
        self,
        boundary: Mapping[str, Any] | None = None,
        *,
        start: Start = None,
        nu: Any = None,
        condition: Mapping[str, Any] | None = None,
        method: str | None = None,
        linear: bool = False,
        jobs: int | None = None,
    ) -> Iterator[State]:
        """The start, then the state after each step: endless, in constant memory.

        Args:
            boundary: For each patch to change, its "velocity" [m/s], "flow_rate" [m3/s],
                "omega" [rad/s] or "pressure" [m2/s2]. A value is a number, an expression, an
                array over the patch's faces, a CSV file, or a function of (t, state).
            start: The index of a recorded state, a time folder, or a (cells, 3) velocity.
            nu: The viscosity [m2/s]: a number, an expression in t, a CSV file or a function.
            condition: A whole table as under [conditions], such as
                {"zones": {"rotor": {"omega": 12}}}.
            method: "auto" (the default) takes the kernel where that is measured to be within the
                tolerance, and the direct step elsewhere. "direct", "split" and "linear" (the
                paper's step) always take that one.
            linear: The same as `method="linear"`.
            jobs: Threads for the direct step on a large mesh; by default all cores.
        """
        chosen = self._method(method, linear)
        return self._predictor(jobs).steps(self._member(condition, boundary, nu, start), chosen)

    @checked
    def predict(
        self,
        duration: float,
        boundary: Mapping[str, Any] | None = None,
        *,
        start: Start = None,
        nu: Any = None,
        condition: Mapping[str, Any] | None = None,
        method: str | None = None,
        linear: bool = False,
        sample: float | None = None,
        jobs: int | None = None,
    ) -> Result:
        """All states over a duration. Issues a TrustWarning if the run is not trusted.

        Args:
            duration: Seconds, rounded up to whole steps.
            sample: Seconds between the rows of the forces, if that is to be finer than a step.
            boundary, start, nu, condition, method, linear, jobs: As for `steps`.

        Example:
            >>> result = db.predict(100.0, {"upstream": {"velocity": (1.1, 0, 0)}})
            >>> result.forces["body"].shape
            (101, 3)
        """
        contents = self._contents
        chosen = self._method(method, linear)
        count = contents.count(duration)
        member = self._member(condition, boundary, nu, start)
        contents.require_tables_reached(member.condition, count * self.step)
        scalars = len(member.scalar_states) + len(contents.case.problem.turbulence_fields)
        kept = KeptStates(contents.case.mesh, count + 1, scalars)
        samples = samples_per_step(sample, self.step, count)
        period = member.condition.period
        run = self._predictor(jobs).steps(member, chosen, count * self.step)
        try:
            for state in itertools.islice(run, count + 1):
                kept.add(state)  # one by one, so that an error leaves the earlier ones
        except DivergedError as error:
            error.result = Result(contents, kept, chosen, samples, period, diverged=True)
            raise
        finally:
            kept.close()
        trusts = (state.trust for state in kept.states)
        manifest = contents.manifest
        if warning := verdict_on(trusts, manifest.tolerance, manifest.quantities)["warning"]:
            warnings.warn(warning, TrustWarning, stacklevel=3)
        return Result(contents, kept, chosen, samples, period)

    @checked
    def ensemble(
        self,
        conditions: Sequence[Mapping[str, Any]],
        *,
        start: Start = None,
        method: str | None = None,
        linear: bool = False,
        jobs: int | None = None,
    ) -> Iterator[list[State | None]]:
        """Like `steps`, for many conditions at once. A member that has diverged is None.

        Args:
            conditions: Each is a table as `condition` is. The others are as for `steps`.
        """
        if not conditions:
            raise InputError("An ensemble needs at least one condition.")
        contents = self._contents
        begin = self._contents.start(start)
        members = [
            Member(each, begin, 0, contents.scalar_states(each, start), contents.scalars_in(start))
            for each in map(contents.case.condition, conditions)
        ]
        return self._predictor(jobs).roll(members, self._method(method, linear))
