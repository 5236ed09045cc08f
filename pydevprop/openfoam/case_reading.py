"""Reads a study's case through OpenFOAM itself, and meshes it if need be."""

import json
import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import checksum, checksums, digest, scratch
from ..base.parsing import load_array
from ..base.parts import Part, is_cached
from ..base.tuning import LARGEST_COURANT
from ..mesh.mesh import Mesh
from ..mesh.operators import Operators
from ..mesh.pressure import hierarchy_for, is_large
from ..mesh.scales import find_walls
from ..physics.problem import TURBULENCE_PROPERTIES, Problem
from ..physics.rheology import Rheology
from . import (
    dictionaries,
    meshing,
    physics,
    programs,
    sources,
    syntax,
    terms,
    times,
    transport,
    turbulence,
    units,
    waveforms,
    zones,
)
from .case import HIERARCHY, Case, problem_of
from .dictionary import Dictionary
from .installation import SOLVER, key_of

RESULTS = re.compile(r"processors?\d.*|postProcessing|VTK|dynamicCode|log(\..*)?|.*\.foam")
SOLUTION_FILES = ("fvSchemes", "fvSolution")


def export(
    folder: Path, time: str, nu: float, modelled: Sequence[str] = ()
) -> tuple[Mesh, dict[str, np.ndarray], dict[str, Any]]:
    """The mesh; the velocity, pressure and controls from one time on; and a description.

    For the `modelled` fields of a turbulence model, the description has their `templates`, and in
    `varying_turbulence` each field and patch whose values vary in time.
    """
    options = ("-model", f"({' '.join(modelled)})") if modelled else ()
    try:
        programs.run(folder, SOLVER, "-export", "export", "-time", time, *options)
    except FoamError as error:
        words = re.sub(r"(?s)^.*?FOAM FATAL[^\n]*\n", "", str(error))
        raise InputError(f"The case cannot be used. {words}") from error
    meta = json.loads((folder / "export/case.json").read_text()) | {"nu": nu}
    arrays = {path.stem: load_array(path) for path in (folder / "export").glob("*.npy")}
    if modelled:
        written = folder / "export/model"
        meta["templates"] = {name: syntax.read_text(written / name) for name in modelled}
        lines = syntax.read_text(written / "varying.txt").splitlines()
        meta["varying_turbulence"] = [line.split() for line in lines]
    shutil.rmtree(folder / "export")
    mesh = Mesh.load(arrays, meta)
    velocity = arrays["velocity"].reshape(-1, 3)[:, mesh.axes]
    pressure = arrays["pressure"]
    for name, values in (("U", velocity), ("p", pressure)):
        if not np.isfinite(values).all():
            raise InputError(
                f"{time}/{name} holds values that are not finite. Use an earlier time."
            )
    controls = mesh.controls.join(
        velocity=velocity[mesh.cells : mesh.velocity_nodes],
        pressure=pressure[mesh.open_nodes],
        nu=meta["nu"],
    )
    fields = {
        "velocity": velocity[: mesh.cells],
        "pressure": pressure[: mesh.cells],
        "controls": controls,
    }
    varying = [p for p in mesh.with_role("fixed", "open") if p.name in meta["varying"]]
    if varying:
        targets = [("U" if patch.role == "fixed" else "p", patch) for patch in varying]
        probe = waveforms.Probe(folder, time, mesh, targets)
        own = probe.waveform(arrays["turns"], meta["end_time"], meta["time_step"])
        waveform = waveforms.of_controls(own, probe, controls)
        fields |= waveform.arrays() | {"controls": waveforms.standing_for(waveform, mesh)}
        meta |= {"period": waveform.period, "varying": meta["varying"] * waveform.varies}
    for patch, wall in zip(meta["patches"], find_walls(mesh, fields["controls"]), strict=True):
        patch["wall"] = wall
    return Mesh.load(arrays, meta), fields, meta


def with_terms(
    folder: Path,
    time: str,
    mesh: Mesh,
    fields: dict[str, np.ndarray],
    meta: dict[str, Any],
    law: Rheology | None,
) -> tuple[Problem, dict[str, np.ndarray], dict[str, Any]]:
    """The problem of what `export` gave; and the fields and the description that its part keeps."""
    texts = {name: dictionaries.expand(folder, f"system/{name}") for name in SOLUTION_FILES}
    for kind in (sources, zones):
        if entries := kind.supported(folder):
            texts[kind.DICTIONARY] = entries.file_text(kind.DICTIONARY)
    fluid = (
        transport.buoyant_fluid(folder, meta["nu"]) if physics.is_buoyant(folder, time) else None
    )
    templates = meta.get("templates", {})
    found = terms.find(folder, time, mesh, texts, law, fluid, templates)
    if fluid:
        texts["fvSchemes"] += terms.bounded_convection(found)
    mesh, fields = terms.with_parameters(mesh, fields | found.arrays, found.parameters)
    meta = meta | {"terms": found.facts, "parameters": list(mesh.parameters.items())}
    problem = problem_of(mesh, fields, meta, texts, templates)
    terms.refuse_combinations(problem)
    for term in problem.terms:
        term.adjust(fields["controls"])
    if buoyancy := problem.buoyancy:  # it has p_rgh so far
        centres = mesh.position[: mesh.cells]
        lightness = buoyancy.fluid.expansion * (buoyancy.start - buoyancy.fluid.reference)
        pressure = fields["pressure"] - lightness * buoyancy.potential(centres)
        level = pressure[mesh.reference_cell] if mesh.reference_cell >= 0 else 0
        fields["pressure"] = pressure - level
    return problem, fields, meta


def _ensure_mesh(folder: Path, time: str) -> str:
    """Returns where the mesh came from."""
    if found := times.mesh_folders(folder, time):
        times.adopt_mesh(folder, time, folder)
        return f"{found[-1].name}/polyMesh"
    if pending := meshing.hinted_utilities(folder):
        raise InputError(
            f"case/ has no mesh, and a dictionary for {pending[0]}. Prepare it with "
            "'pydevprop foam', or make a new study of it with --case."
        )
    meshing.block_mesh(folder)
    return "system/blockMeshDict"


def _time_limits(controls: Dictionary) -> dict[str, float | None]:
    if not controls.switch("adjustTimeStep"):
        return {"courant_limit": None, "longest_step": None}
    limit = min(controls.number("maxCo", 1), LARGEST_COURANT)
    if not limit > 0:
        raise InputError("system/controlDict, maxCo: it must be positive.")
    return {"courant_limit": limit, "longest_step": controls.number("maxDeltaT", 0) or None}


def _inputs(source: Path) -> list[Path]:
    """What a case holds, apart from results that no run would start from."""
    used = [path for path in sorted(source.iterdir()) if not RESULTS.fullmatch(path.name)]
    # Of many times, a run can start from the first, from the last or from one that is named.
    folders = times.time_folders(source)
    named = re.findall(
        r"startTime\s+([\d.e+-]+)\s*;", (source / "system/controlDict").read_text("latin-1")
    )
    starts = times.field_times(source)
    kept = {*starts[:1], *starts[-1:], *(t for t in starts if float(t) in map(float, named))}
    used = [
        path
        for path in used
        if path not in folders or path.name in kept or (path / "polyMesh").exists()
    ]
    return used


def content_digest(source: Path) -> str:
    return digest({p.name: checksums(p) if p.is_dir() else checksum(p) for p in _inputs(source)})


def prepare(source: Path, cache: Path) -> Case:
    """Read a case from a copy. The result is cached by the content of its files."""
    if not (source / "system/controlDict").is_file():
        raise InputError(f"{source} has no system/controlDict. Make a study with 'pydevprop init'.")
    content = content_digest(source)
    used = {path.name for path in _inputs(source)}
    part = Part(cache / f"case-{key_of('case', content)}")
    if is_cached(part.path):
        return Case(part)
    with scratch(cache) as outer:
        folder = outer / "case"
        shutil.copytree(
            source,
            folder,
            ignore=lambda at, names: set(names) - used if Path(at) == source else (),
        )
        for path in (folder, *folder.rglob("*")):
            path.chmod(path.stat().st_mode | 0o200)
        with dictionaries.without_functions(folder):
            units.convert(folder, "system/controlDict", "constant/transportProperties")
            controls = dictionaries.load(folder, "system/controlDict")
            time = times.start_time(times.field_times(folder), controls)
            units.convert(folder, *physics.SOURCE_FILES)
            physics.refuse_unsupported(folder, time)
            law = transport.law_of(folder)
            model = turbulence.read_model(folder)
            modelled = turbulence.field_names(model, physics.is_buoyant(folder, time))
            units.convert(folder, *(f"{time}/{name}" for name in ("U", "p", "p_rgh", *modelled)))
            turbulence.require_fields(folder, time, modelled)
            origin = _ensure_mesh(folder, time)
            nu = law.own_nu if law else transport.nu_of(folder, transport.FILES[:1])[1]
            if not nu > 0:
                raise InputError("constant/transportProperties: nu must be positive.")
            mesh, fields, meta = export(folder, time, nu, modelled)
            meshing.require_size(mesh.cells)
            problem, fields, meta = with_terms(folder, time, mesh, fields, meta, law)
        templates = meta.pop("templates", {})
        meta |= {"content": content, "time": time, "mesh_from": origin, **_time_limits(controls)}
        texts = dict(problem.dictionaries)
        if model:
            turbulence.write_model(folder, model)
            texts[TURBULENCE_PROPERTIES] = (folder / turbulence.PROPERTIES).read_text()
            meta["turbulence"] = {"model": turbulence.name_of(model), "fields": list(templates)}
        problem = replace(problem, dictionaries=texts)

        def add_files(target: Path) -> None:
            case = target / "case"
            shutil.copytree(folder / "constant/polyMesh", case / "constant/polyMesh")
            transport.write(case, nu)
            problem.write(case)
            for name, text in templates.items():
                (target / f"turbulence.{name}").write_text(text)

        arrays = {name: getattr(mesh, name) for name in Mesh.array_names()} | fields
        if is_large(mesh):
            hierarchy = hierarchy_for(Operators(mesh))
            arrays |= {HIERARCHY + name: values for name, values in hierarchy.items()}
        return Case(Part.write(part.path, arrays, meta, add_files))
