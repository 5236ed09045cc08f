"""From a user's case, which is only ever read, to one that pisoFoam v2412 runs."""

import shutil
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..openfoam import dictionaries, meshing, syntax, times, turbulence, units
from ..openfoam.case import export
from . import boundaries, copying, decomposed, functions, inventory, numerics, scalars, scripts
from .ledger import Ledger
from .preparation import Preparation, is_newer, restore_initial


def _controls(case: Path, ledger: Ledger) -> dict[str, Any]:
    ledger.note(*units.convert(case, "system/controlDict"))
    with dictionaries.without_functions(case):
        return dictionaries.read(case, "system/controlDict")


def _fetch(source: Path, case: Path, time: str, ledger: Ledger) -> None:
    """The mesh of a time, and its fields unless they are the first ones."""
    pieces = copying.processors(source)
    folders = times.mesh_folders(source, time)
    times.adopt_mesh(source, time, case)
    if folders and folders[-1].name != "constant":
        ledger.note(f"the mesh is that of {folders[-1].name}/polyMesh")
    whole = times.has_fields(source / time) if float(time) else bool(times.field_times(case))
    if whole and float(time):
        copying.bring(source, case, [time], ledger)
        shutil.rmtree(case / time / "polyMesh", ignore_errors=True)
    # Fields that a solver wrote in one piece belong to the whole mesh.
    if pieces and times.mesh_folders(pieces[0], time) and not (whole and float(time) and folders):
        with dictionaries.without_functions(case):
            decomposed.join(source, case, time, not whole, ledger)


def _refuse_later_mesh(source: Path, case: Path, time: str, ledger: Ledger) -> None:
    """A mesher without -overwrite leaves its result in a time folder that has no fields."""
    later = [
        folder
        for folder in times.time_folders(source)
        if float(folder.name) > float(time)
        and times.has_mesh(folder)
        and not times.has_fields(folder)
    ]
    if not later:
        return
    other = case.with_name("later")
    copying.copy(case / "system", other / "system")
    times.adopt_mesh(source, later[-1].name, other)
    with dictionaries.without_functions(case), dictionaries.without_functions(other):
        same = meshing.outline(case).order_in(meshing.outline(other)) is not None
    if not same:
        ledger.doubt(
            f"{later[-1].name}/polyMesh is a newer mesh than the one that the fields of time "
            f"{time} belong to.",
            "Move it to constant/polyMesh if it is the one that you mean",
        )


def _gather(preparation: Preparation, controls: Mapping[str, Any]) -> tuple[str, bool, bool]:
    """Bring mesh and start fields together in the copy.

    Returns their time, whether a solver has run on that mesh, and whether blockMesh alone makes it.
    """
    source, case, ledger = preparation.source, preparation.case, preparation.ledger
    places = [source, *copying.processors(source)[:1]]
    if not any(times.mesh_folders(place, "inf") for place in places):
        results = [time for time in times.field_times(source) if float(time)]
        plain = preparation.from_scratch()
        made = times.field_times(case)
        time = times.start_time([*made, *results], _controls(case, ledger))
        if time not in made:
            copying.bring(source, case, [time], ledger)
        _refuse_later_mesh(case, case, time, ledger)
        times.adopt_mesh(case, time, case)
        return time, False, plain
    results = [time for place in places for time in times.field_times(place) if float(time)]
    solved = any(
        (place / time / "uniform").exists() and not times.has_mesh(place / time)
        for place in places
        for time in results
    )
    time = times.start_time(["0", *results], controls)
    if not float(time):
        restore_initial(case, ledger)
    elif edited := [f"0/{n}" for n in "Up" if is_newer(source, f"0/{n}", f"{time}/{n}")]:
        ledger.doubt(
            f"{edited[0]} was changed after the results, but the case starts from time {time}.",
            "Remove the results or set startFrom",
        )
    _fetch(source, case, time, ledger)
    if not times.has_mesh(case / "constant"):
        raise InputError(
            f"No mesh belongs to the fields of time {time}. Move the one that you mean to "
            "constant/polyMesh."
        )
    _refuse_later_mesh(source, case, time, ledger)
    if not float(time):
        preparation.on_mesh(solved)
    return (
        times.start_time([time] if float(time) else times.field_times(case)[:1], {}),
        solved,
        False,
    )


def _keep(case: Path, time: str, with_mesh: bool, modelled: list[str], target: Path) -> None:
    """Leave out all that has done its job, so that nothing in the study looks still to do."""
    starts = [path for name in ("U", "p", *modelled) if (path := syntax.find(case / time, name))]
    included = {file for path in starts for file in syntax.includes(case, path)}
    shutil.rmtree(case / time / "uniform", ignore_errors=True)
    for path in (case / time).iterdir():
        if path not in (*starts, *included) and path.is_file() and inventory.is_dictionary(path):
            path.unlink()
    for name in (*meshing.UTILITIES, "functions"):
        if path := syntax.find(case / "system", name):
            path.unlink()
    if not with_mesh:
        shutil.rmtree(case / "constant/polyMesh")
    done = [folder.name for folder in times.time_folders(case) if folder.name != time]
    target.mkdir()
    for path in copying.children(case):
        spare = path.name in (*done, *scripts.texts(case)) or copying.INITIAL.fullmatch(path.name)
        if not spare or any(file.is_relative_to(path) for file in included):
            copying.copy(path, target / path.name)


def _import(source: Path, case: Path, target: Path, ledger: Ledger) -> None:
    copying.copy_case(source, case, " ".join(scripts.texts(source).values()), ledger)
    old = case / "constant/polyMesh/blockMeshDict"
    if old.exists() and not syntax.find(case, "system/blockMeshDict"):
        old.rename(case / "system/blockMeshDict")
        ledger.note("blockMeshDict moved to system/")
    controls = _controls(case, ledger)
    names = scripts.choose(case, Ledger(as_is=True))
    preparation = Preparation(source, case, ledger, names)
    solver = inventory.solver_of(controls, preparation.called_solver())
    where = names[-1] if preparation.called_solver() else "system/controlDict, application"
    inventory.check_solver(solver, where, ledger)
    with dictionaries.without_functions(case):
        dictionaries.refuse_unsupported(case)  # before a long wait for the mesh
        turbulence.read_model(case)
    if not times.field_times(source)[1:]:
        scripts.choose(case, ledger)

    time, solved, plain = _gather(preparation, controls)
    ledger.note(*units.convert(case, f"{time}/U", f"{time}/p"))
    controls = _controls(case, ledger)  # a script may have changed any file
    functions.check(case, ledger)
    transporters = scalars.transporters(case, ledger)
    with dictionaries.without_functions(case):
        dictionaries.refuse_unsupported(case)
        model = turbulence.read_model(case)
        modelled = turbulence.field_names(model)
        carried = [entries.get("field", "s") for entries in transporters]
        inventory.check_files(case, time, controls, solver, carried, ledger)
        if not names and not solved:
            inventory.check_utilities(case, ledger)
        boundaries.check_patches(case, time, solved, ledger)
        inventory.translate_physics(case, solver, model, ledger)
        numerics.translate_schemes(case, ledger)
        several_passes = numerics.translate_solution(case, modelled[:-1], ledger)
        mesh, start, meta = export(case, time)
        has_model = solver not in ("icoFoam", "nonNewtonianIcoFoam")
        scalars.translate(
            case, time, mesh, meta | {"turbulence": model}, transporters, has_model, ledger
        )
        boundaries.check_entries(case, time, ledger)
    rate = partial(numerics.courant_rate, mesh, start["velocity"], start["controls"])
    steady = solver in inventory.STEADY
    numerics.translate_controls(case, controls, rate, steady, several_passes, ledger)
    _keep(case, time, not plain, modelled, target)


def import_case(source: Path, target: Path, as_is: bool = False) -> Ledger:
    """With `as_is`, what cannot be accounted for gives a warning instead of a refusal."""
    source = source.resolve()
    if source.suffix in (".foam", ".OpenFOAM") and source.is_file():
        source = source.parent
    if not syntax.find(source, "system/controlDict"):
        raise InputError(
            f"{source} is no OpenFOAM case: it has no system/controlDict. Check the path."
        )
    ledger = Ledger(as_is)
    # Utilities run inside the copy, and OpenFOAM trips over a space in the study's path.
    with tempfile.TemporaryDirectory(prefix="pydevprop-") as folder:
        _import(source, Path(folder).resolve() / "case", target, ledger)
    return ledger


def needs_preparation(case: Path) -> bool:
    """Whether a template's case takes more than blockMesh."""
    return bool(scripts.texts(case) or meshing.hinted_utilities(case))
