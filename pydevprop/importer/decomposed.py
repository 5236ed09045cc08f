"""Joins a decomposed case, so that mesh and fields come from the same place."""

import shutil
from pathlib import Path

import numpy as np

from ..base.errors import FoamError, InputError
from ..openfoam import fields, meshing, programs, times
from . import copying
from .ledger import Ledger

_FIELDS = ("-withZero", "-no-lagrangian", "-no-sets")


def _gather(source: Path, case: Path, time: str, folder: Path) -> None:
    """A case of the processor folders alone, each with the time's mesh as its constant one."""
    copying.copy(case / "system", folder / "system")
    copying.copy(case / "constant", folder / "constant")
    for name in ("constant/polyMesh", "system/decomposeParDict"):
        shutil.rmtree(folder / name, ignore_errors=True)
    for piece in copying.processors(source):
        (folder / piece.name).mkdir()
        copying.copy(piece / time, folder / piece.name / time)
        times.adopt_mesh(piece, time, folder / piece.name)
    fields.write_dictionary(folder / "system/controlDict", fields.control_entries(1, 1e30, 1))


def _same_fields(one: Path, other: Path, order: np.ndarray) -> bool:
    first, second = (fields.read_cells(folder / "U", (len(order), 3)) for folder in (one, other))
    return np.array_equal(first, second[order])


def holds_more(source: Path, time: str) -> bool:
    """Whether the processors have fields of a time that were not reconstructed with U and p."""

    def names(folder: Path) -> set[str]:
        found = {path.name.removesuffix(".gz") for path in folder.glob("*") if path.is_file()}
        return {name for name in found if name != "phi" and not name.endswith("_0")}

    pieces = copying.processors(source)
    return bool(pieces and names(pieces[0] / time) - names(source / time))


def join(source: Path, case: Path, time: str, with_fields: bool, ledger: Ledger) -> None:
    """Bring the processors' mesh, and the fields of a time if asked, into our copy.

    The user's whole mesh stays where it is the same one, and with it their order of the cells.
    """
    pieces = copying.processors(source)
    joined = case.with_name("joined")
    collated = pieces[0].name.startswith("processors")
    whole = meshing.outline(case) if times.has_mesh(case / "constant") else None
    try:
        if whole and with_fields:
            _gather(source, case, time, rooted := case.with_name("rooted"))
            copying.copy(case / "constant/polyMesh", rooted / "constant/polyMesh")
            try:
                programs.run(rooted, "reconstructPar", "-time", time, *_FIELDS)
            except FoamError:
                shutil.rmtree(rooted / time, ignore_errors=True)
        _gather(source, case, time, joined)
        options = ("-fileHandler", "collated") if collated else ()
        programs.run(joined, "reconstructParMesh", "-constant", *options)
        if with_fields:
            programs.run(joined, "reconstructPar", "-time", time, *_FIELDS)
    except FoamError as error:
        raise InputError(
            f"The processor folders cannot be joined. Reconstruct the case yourself. {error}"
        ) from error
    order = whole.order_in(meshing.outline(joined)) if whole else None
    if whole and order is None and "snappyHexMesh" not in meshing.hinted_utilities(case):
        ledger.doubt(
            "constant/polyMesh and the processor folders hold different meshes.",
            "Remove the one that is out of date",
        )
    origin = joined
    if order is not None and not with_fields:
        return
    if (
        order is not None
        and times.has_fields(rooted / time)
        and _same_fields(rooted / time, joined / time, order)
    ):
        origin = rooted
    else:
        times.adopt_mesh(joined, time, case)
        ledger.note(f"the mesh is that of the {len(pieces)} processor folder(s), joined")
    if with_fields:
        shutil.rmtree(case / time, ignore_errors=True)
        copying.copy(origin / time, case / time)
        ledger.note(f"reconstructed time {time} from {len(pieces)} processor folder(s)")
