"""Finds the scripts that prepare a case, and lists their steps up to the solver."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..openfoam.installation import installation
from .copying import children
from .ledger import Ledger
from .shell import Shell, is_script
from .steps import PROGRAMS, Kind, Step

_FOREIGN = ("gmsh", "cartesianMesh", "cartesian2DMesh", "mapFields", "foamyHexMesh", "m4")


def _code(path: Path) -> str:
    return re.sub(r"(?m)(^|\s)#.*", "", path.read_text(errors="replace"))


def _programs(text: str) -> set[str]:
    return set(re.findall(r"\w+", text)) & {*PROGRAMS, *_FOREIGN}


def texts(case: Path) -> dict[str, str]:
    """The shell scripts at the top of a case, without their comments."""
    return {
        path.name: _code(path)
        for path in children(case)
        if "clean" not in path.name.lower() and is_script(path)
    }


def choose(case: Path, ledger: Ledger) -> list[str]:
    """The scripts that a user would run, in order."""
    found = texts(case)

    def called_by(name: str) -> set[str]:
        words = set(re.findall(r"[\w.-]+", found[name]))
        return {other for other in found if other != name and other in words}

    def reach(name: str) -> set[str]:
        return _programs(" ".join(found[other] for other in (name, *called_by(name))))

    def meshes(name: str) -> bool:
        return any(PROGRAMS.get(p, Kind.MAKES_MESH) is Kind.MAKES_MESH for p in reach(name))

    main = ["Allrun"] if "Allrun" in found else []
    if main and meshes("Allrun"):
        return main
    called = {other for name in found for other in called_by(name)}
    others = [name for name in found if name not in (*main, *called) and reach(name)]
    first = [name for name in others if meshes(name)]
    if len({frozenset(reach(name)) for name in first}) > 1:
        ledger.doubt(
            f"{' and '.join(first[:2])} prepare the case in different ways.",
            "Name the one that you use Allrun",
        )
    later = [] if main else [name for name in others if name not in first]
    return first[:1] + later + main


def _is_for_another_interpreter(path: Path) -> bool:
    if not path.is_file() or is_script(path):
        return False
    with path.open("rb") as file:
        return file.read(2) == b"#!"


def check_surroundings(source: Path, ledger: Ledger) -> None:
    """Without a script of its own, a case may still be prepared by one that we do not read."""
    beside = [p for p in children(source) if p.suffix == ".py" or p.name.lower() == "makefile"]
    beside += [p for p in children(source) if _is_for_another_interpreter(p)]
    beside += [
        p for p in (*source.glob("*/*.sh"), *source.glob("*/All*")) if p.parent.name != "system"
    ]
    above = [p for p in source.parent.glob("*") if p.name.startswith("All") or p.suffix == ".sh"]
    for path in (p for p in (*beside, *above) if p.is_file()):
        text = _code(path)
        changing = sorted(
            name
            for name in _programs(text)
            if PROGRAMS.get(name) in (Kind.CHANGES_MESH, Kind.SETS_FIELDS)
        )
        if changing and (path in beside or source.name in re.findall(r"[\w.-]+", text)):
            ledger.doubt(
                f"{os.path.relpath(path, source)} calls {changing[0]}, and only a shell "
                "script at the top of the case can be followed.",
                "Prepare the case and run a few steps of it",
            )


def steps(case: Path, names: list[str]) -> Iterator[Step]:
    """Every step of the scripts. A later one may depend on what is done about an earlier one."""
    foam = installation().environment
    known = {
        "WM_PROJECT_DIR": foam["WM_PROJECT_DIR"],
        "FOAM_ETC": f"{foam['WM_PROJECT_DIR']}/etc",
        "FOAM_TUTORIALS": foam.get("FOAM_TUTORIALS", f"{foam['WM_PROJECT_DIR']}/tutorials"),
    } | dict.fromkeys(("SLURM_SUBMIT_DIR", "PBS_O_WORKDIR"), str(case))
    for name in names:
        for call in Shell(case, known).calls(case / name):
            if (step := Step.of(call)).kind is not Kind.HARMLESS:
                yield step


def until_solver(remaining: Iterator[Step], ledger: Ledger) -> Iterator[Step]:
    """The steps up to and with the first solver. A second run on a changed case is a doubt."""
    for step in remaining:
        yield step
        if step.kind is Kind.SOLVES:
            break
    changed = None
    for step in remaining:
        if step.kind is Kind.SOLVES and changed:
            ledger.doubt(
                f"{step} runs a solver again, after '{changed.call.text}'. Either run could be "
                "the flow that you mean.",
                "Cut the script down to that run",
            )
            return
        changed = changed or step
