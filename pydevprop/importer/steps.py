"""What each call of a preparation script means, and how we do it in our own copy."""

import gzip
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from ..base.errors import FoamError, InputError
from ..base.progress import activity
from ..openfoam import dictionaries, meshing, programs
from .copying import copy
from .shell import APPLICATION, UNKNOWN, Call


class Kind(Enum):
    MAKES_MESH = auto()
    CHANGES_MESH = auto()
    SETS_FIELDS = auto()  # doing it twice changes nothing more
    SUPPORTS = auto()  # makes or moves files, and leaves the flow to later steps
    HARMLESS = auto()
    SOLVES = auto()
    UNKNOWN = auto()


_PROGRAMS = {
    Kind.MAKES_MESH: """blockMesh PDRblockMesh fluentMeshToFoam fluent3DMeshToFoam gmshToFoam
        ideasUnvToFoam gambitToFoam star4ToFoam cfx4ToFoam netgenNeutralToFoam ansysToFoam
        plot3dToFoam tetgenToFoam vtkUnstructuredToFoam fireToFoam mshToFoam""",
    Kind.CHANGES_MESH: """snappyHexMesh extrudeMesh extrude2DMesh mirrorMesh transformPoints
        refineMesh refineHexMesh refineWallLayer createPatch createBaffles subsetMesh mergeMeshes
        stitchMesh autoPatch polyDualMesh flattenMesh collapseEdges combinePatchFaces rotateMesh
        mergeOrSplitBaffles removeFaces""",
    Kind.SETS_FIELDS: """setFields setExprFields setExprBoundaryFields changeDictionary
        createBoxTurb""",
    Kind.SUPPORTS: """topoSet setsToZones renumberMesh potentialFoam applyBoundaryLayer
        createZeroDirectory foamDictionary foamFormatConvert surfaceFeatureExtract surfaceConvert
        surfaceTransformPoints surfaceOrient surfaceFeatureConvert surfaceClean
        surfaceMeshExtract""",
}
PROGRAMS = {name: kind for kind, names in _PROGRAMS.items() for name in names.split()}
_FILE_COMMANDS = ("cp", "mv", "ln", "rm", "mkdir", "gunzip", "restore0Dir")
# These report, clean up after an earlier run, or split the work that we do in one process.
_HARMLESS = re.compile(
    r"""echo|printf|date|set|ls|pwd|sleep|wait|clear|tee|touch|chmod|tail|grep|cat|module|ulimit
    |export|trap|checkMesh|patchSummary|surfaceCheck|paraFoam|paraview|foamTo\w+|foamLog|foamListTimes
    |decomposePar|reconstructPar|reconstructParMesh|redistributePar|.*[cC]lean.*""",
    re.VERBOSE,
)
_LAUNCHERS = ("runApplication", "runParallel", "mpirun", "mpiexec", "srun", "foamJob")
_WITH_VALUE = ("-s", "-suffix", "-n", "-np", "-c", "-hostfile", "--hostfile", "-machinefile")
_PARALLEL_OPTIONS = {"-parallel": 0, "-decomposeParDict": 1, "-fileHandler": 1}


def _without_launcher(words: list[str]) -> list[str]:
    kept: list[str] = []
    while words:
        word, *words = words
        if word in _PARALLEL_OPTIONS:
            words = words[_PARALLEL_OPTIONS[word] :]
        elif word:
            kept.append(word)
    while kept and kept[0] in _LAUNCHERS:
        kept = kept[1:]
        while kept and kept[0].startswith("-"):
            kept = kept[2 if kept[0] in _WITH_VALUE else 1 :]
    return kept


def _is_solver(name: str) -> bool:
    return name in (APPLICATION, "foamRun") or (
        name.endswith("Foam") and not name.endswith("ToFoam")
    )


@dataclass(frozen=True)
class Step:
    call: Call
    name: str
    arguments: tuple[str, ...]
    kind: Kind

    @classmethod
    def of(cls, call: Call) -> "Step":
        name, *arguments = _without_launcher(list(call.words)) or [""]
        keeps_output = call.output and not re.search(r"log|/dev/null|\.(out|txt)$", call.output)
        if name in PROGRAMS or name in _FILE_COMMANDS:
            certain = not any(UNKNOWN in word for word in arguments)
            kind = PROGRAMS.get(name, Kind.SUPPORTS) if certain else Kind.UNKNOWN
            if certain and "-createBlockMesh" in arguments:  # an option of createBoxTurb
                kind = Kind.MAKES_MESH
            if name == "foamDictionary" and keeps_output:
                kind = Kind.UNKNOWN
        elif _HARMLESS.fullmatch(name):
            writes = name in ("echo", "printf", "cat", "grep", "tail") and keeps_output
            kind = (
                Kind.UNKNOWN
                if writes and not re.search(r"\.foam$", call.output or "")
                else Kind.HARMLESS
            )
        elif _is_solver(name):
            kind = Kind.HARMLESS if "-postProcess" in arguments else Kind.SOLVES
        else:
            kind = Kind.UNKNOWN
        return cls(call, name, tuple(arguments), kind)

    @classmethod
    def usual(cls, case: Path, program: str) -> "Step":
        """A utility as it is run where no script says how."""
        words = (program, "-overwrite") if program == "snappyHexMesh" else (program,)
        return cls.of(Call(words, case, f"system/{program}Dict", " ".join(words)))

    @property
    def obstacle(self) -> str:
        """Why a step of unknown kind cannot be followed."""
        if any(UNKNOWN in word for word in self.call.words):
            return "it uses a value that only running the script would give"
        if self.call.output and (self.name in PROGRAMS or _HARMLESS.fullmatch(self.name)):
            return f"it writes to {self.call.output}"
        return "it is not among the commands that pydevprop follows"

    def __str__(self) -> str:
        return f"{self.call.where}: '{self.call.text}'"


def _in_our_syntax(program: str, arguments: list[str]) -> list[list[str]]:
    """The Foundation's transformPoints takes a list of changes, and v2412's one at a time."""
    if program != "transformPoints" or len(arguments) != 1 or "=" not in arguments[0]:
        return [arguments]
    options = {f"R{axis}": f"rotate-{axis}" for axis in "xyz"}
    changes = (change.partition("=") for change in arguments[0].split(","))
    return [
        [f"-{options.get(key.strip(), key.strip())}", value.strip()] for key, _, value in changes
    ]


class Unfollowable(InputError):
    pass


@dataclass(frozen=True)
class Workshop:
    """Our copy of a case. No step writes anywhere else."""

    case: Path
    original: Path

    def perform(self, step: Step) -> None:
        try:
            if step.kind is Kind.UNKNOWN:
                raise Unfollowable(step.obstacle)
            if step.name in _FILE_COMMANDS:
                self._file_command(step)
            elif step.name in PROGRAMS:
                with activity(f"Running {step.name} ({step.call.where})"):
                    self._program(step)
        except (Unfollowable, FoamError, OSError) as error:
            why = str(error).replace(f"{self.case}/", "").rstrip(".")
            raise Unfollowable(f"{step} cannot be followed: {why}.") from error

    def _source(self, step: Step, word: str) -> Path:
        """A path to read from. What lies outside our copy lies beside the original."""
        path = Path(os.path.normpath(step.call.folder / word))
        if path.is_relative_to(self.original):
            path = self.case / path.relative_to(self.original)
        if path.is_relative_to(self.case) or (
            os.path.isabs(word) and not word.startswith(str(self.case))
        ):
            return path
        return Path(os.path.normpath(self.original / os.path.relpath(path, self.case)))

    def _target(self, step: Step, word: str) -> Path:
        if not (path := self._source(step, word)).is_relative_to(self.case):
            raise Unfollowable(f"it writes to {word}, outside the case")
        return path

    def _arguments(self, step: Step) -> Iterator[str]:
        """With a copy of each file from outside, since a utility may write beside its input."""
        for word in step.arguments:
            path = self._source(step, word)
            if path.is_relative_to(self.case):
                yield str(path) if os.path.isabs(word) or ".." in Path(word).parts else word
            elif path.is_file():
                inside = self.case / f".input-{uuid.uuid4().hex[:8]}" / path.name
                inside.parent.mkdir()
                yield str(shutil.copyfile(path, inside))
            else:
                raise Unfollowable(f"{word} is no file, and lies outside the case")

    def _program(self, step: Step) -> None:
        folder = step.call.folder
        arguments = list(self._arguments(step))
        if "-case" in arguments[:-1]:
            at = arguments.index("-case")
            folder = folder / arguments[at + 1]
            arguments = arguments[:at] + arguments[at + 2 :]
        if step.name == "foamDictionary":
            programs.run(folder, step.name, "-precision", "17", *arguments, inside=True)
            return
        with dictionaries.without_functions(folder):
            if step.name == "blockMesh":
                given = arguments[arguments.index("-dict") + 1 :] if "-dict" in arguments else []
                name = next(iter(given), "system/blockMeshDict")
                if (folder / name).is_file():
                    meshing.check_blocks(folder, name)
            for words in _in_our_syntax(step.name, arguments):
                programs.run(folder, step.name, *words, inside=True)

    def _file_command(self, step: Step) -> None:
        if step.name == "restore0Dir":
            if (step.call.folder / "0.orig").is_dir():
                self._file_command(replace(step, name="rm", arguments=("0",)))
                copy(step.call.folder / "0.orig", step.call.folder / "0")
            return
        words = [word for word in step.arguments if not word.startswith("-")]
        options = "".join(word for word in step.arguments if word.startswith("-"))
        if not words or re.search(r"[tTnu]", options):
            raise Unfollowable("its options are not understood")
        if step.name in ("cp", "mv", "ln"):
            self._transfer(step, words[:-1] or words, words[-1] if len(words) > 1 else ".")
            return
        for path in (self._target(step, word) for word in words):
            if step.name == "mkdir":
                path.mkdir(parents=True, exist_ok=True)
            elif step.name == "gunzip" and "c" not in options:
                path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
                path.unlink()
            elif step.name == "gunzip":
                raise Unfollowable("its options are not understood")
            else:
                _remove(path)

    def _transfer(self, step: Step, sources: list[str], destination: str) -> None:
        target = self._target(step, destination)
        if "processor" in destination:  # we never decompose, so the whole case stands for its parts
            target = Path(re.sub(r"/processor[^/]*", "", str(target)))
        for word in sources:
            linked = step.name == "ln" and not target.is_dir() and not os.path.isabs(word)
            source = self._source(
                step, os.path.join(os.path.dirname(destination), word) if linked else word
            )
            end = target / source.name if target.is_dir() and not word.endswith("/.") else target
            if not source.exists():
                if re.search(r"log|processor|postProcessing", word):
                    continue
                raise Unfollowable(f"there is no {word}")
            if end != source:
                if end.is_relative_to(source):
                    raise Unfollowable("it copies a folder into itself")
                copy(source, end)
                if step.name == "mv" and source.is_relative_to(self.case):
                    _remove(source)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
