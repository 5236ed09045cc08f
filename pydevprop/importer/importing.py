"""From a user's case, which is only ever read, to one that pisoFoam v2412 runs."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.progress import activity
from ..openfoam import dictionaries, meshing, physics, syntax, times, turbulence, units
from ..openfoam.case_reading import export, with_terms
from ..openfoam.dictionary import Dictionary
from ..physics.buoyancy import NAME
from . import (
    boundaries,
    copying,
    decomposed,
    function1,
    functions,
    inventory,
    models,
    numerics,
    outputs,
    scalars,
    scripts,
    solvers,
)
from .ledger import Ledger
from .preparation import Postponed, Preparation, is_newer, restore_initial, translate_fields
from .solvers import Solver


def _controls(case: Path, ledger: Ledger) -> Dictionary:
    ledger.note(*units.convert(case, "system/controlDict"))
    with dictionaries.without_functions(case):
        return dictionaries.load(case, "system/controlDict")


def _fetch(source: Path, case: Path, time: str, ledger: Ledger) -> None:
    """The mesh of a time, and its fields unless they are the first ones."""
    pieces = copying.processors(source)
    folders = times.mesh_folders(source, time)
    times.adopt_mesh(source, time, case)
    if folders and folders[-1].name != "constant":
        ledger.note(f"the mesh is that of {folders[-1].name}/polyMesh")
    whole = times.has_fields(source / time) if float(time) else bool(times.field_times(case))
    if float(time) and decomposed.holds_more(source, time):
        whole = False
    if whole and float(time):
        copying.bring(source, case, [time], ledger)
        shutil.rmtree(case / time / "polyMesh", ignore_errors=True)
    # Fields that a solver wrote in one piece belong to the whole mesh.
    if pieces and times.mesh_folders(pieces[0], time) and not (whole and float(time) and folders):
        with activity("Joining the processor folders"), dictionaries.without_functions(case):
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


def _gather(preparation: Preparation, controls: Dictionary) -> tuple[str, bool, bool]:
    """Bring mesh and start fields together in the copy.

    Returns their time, whether a solver has run on that mesh, and whether blockMesh alone makes it.
    """
    source = preparation.source
    case = preparation.case
    ledger = preparation.ledger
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
        times.start_time([time] if float(time) else times.field_times(case)[:1], Dictionary()),
        solved,
        False,
    )


def _keep(case: Path, time: str, with_mesh: bool, fields: list[str], target: Path) -> None:
    """Leave out all that has done its job, so that nothing in the study looks still to do."""
    starts = [path for name in ("U", *fields) if (path := syntax.find(case / time, name))]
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


def _check_settings(
    case: Path, controls: Dictionary, solver: Solver, ledger: Ledger
) -> Mapping[str, Any] | None:
    """The checks that need no mesh. Returns the turbulence model."""
    functions.check(case, ledger)
    inventory.check_controls(controls, ledger)
    with dictionaries.without_functions(case):
        return models.check(case, solver, ledger)


def _translate_numerics(
    case: Path, controls: Dictionary, solver: Solver, modelled: list[str], ledger: Ledger
) -> dict[str, float]:
    """Returns the limits of the time step, if it is to be fitted."""
    steady = solver.steady
    several_passes = False
    with ledger.checking():
        steady |= numerics.translate_schemes(case, ledger)
    with ledger.checking():
        several_passes = numerics.translate_solution(case, solver, steady, modelled, ledger)
    with ledger.checking():
        return numerics.step_limits(controls, solver, steady, several_passes, ledger)
    return {}


def _import(source: Path, case: Path, target: Path, template: bool, ledger: Ledger) -> None:
    with activity("Copying the case"):
        copying.copy_case(source, case, " ".join(scripts.texts(source).values()), ledger)
    old = case / "constant/polyMesh/blockMeshDict"
    if old.exists() and not syntax.find(case, "system/blockMeshDict"):
        old.rename(case / "system/blockMeshDict")
        ledger.note("blockMeshDict moved to system/")
    controls = _controls(case, ledger)
    names = scripts.choose(case, Ledger(as_is=True))
    preparation = Preparation(source, case, ledger, names)
    called = preparation.called_solver()
    where = names[-1] if called else "system/controlDict, application"
    solver = solvers.identify(controls, called, where, ledger)
    if template:  # as in a study's own case, adjustTimeStep asks the build to fit the step
        solver = replace(solver, adjusts_step=True)
    version = solvers.foundation_version(case, solver)
    models.drop_other_versions(case, solver, ledger)
    if not times.field_times(source)[1:]:
        scripts.choose(case, ledger)

    # Obstacles that show before the mesh is made spare the user the wait for it.
    model = _check_settings(case, controls, solver, ledger)
    with dictionaries.without_functions(case), ledger.checking():
        inventory.check_constant(case, physics.passive_clouds(case), ledger)
    try:
        with activity("Gathering the mesh and the start fields"):
            time, solved, plain = _gather(preparation, controls)
            translate_fields(case, time, ledger)
    except (InputError, Postponed) as error:
        if isinstance(error, InputError):
            ledger.refuse(str(error))
        with dictionaries.without_functions(case):
            _translate_numerics(case, controls, solver, [], ledger)
        ledger.settle("The mesh and the start fields are still to be checked.")

    if names:  # a script may have changed any file
        controls = _controls(case, ledger)
        model = _check_settings(case, controls, solver, ledger)
    modelled = turbulence.field_names(model, solver.is_buoyant)
    heated = [NAME] if solver.is_buoyant else []
    watchers = outputs.watchers(case, ledger)
    transporters = scalars.transporters(case, version, ledger)
    carried = [entries.word("field", "s") for entries in transporters]
    function1.translate(case, time, [*modelled, *carried, *heated], ledger)
    for entries in transporters:
        with ledger.checking():
            scalars.check_timing(entries, float(time), controls, ledger)
    with dictionaries.without_functions(case):
        for path in inventory.check_constant(case, physics.passive_clouds(case), ledger):
            ledger.note(f"constant/{path.name} is no input of a solver, and was left out")
            path.unlink()
        inventory.check_fields(case, time, solver, carried, ledger)
        if not names and not solved:
            inventory.check_utilities(case, ledger)
        nu, law = models.translate(case, time, solver, model, ledger)
        solved_for = [name for name in (*modelled, *heated) if name not in ("nut", "alphat")]
        limits = _translate_numerics(case, controls, solver, solved_for, ledger)
        with ledger.checking():
            turbulence.require_fields(case, time, modelled)
        with ledger.checking():
            if not syntax.find(case / time, solver.pressure):
                raise InputError(f"{time}/{solver.pressure} is missing. Add it.")
            boundaries.check_patches(case, time, solved, ledger)
            ledger.note(*units.convert(case, *(f"{time}/{name}" for name in (*modelled, *heated))))
            present = [name for name in modelled if syntax.find(case / time, name)]
            mesh, start, meta = export(case, time, nu, present)
            boundaries.check_entries(case, time, solver.pressure, ledger)
            boundaries.check_exported(mesh, time, meta, ledger)
        ledger.settle()
        problem, _, _ = with_terms(case, time, mesh, start, meta, law)
        with activity("Reading the scalars"):
            described = meta | {"turbulence": model}
            scalars.translate(
                case, time, mesh, described, transporters, solver.reads_models, ledger
            )
    outputs.translate(case, mesh, watchers, ledger)
    rate = partial(numerics.courant_rate, problem)
    numerics.translate_controls(case, controls, solver, limits, rate, ledger)
    _keep(case, time, not plain, [solver.pressure, *modelled, *heated], target)


def import_case(source: Path, target: Path, as_is: bool = False, template: bool = False) -> Ledger:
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
    with tempfile.TemporaryDirectory(prefix="pydevprop-") as folder, ledger.checking():
        _import(source, Path(folder).resolve() / "case", target, template, ledger)
    ledger.settle()
    return ledger


def needs_preparation(case: Path) -> bool:
    """Whether a template's case takes more than blockMesh."""
    return bool(scripts.texts(case) or meshing.hinted_utilities(case))
