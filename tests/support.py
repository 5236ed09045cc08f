"""Small cases and helpers that several tests and the benchmarks use."""

import functools
import io
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from pydevprop import InputError, Study
from pydevprop.api.contents import Contents
from pydevprop.base.files import checksums
from pydevprop.cli.main import main
from pydevprop.linalg import multigrid
from pydevprop.mesh import pressure
from pydevprop.openfoam import fields, output, programs, templates, transport
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.installation import installation
from pydevprop.openfoam.piso import Piso, Start
from pydevprop.reduced import held_out
from pydevprop.solver import shares
from pydevprop.study import settings, training
from pydevprop.study.flows import study_flows

ROOT = Path(__file__).parent.parent
COARSE = {
    "resolution": 0.5,
    "inputs": {},
    "validate.steps": 40,
    "conditions.spin22.boundary.cylinder.omega": "pi/8",
    "conditions.wobble.boundary.cylinder.omega": "0.3*sin(0.5*t)",
}
TINY = {
    "resolution": 0.25,
    "inputs": {},
    "reference.spin_up": 8,
    "reference.duration": 3,
    "propagator.accuracy": 0.25,
    "validate.steps": 10,
    "predict.duration": 3,
}
NO_KERNELS = {"propagator.kernel": "none"}
KERNELS = {"propagator.kernel": "compact"}
DUCT = NO_KERNELS | {
    "inputs": {"speed": [0.7, 1.3]},
    "reduced.boundary.left.velocity": ["speed", 0, 0],
    "control.observe": ["cd"],
    "control.reward": "-mean_cd",
}
PROBE = [3.0, 0.5, 0.0]
CONDITION = {"boundary": {"inlet": {"velocity": ["speed", 0, 0]}, "cylinder": {"omega": "spin"}}}
INFLOW = {"inlet": {"velocity": (1.2, 0, 0)}}


def command(*words, python=sys.executable, **options):
    """In a process of its own, which takes seconds to start. Prefer `call`."""
    arguments = [python, "-m", "pydevprop", *map(str, words)]
    return subprocess.run(arguments, capture_output=True, text=True, **options)


def call(*words):
    """Like `command`, in this process."""
    words = list(map(str, words))
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        status = main(words)
    return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())


@functools.lru_cache(4)
def contents_of(database):
    """What is in a database's folder, for tests that need its mesh, recordings or kernels."""
    return Contents.open(database.path)


def parts(study, kind=""):
    """The names of those in its database."""
    return {path.name for path in (study.path / "database").glob(f"{kind}*-*")}


def train_briefly(monkeypatch, cycles):
    monkeypatch.setattr(training, "TRAINING_CYCLES", cycles)
    monkeypatch.setattr(training, "MOST_REFINEMENTS", 0)
    monkeypatch.setattr(held_out, "CHECK_CYCLES", cycles)
    monkeypatch.setattr(held_out, "MOST_CYCLES", cycles + cycles % held_out.LOOK_CYCLES)


def take_as_large(patch):
    patch.setattr(pressure, "MOST_FACTORED", {2: 0, 3: 0})
    patch.setattr(multigrid, "SHORTEST_STRIPE", 1)
    patch.setattr(multigrid, "COARSEST", 10)
    patch.setattr(shares, "CELLS_FOR_A_THREAD", 100)


def settings_of(study):
    return settings.read(study.path)


def replace_text(path, old, new):
    text = path.read_text()
    assert old in text, f"{old!r} is not in {path}"
    path.write_text(text.replace(old, new))


def configure(study, **sections):
    path = study.path / "study.toml"
    document = tomlkit.parse(path.read_text()).unwrap()
    for section, values in sections.items():
        document.setdefault(section, {}).update(values)
    path.write_text(tomlkit.dumps(document))


def stored_arrays(study):
    """The checksum of every array in a study's database."""
    return {
        name: value
        for name, value in checksums(study.path / "database").items()
        if name.endswith(".npy")
    }


def foam_file(path, body, kind="dictionary"):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"FoamFile\n{{\nversion 2.0;\nformat ascii;\nclass {kind};\nobject {path.name};\n}}\n"
    path.write_text(f"{header}\n{body}\n")


_SIDES = {
    "left": "(0 4 7 3)",
    "right": "(1 2 6 5)",
    "bottom": "(0 1 5 4)",
    "top": "(3 7 6 2)",
    "back": "(0 3 2 1)",
    "front": "(4 5 6 7)",
}
_OPPOSITE = dict(zip(_SIDES, ("right", "left", "top", "bottom", "front", "back"), strict=True))
_KINDS = {  # the mesh's type, then U's and p's entries
    "in": ("patch", "type fixedValue; value uniform (1 0 0);", "type zeroGradient;"),
    "out": ("patch", "type zeroGradient;", "type fixedValue; value uniform 0;"),
    "wall": ("wall", "type noSlip;", "type zeroGradient;"),
    "lid": ("wall", "type fixedValue; value uniform (1 0 0);", "type zeroGradient;"),
    "slip": ("patch", "type slip;", "type zeroGradient;"),
    **{
        name: (name, f"type {name};", f"type {name};")
        for name in ("cyclic", "empty", "symmetry", "symmetryPlane", "wedge")
    },
}


def box(
    folder, cells=(12, 6, 1), size=(2, 1, 1), nu=0.05, time_step=0.05, start="(1 0 0)", **sides
):
    """A case on a box. By default it is a channel from left to right."""
    sides = {
        "left": "in",
        "right": "out",
        "bottom": "wall",
        "top": "wall",
        "back": "empty",
        "front": "empty",
    } | sides
    corners = (
        np.array(
            [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
        )
        * size
    )
    patches = "\n".join(
        f"{side} {{ type {_KINDS[kind][0]}; faces ({_SIDES[side]}); "
        + (f"neighbourPatch {_OPPOSITE[side]}; }}" if kind == "cyclic" else "}")
        for side, kind in sides.items()
    )
    points = " ".join(f"({x} {y} {z})" for x, y, z in corners)
    block = f"hex (0 1 2 3 4 5 6 7) ({' '.join(map(str, cells))}) simpleGrading (1 1 1)"
    foam_file(
        folder / "system/blockMeshDict",
        f"vertices ({points});\nblocks ({block});\nboundary (\n{patches}\n);",
    )
    for index, name, kind, head in (
        (1, "U", "volVectorField", f"dimensions [0 1 -1 0 0 0 0];\ninternalField uniform {start};"),
        (2, "p", "volScalarField", "dimensions [0 2 -2 0 0 0 0];\ninternalField uniform 0;"),
    ):
        entries = "\n".join(
            f"    {side} {{ {_KINDS[role][index]} }}" for side, role in sides.items()
        )
        foam_file(folder / "0" / name, f"{head}\nboundaryField\n{{\n{entries}\n}}", kind)
    for name in ("system/fvSchemes", "system/fvSolution", "constant/turbulenceProperties"):
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(templates.FOLDER / "cylinder/case" / name, folder / name)
    replace_text(
        folder / "system/fvSolution", "nCorrectors 2;", "nCorrectors 2; pRefCell 0; pRefValue 0;"
    )
    transport.write(folder, nu)
    fields.write_dictionary(
        folder / "system/controlDict", fields.control_entries(time_step, 10 * time_step, 10)
    )
    return folder


def set_patch(case, patch, velocity, pressure):
    for name, entries in (("U", velocity), ("p", pressure)):
        lines = (case / "0" / name).read_text().splitlines()
        edited = [f"{patch} {{ {entries} }}" if f" {patch} {{" in line else line for line in lines]
        (case / "0" / name).write_text("\n".join(edited))


def scalar_field(case, name, dimensions, start, patches):
    body = f"dimensions [{dimensions}]; internalField uniform {start};"
    boundary = f'boundaryField {{\n#includeEtc "caseDicts/setConstraintTypes"\n{patches} }}'
    foam_file(case / "0" / name, f"{body}\n{boundary}", "volScalarField")


def with_k_epsilon(case):
    """Make a box's channel turbulent. Its fields name the walls by their group."""
    model = "simulationType RAS; RAS { RASModel kEpsilon; }"
    foam_file(case / "constant/turbulenceProperties", model)
    ends = 'left { type fixedValue; value $internalField; } ".*" { type zeroGradient; }'
    computed = '".*" { type calculated; value uniform 0; }'
    for name, dimensions, start, law, others in (
        ("k", "0 2 -2 0 0", 0.004, "kqR", ends),
        ("epsilon", "0 2 -3 0 0", 0.0004, "epsilon", ends),
        ("nut", "0 2 -1 0 0", 0, "nutk", computed),
    ):
        walls = f"wall {{ type {law}WallFunction; value uniform {start}; }}"
        scalar_field(case, name, dimensions, start, f"{walls} {others}")
    schemes = " ".join(f"div(phi,{name}) Gauss upwind;" for name in ("k", "epsilon", "T"))
    append_text(case / "system/fvSchemes", f"divSchemes {{ {schemes} }}")
    solver = "solver PBiCGStab; preconditioner DILU; tolerance 1e-10; relTol 0;"
    append_text(case / "system/fvSolution", f'solvers {{ "(k|epsilon|T)" {{ {solver} }} }}')
    return case


def extruded_cylinder(folder, resolution, layers, span):
    """The cylinder case in three dimensions, cyclic along its span."""
    templates.find("cylinder").write_case(
        folder, {"resolution": resolution, "upstream": 8, "downstream": 16, "half_width": 8}
    )
    path = folder / "system/blockMeshDict"
    text = path.read_text().replace(" 1) simpleGrading", f" {layers}) simpleGrading")
    text = (
        text.replace(" -0.5)", " 0)")
        .replace(" 0.5)", f" {span})")
        .replace("defaultPatch { name frontAndBack; type empty; }", "")
    )
    quads = [
        line.split("(")[1].split(")")[0].split() for line in text.splitlines() if "hex (" in line
    ]
    ends = ""
    for name, other, first in (("back", "front", 0), ("front", "back", 4)):
        faces = " ".join(f"({' '.join(quad[first : first + 4])})" for quad in quads)
        ends += f"    {name} {{ type cyclic; neighbourPatch {other}; faces ({faces}); }}\n"
    path.write_text(text.replace("boundary\n(\n", "boundary\n(\n" + ends))
    return folder


def bring(case, tmp_path, **options):
    """Import a case, check that it is left as it was, and return the study's pisoFoam."""
    before = checksums(case)
    try:
        return study_flows(settings_of(Study.init(tmp_path / "study", case=case, **options))).piso
    finally:
        assert checksums(case) == before


def flow(piso, steps=40, time_step=0.05):
    """The velocity some steps after the case's start."""
    start = Start(piso.case.part["velocity"], piso.case.part["pressure"])
    return piso.run("test", start, piso.case.controls, time_step, steps, steps).end.velocity


def refusal(case, tmp_path, pattern):
    """A refusal is short, names its cause, and leaves no study behind."""
    with pytest.raises(InputError, match=pattern) as caught:
        bring(case, tmp_path)
    assert len(str(caught.value).splitlines()) < 14
    assert not (tmp_path / "study").exists()


def loads_of(database, velocity, pressure, controls):
    """(walls, 4, 3) from given fields."""
    readout = contents_of(database).predictor.monitors.readout
    return readout.layout.view(readout(velocity, pressure, controls), "loads")


def append_text(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


def allrun(case, *lines, name="Allrun"):
    head = ["#!/bin/sh", 'cd "${0%/*}" || exit', ". ${WM_PROJECT_DIR:?}/bin/tools/RunFunctions"]
    (case / name).write_text("\n".join([*head, *lines, ""]))


def tutorial(name):
    return installation().root / "tutorials" / name


def meshed(folder):
    programs.run(folder, "blockMesh")
    return folder


def transformed_cylinder(folder, resolution):
    """The cylinder at 1/100 of its size, in the x-z plane, renumbered, with other patch names."""
    templates.find("cylinder").write_case(folder, {"resolution": resolution})
    for name in ("0/U", "0/p", "system/blockMeshDict"):
        for old, new in (("inlet", "upstream"), ("outlet", "downstream_end"), ("cylinder", "rod")):
            replace_text(folder / name, f"{old} {{", f"{new} {{")
    programs.run(meshed(folder), "transformPoints", "-rotate-x", "90", "-scale", "0.01")
    programs.run(folder, "renumberMesh", "-overwrite")
    replace_text(folder / "system/controlDict", "0.01/", "0.0001/")
    replace_text(folder / "constant/transportProperties", "2.0/", "0.02/")
    return folder


def prism_cylinder(folder, resolution):
    """The cylinder with each cell split into two triangular prisms, read from a Gmsh file."""
    templates.find("cylinder").write_case(folder, {"resolution": resolution})
    grid = output.read_grid(prepare(folder, folder.parent / "hexahedra"))
    plane = grid.slice("z").triangulate().clean(tolerance=1e-5)
    flat, triangles = plane.points[:, :2].astype(float), plane.regular_faces + 1
    a, b, c = (flat[triangles[:, i] - 1] for i in range(3))
    clockwise = (b - a)[:, 0] * (c - a)[:, 1] < (b - a)[:, 1] * (c - a)[:, 0]
    triangles[clockwise] = triangles[clockwise, ::-1]
    count, names = len(flat), ["inlet", "outlet", "cylinder", "sides", "frontAndBack"]
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, uses = np.unique(edges, axis=0, return_counts=True)
    elements = []
    for i, j in edges[uses == 1]:
        x, y = (flat[i - 1] + flat[j - 1]) / 2
        patch = 1 if x < -19.99 else 2 if x > 29.99 else 3 if abs(y) < 2 else 4
        elements.append((3, 2, patch, patch, i, j, j + count, i + count))
    elements += [(2, 2, 5, 5, *(t + shift)) for t in triangles for shift in (0, count)]
    elements += [(6, 2, 6, 6, *t, *(t + count)) for t in triangles]
    sections = {
        "PhysicalNames": [*(f'2 {i} "{name}"' for i, name in enumerate(names, 1)), '3 6 "fluid"'],
        "Nodes": [
            f"{i + 1} {flat[i % count, 0]} {flat[i % count, 1]} {i // count - 0.5}"
            for i in range(2 * count)
        ],
        "Elements": [" ".join(map(str, (i, *element))) for i, element in enumerate(elements, 1)],
    }
    text = "".join(
        f"${name}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{name}\n"
        for name, rows in sections.items()
    )
    (folder / "mesh.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + text)
    programs.run(folder, "gmshToFoam", str(folder / "mesh.msh"))
    path = folder / "constant/polyMesh/boundary"
    text = path.read_text(errors="replace")
    for name, kind in (("cylinder", "wall"), ("sides", "symmetry"), ("frontAndBack", "empty")):
        text = re.sub(rf"({name}\s*\{{\s*type\s+)patch", rf"\g<1>{kind}", text)
    path.write_text(text)
    (folder / "system/blockMeshDict").unlink()
    return folder


def one_step_errors(study, spec, lead=3, method="split"):
    """E_pred of one step, with the propagator and without, against pisoFoam.

    The start holds the deviation that `lead` steps under the condition `spec` have built up.
    """
    database = study.build()
    case, series = contents_of(database).case, contents_of(database).predictor.simulator.first
    piso, cells = Piso(case, study.path / "work/runs"), case.mesh.cells
    controls, count = (
        contents_of(database).member(spec).condition.at(0.0),
        round(database.step / case.time_step),
    )
    first = Start(series.velocity[0, :cells], series.pressure[0])
    moved, plain = (
        piso.run("lead", first, c, case.time_step, lead * count, count).end
        for c in (controls, series.controls)
    )
    start = first.velocity + moved.velocity - plain.velocity
    exact = piso.run(
        "step", Start(start, first.pressure), controls, case.time_step, count, count
    ).end.velocity
    ours = database.predict(
        database.step, **spec, start=case.mesh.expand(start), method=method
    ).velocity[1][:, case.mesh.axes]
    return tuple(
        float(case.mesh.relative_error(u, exact))
        for u in (ours, series.velocity[series.stride, :cells])
    )


def example(name, *arguments):
    """Run one as a user would. Returns its variables."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name))
