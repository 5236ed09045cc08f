"""Does, in our copy, what the user's own scripts would do before the solver starts."""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..base.progress import activity
from ..openfoam import dictionaries, meshing, syntax, times, units
from . import copying, finished, function1, scripts
from .boundaries import absent_patches
from .ledger import Ledger
from .shell import APPLICATION
from .steps import PROGRAMS, Kind, Step, Unfollowable, Workshop

_FIELD_SETTERS = ("setFields", "setExprFields", "setExprBoundaryFields")
_RUN_IT = "Prepare the case yourself and run a few steps of it"
_LARGE_POINTS = 5 * 2**20  # bytes, or some 200,000 points, on which a utility takes many seconds
_MESHERS = ("gmsh", "cartesianMesh", "cartesian2DMesh", "pMesh", "tetMesh", "foamyHexMesh")
_MESH_TOOLS = {*_MESHERS, "snappyHexMesh", "extrudeMesh", "extrude2DMesh", "createPatch"}


class Postponed(Exception):
    """The case is refused in any event, and its mesh is slow or impossible to make."""


def _is_slow(step: Step, case: Path) -> bool:
    points = syntax.find(case, "constant/polyMesh/points")
    is_large = points is not None and points.stat().st_size > _LARGE_POINTS
    return step.name == "snappyHexMesh" or (step.name in PROGRAMS and is_large)


def _only_makes_mesh(step: Step) -> bool:
    """Of a step that we cannot follow. A mesh shows that such a step was done."""
    writes_blocks = (step.call.output or "").endswith("blockMeshDict")
    return writes_blocks or step.name in (*_MESHERS, "surfaceFeatures")


_FLOW_FIELDS = ("U", "p", "p_rgh")


def is_newer(case: Path, name: str, other: str) -> bool:
    """Whether a file was edited after another, by more than copying a case would explain."""
    one = syntax.find(case, name)
    two = syntax.find(case, other)
    if not one or not two or one.stat().st_mtime <= two.stat().st_mtime + 2:
        return False
    return one.read_bytes() != two.read_bytes()


def _initial_folder(case: Path) -> Path | None:
    def usable(folder: Path) -> bool:
        found = [syntax.find(folder, n) or syntax.find(folder, f"{n}.orig") for n in _FLOW_FIELDS]
        return bool(found[0]) and any(found[1:])

    zero = [folder for folder in times.time_folders(case) if float(folder.name) == 0]
    spare = [path for path in copying.children(case) if copying.INITIAL.fullmatch(path.name)]
    return next(filter(usable, [*zero, *spare]), None)


def translate_fields(case: Path, time: str, ledger: Ledger) -> None:
    """Do this before a utility rewrites U and p, which drops what v2412 does not know."""
    ledger.note(*units.convert(case, *(f"{time}/{name}" for name in _FLOW_FIELDS)))
    function1.translate(case, time, list(_FLOW_FIELDS), ledger)


def restore_initial(case: Path, ledger: Ledger) -> None:
    """Put the first fields into 0, under their own names, and in SI units."""
    if not (folder := _initial_folder(case)):
        return
    if folder.name != "0":
        copying.copy(folder, case / "0")
        if folder in times.time_folders(case):
            shutil.rmtree(folder)
        ledger.note(f"{folder.name} became 0")
    for name in _FLOW_FIELDS:
        spare = syntax.find(case / "0", f"{name}.orig")
        if spare and not syntax.find(case / "0", name):
            spare.rename(spare.with_name(spare.name.replace(".orig", "")))
    for spare in (case / "0").glob("*.orig"):
        if not syntax.find(case / "0", spare.stem):
            spare.rename(spare.with_suffix(""))
    translate_fields(case, "0", ledger)


@dataclass
class Preparation:
    source: Path
    case: Path
    ledger: Ledger
    script_names: list[str]
    _skipped: bool = False

    def _steps(self, case: Path) -> Iterator[Step]:
        return scripts.until_solver(scripts.steps(case, self.script_names), self.ledger)

    def called_solver(self) -> str | None:
        """A script may call another solver than the controlDict names."""
        found = scripts.steps(self.case, self.script_names)
        names = [step.name for step in found if step.kind is Kind.SOLVES]
        return names[-1] if names and names[-1] not in (APPLICATION, "foamRun") else None

    def _perform(self, step: Step, case: Path) -> None:
        if self.ledger.obstacles and _is_slow(step, case):
            raise Postponed
        if step.name in PROGRAMS:
            for folder in times.time_folders(case):
                translate_fields(case, folder.name, self.ledger)
        Workshop(case, self.source).perform(step)
        if step.name in PROGRAMS and case == self.case:
            self.ledger.note(f"ran {step.name} ({step.call.where})")

    def _try(self, step: Step) -> None:
        try:
            self._perform(step, self.case)
        except Unfollowable as error:
            # A step that fails after one was skipped only lacks what that one makes.
            failed = step.kind is not Kind.UNKNOWN and not self.ledger.as_is
            if not (failed and self._skipped):
                self.ledger.doubt(str(error), _RUN_IT)
            if failed:
                raise Postponed from error
            self._skipped = True

    def from_scratch(self) -> bool:
        """For a case without a mesh. Returns whether blockMesh alone makes that mesh."""
        done = []
        steps = self._steps(self.case)
        try:
            for step in steps:
                self._try(step)
                done.append(step)
        except Postponed:
            for step in steps:
                if step.kind is Kind.UNKNOWN:
                    self._try(step)
            raise
        restore_initial(self.case, self.ledger)
        meshers = [s for s in done if s.name in PROGRAMS and s.kind is not Kind.SETS_FIELDS]
        if any(step.kind is Kind.MAKES_MESH for step in done) or times.mesh_folders(
            self.case, "inf"
        ):
            return [(step.name, step.arguments) for step in meshers] == [("blockMesh", ())]
        if self._skipped and not self.ledger.as_is:  # that step may be the one to make the mesh
            raise Postponed
        with dictionaries.without_functions(self.case):
            self.ledger.note(*meshing.block_mesh(self.case))
        return not self._from_dictionaries(meshed_by_user=False)

    def on_mesh(self, solved: bool) -> None:
        """For a case with a mesh. `solved` says that a solver has run on it."""
        steps = list(self._steps(self.case))
        self._check_restored(steps)
        edited = is_newer(self.source, "system/blockMeshDict", "constant/polyMesh/points")
        if not self.script_names:
            if edited and not meshing.hinted_utilities(self.case):
                self._check_blocks()
            self._from_dictionaries(meshed_by_user=True, solved=solved)
            return
        changing = [
            step
            for step in steps
            if step.kind in (Kind.CHANGES_MESH, Kind.UNKNOWN) or step.name == "blockMesh"
        ]
        unproven = [s for s in changing if edited or not (solved or self._logged(s.name))]
        if unproven and not edited and self._is_finished(unproven):
            names = ", ".join(dict.fromkeys(step.name for step in unproven))
            self.ledger.note(f"took constant/polyMesh as finished, without running {names} again")
        elif unproven and self._replayed(unproven):
            return
        for step in filter(self._is_repeatable, self._steps(self.case)):
            self._try(step)
        restore_initial(self.case, self.ledger)

    def _is_finished(self, unproven: list[Step]) -> bool:
        """Whether the mesh itself shows that steps were done which are slow or not ours to do."""
        names = {step.name for step in unproven}
        unknown = [step for step in unproven if step.kind is Kind.UNKNOWN]
        if not all(map(_only_makes_mesh, unknown)):
            return False
        if "snappyHexMesh" not in names:
            return bool(unknown) and not any(s.kind is Kind.CHANGES_MESH for s in unproven)
        restore_initial(self.case, self.ledger)
        with activity("Checking that the mesh is finished"):
            fresh = self._without_mesh("background")
            workshop = Workshop(fresh, self.source)
            return finished.is_past_snappy(self.case, self._steps(fresh), workshop)

    def _without_mesh(self, name: str) -> Path:
        fresh = self.case.with_name(name)
        shutil.rmtree(fresh, ignore_errors=True)
        shutil.copytree(self.case, fresh, ignore=shutil.ignore_patterns("polyMesh"))
        return fresh

    def _background(self) -> meshing.Outline:
        fresh = self._without_mesh("blocks")
        with dictionaries.without_functions(fresh):
            meshing.block_mesh(fresh)
            return meshing.outline(fresh)

    def _is_repeatable(self, step: Step) -> bool:
        """Whether a step is still to be done on a finished mesh, or does no harm if it was."""
        if step.name in PROGRAMS:
            return step.kind is Kind.SETS_FIELDS or step.name in ("topoSet", "foamDictionary")
        paths = [word for word in step.arguments if not word.startswith("-")]
        used_up = step.name in ("mv", "gunzip") and not all(
            (step.call.folder / word).exists() for word in paths[:1]
        )
        on_mesh = any(re.search(r"Mesh(?!Dict)|triSurface|geometry|^constant/?$", w) for w in paths)
        # Copied once more, 0.orig would land inside 0.
        nested = step.name == "cp" and paths[-1:] == ["0"] and (step.call.folder / "0").exists()
        if nested and (step.call.folder / paths[0]).is_dir():
            shutil.rmtree(step.call.folder / "0")
        return step.kind is Kind.SUPPORTS and not used_up and not on_mesh

    def _check_blocks(self) -> None:
        background = self._background()
        with dictionaries.without_functions(self.case):
            same = background.order_in(meshing.outline(self.case)) is not None
        if not same:
            self.ledger.doubt(
                "system/blockMeshDict was changed after constant/polyMesh, and gives another mesh.",
                "Remove the one that you do not mean",
            )

    def _check_restored(self, steps: list[Step]) -> None:
        """An edit to 0 or to its spare copy must not be lost to the other."""
        restores = any(
            s.name == "restore0Dir" or s.arguments[-1:] in (("0",), ("0/",)) for s in steps
        )
        rewritten = any(s.name in PROGRAMS and s.name != "blockMesh" for s in steps)
        for spare in (
            p for p in copying.children(self.source) if copying.INITIAL.fullmatch(p.name)
        ):
            for name in "Up":
                lost = f"{spare.name}/{name}"
                kept = f"0/{name}"
                if restores:
                    lost, kept = kept, lost
                if is_newer(self.source, lost, kept) and not (restores and rewritten):
                    self.ledger.doubt(
                        f"{lost} was changed after {kept}, and the two differ.",
                        "Remove the folder that you do not mean",
                    )

    def _logged(self, program: str) -> bool:
        """Whether the user's own log shows that a program ran to its end on this mesh."""
        logs = [*self.source.glob(f"log.{program}*"), *self.source.glob(f"{program}.log")]
        makers = [
            path
            for name, kind in PROGRAMS.items()
            if kind is Kind.MAKES_MESH
            for path in self.source.glob(f"log.{name}*")
        ]
        made = max((path.stat().st_mtime for path in makers), default=0)
        points = syntax.find(self.source, "constant/polyMesh/points")
        newest = max((path.stat().st_mtime for path in self.source.glob("*log*")), default=0)
        remade = points is not None and points.stat().st_mtime > newest + 2
        return (
            bool(program)
            and not remade
            and any(
                path.stat().st_mtime >= made - 2
                and re.search(r"(?m)^End\b", syntax.read_text(path))
                for path in logs
            )
        )

    def _replayed(self, unproven: list[Step]) -> bool:
        """Follow the scripts from scratch, and compare the user's mesh with each stage.

        If it is an earlier stage, the rest was still to do, and our result replaces the copy.
        """
        first = next((step for step in unproven if step.name != "blockMesh"), unproven[0])
        what = f"{first} may or may not have been done"
        if self.ledger.as_is or any(step.kind is Kind.UNKNOWN for step in unproven):
            unknown = next((s for s in unproven if s.kind is Kind.UNKNOWN), first)
            self.ledger.doubt(f"{unknown} may or may not have been done.", _RUN_IT)
            return False
        with dictionaries.without_functions(self.case):
            theirs = meshing.outline(self.case)
        fresh = self.case.with_name("replay")
        shutil.copytree(self.case, fresh)
        stages: list[bool] = []
        try:
            for step in self._steps(fresh):
                if step.kind is Kind.CHANGES_MESH and not stages:
                    raise Unfollowable("No step makes the mesh that it starts from.")
                self._perform(step, fresh)
                if step.kind in (Kind.MAKES_MESH, Kind.CHANGES_MESH) and times.has_mesh(
                    fresh / "constant"
                ):
                    with dictionaries.without_functions(fresh):
                        ours = meshing.outline(fresh)
                    stages.append(ours.names == theirs.names and ours.order_in(theirs) is not None)
        except Unfollowable as error:
            self.ledger.doubt(f"{what}. {error}", _RUN_IT)
            return False
        if not any(stages):
            self.ledger.doubt(
                f"{what}: constant/polyMesh is no mesh that the script makes.",
                "Remove that folder to have the script followed",
            )
        if not any(stages) or stages[-1]:
            return False
        shutil.rmtree(self.case)
        fresh.rename(self.case)
        restore_initial(self.case, self.ledger)
        self.ledger.note(f"followed {self.script_names[0]} anew, since the mesh was unfinished")
        return True

    def _shows_work(self, tools: list[str]) -> bool:
        has_blocks = syntax.find(self.case, "system/blockMeshDict")
        return finished.shows_work(self.case, [self._background()] if has_blocks else [], tools)

    def _from_dictionaries(self, meshed_by_user: bool, solved: bool = False) -> bool:
        """With no script, dictionaries show what is to do. Returns whether the mesh changed."""
        hinted = meshing.hinted_utilities(self.case)
        changed = False
        if not solved:
            scripts.check_surroundings(self.source, self.ledger)
        tools = [] if solved else [program for program in hinted if program not in _FIELD_SETTERS]
        if meshed_by_user and tools and set(tools) <= _MESH_TOOLS and self._shows_work(tools):
            self.ledger.note(f"took constant/polyMesh as finished, without {', '.join(tools)}")
            tools = []
        for program in tools:
            places = [self.case, *copying.processors(self.source)[:1]]
            snapped = any(syntax.find(place, "constant/polyMesh/cellLevel") for place in places)
            if program == "snappyHexMesh" and snapped:
                continue
            if meshed_by_user and self._logged(program):
                continue
            if program == "snappyHexMesh" and absent_patches(self.case, "0"):
                if syntax.find(self.case, "system/surfaceFeatureExtractDict"):
                    self._try(Step.usual(self.case, "surfaceFeatureExtract"))
                self._try(Step.usual(self.case, program))
                changed = True
                continue
            self.ledger.doubt(
                f"system/ holds a dictionary for {program}, but no script says whether or when "
                "it runs.",
                "Add an Allrun with the commands that prepare the case",
            )
        for program in (p for p in _FIELD_SETTERS if p in hinted and not self.ledger.as_is):
            self._try(Step.usual(self.case, program))
        return changed
