"""Small turbulent cases, with any model."""

import re

import numpy as np
from support import append_text, box, foam_file, meshed, replace_text, scalar_field, set_patch

from pydevprop.openfoam import templates, turbulence

DIMENSIONS = {
    "k": "0 2 -2 0 0",
    "epsilon": "0 2 -3 0 0",
    "omega": "0 0 -1 0 0",
    "nuTilda": "0 2 -1 0 0",
    "nut": "0 2 -1 0 0",
}
START = {"k": 6e-4, "epsilon": 7e-5, "omega": 1.3, "nuTilda": 4e-4, "nut": 0}
ZERO = "fixedValue; value uniform 0"
ON_WALLS = {
    "k": "kqRWallFunction",
    "epsilon": "epsilonWallFunction",
    "omega": "omegaWallFunction",
    "nuTilda": ZERO,
}
RESOLVED = {"k": "fixedValue; value uniform 1e-12", "nut": "nutLowReWallFunction"}
SIDES = "type inletOutlet; inletValue $internalField; value $internalField;"


def with_model(case, model, entries="", walls=None, inlet=None, scheme="limitedLinear 1", **start):
    """`walls` and `inlet` give other types for some fields. The inlet is called inlet or left."""
    kind = "LES" if model in turbulence.MODELS["LES"] else "RAS"
    if kind == "LES" and "delta " not in entries:
        entries += " delta cubeRootVol;"
    own = f"simulationType {kind}; {kind} {{ {kind}Model {model}; {entries} }}"
    foam_file(case / "constant/turbulenceProperties", own)
    names = turbulence.MODELS[kind][model]
    on_walls = ON_WALLS | {"nut": f"nut{'k' if names[1:] else 'USpalding'}WallFunction"}
    for name in DIMENSIONS:
        (case / "0" / name).unlink(missing_ok=True)
    for name in (*names, "nut"):
        others = "type calculated; value uniform 0;" if name == "nut" else SIDES
        at_inlet = (inlet or {}).get(name, "calculated" if name == "nut" else "fixedValue")
        patches = f"""".*" {{ {others} }}
            "inlet|left" {{ value $internalField; type {at_inlet}; }}
            wall {{ value $internalField; type {(on_walls | (walls or {}))[name]}; }}"""
        scalar_field(case, name, DIMENSIONS[name], (START | start)[name], patches)
    schemes = " ".join(f"div(phi,{name}) Gauss {scheme};" for name in names)
    append_text(
        case / "system/fvSchemes", f"divSchemes {{ {schemes} }} wallDist {{ method meshWave; }}"
    )
    solver = "solver PBiCGStab; preconditioner DILU; tolerance 1e-12; relTol 1e-4;"
    if not (case / "system/parameters").exists():  # a template has solvers of its own
        append_text(
            case / "system/fvSolution", f'solvers {{ "k|epsilon|omega|nuTilda" {{ {solver} }} }}'
        )
    return case


def square(folder, model, resolution=0.3, **options):
    templates.find("turbulent-square").write_case(folder, {"resolution": resolution})
    return with_model(folder, model, **options)


def channel(folder, model, cells=(16, 20, 12), size=(4, 2, 2), nu=1e-3, grading=4, **options):
    """Periodic, with a mean velocity of 1. Its cells are `grading` times thinner at the walls."""
    sides = dict.fromkeys(("left", "right", "back", "front"), "cyclic")
    box(folder, cells, size, nu, options.pop("time_step", 0.04), **sides)
    thinner = f"(1 ((1 1 {grading}) (1 1 {1 / grading})) 1)"
    replace_text(folder / "system/blockMeshDict", "Grading (1 1 1)", f"Grading {thinner}")
    drive = "type meanVelocityForce; selectionMode all; fields (U); Ubar (1 0 0);"
    foam_file(folder / "constant/fvOptions", f"drive {{ {drive} }}")
    schemes = "ddtSchemes { default backward; } divSchemes { div(phi,U) Gauss linear; }"
    append_text(folder / "system/fvSchemes", schemes)
    return with_model(folder, model, **options)


def eddies(mesh):
    """(cells, 3) a channel's start, with waves that soon break up."""
    x, y, z = mesh.points[: mesh.cells].T
    lengths = np.ptp(mesh.points[: mesh.cells], axis=0) + np.array([x.min(), 0, z.min()]) * 2
    x, z = 2 * np.pi * x / lengths[0], 2 * np.pi * z / lengths[2]
    inside = y * (2 - y)
    waves = [
        np.cos(2 * z) + np.sin(x + 3 * z + 4 * y),
        inside * (np.sin(2 * z + x) + np.cos(2 * x - z)),
        np.sin(x + 3 * y) + np.cos(2 * x + z),
    ]
    return np.outer(1.2 * inside**0.4, [1, 0, 0]) + 0.15 * (inside**0.5 * waves).T


def noisy_inlet(folder, model="kEqn"):
    box(folder, (24, 12, 1), nu=1e-3, time_step=0.02)
    noise = "referenceField uniform (1 0 0); fluctuationScale (0.1 0.05 0); alpha 0.2;"
    set_patch(
        folder, "left", f"type turbulentInlet; {noise} value uniform (1 0 0);", "type zeroGradient;"
    )
    return with_model(folder, model)


def airfoil(folder, angle=0.07, model="kOmegaSST"):
    """A Joukowski profile with a chord of about 1, at Re 1e6, in a far field ten chords away."""
    templates.find("turbulent-square").write_case(folder, {"reynolds": 1e6})
    turns = np.exp(0.5j * np.pi * np.arange(4))

    def point(place, z):
        return f"({place.real} {place.imag} {z})"

    rings = [(radius, z) for z in (0, 1) for radius in (1, 40)]
    vertices = [point(radius * turn, z) for radius, z in rings for turn in turns]
    blocks, edges, inner, outer = [], [], [], []
    for i, j in zip(range(4), (1, 2, 3, 0), strict=True):
        quad = (i, i + 4, j + 4, j)
        corners = " ".join(str(corner + layer) for layer in (0, 8) for corner in quad)
        blocks.append(f"hex ({corners}) (40 16 1) simpleGrading (200 1 1)")
        for ring, (radius, z) in enumerate(rings):
            edges.append(
                f"arc {4 * ring + i} {4 * ring + j} {point(radius * turns[i] * 1j**0.5, z)}"
            )
        inner.append(f"({i} {j} {j + 8} {i + 8})")
        outer.append(f"({i + 4} {j + 4} {j + 12} {i + 12})")
    patches = [
        f"{name} {{ type {kind}; faces ({' '.join(faces)}); }}"
        for name, kind, faces in (("wing", "wall", inner), ("inlet", "patch", outer))
    ]
    lists = {"vertices": vertices, "blocks": blocks, "edges": edges, "boundary": patches}
    body = "\n".join(f"{name} ({' '.join(items)});" for name, items in lists.items())
    foam_file(
        folder / "system/blockMeshDict", f"{body}\ndefaultPatch {{ name sides; type empty; }}"
    )
    append_text(folder / "system/controlDict", "writeFormat ascii; deltaT 0.004;")

    def mapped(found):
        x, y, z = map(float, found[1].split())
        circle = complex(x, y) - 0.07
        return point((circle + 0.85**2 / circle) / 3.45, z)

    path = meshed(folder) / "constant/polyMesh/points"
    path.write_text(re.sub(r"(?m)^\((\S+ \S+ \S+)\)$", mapped, path.read_text()))
    (folder / "system/blockMeshDict").unlink()
    stream = f"({np.cos(angle)} {np.sin(angle)} 0)"
    far = "freestreamValue $internalField; value $internalField;"
    on_p = f"inlet {{ type freestreamPressure; {far} }} wing {{ type zeroGradient; }}"
    scalar_field(folder, "p", "0 2 -2 0 0", 0, on_p)
    on_u = f"inlet {{ type freestreamVelocity; {far} }} wing {{ type noSlip; }}"
    on_u += " sides { type empty; }"
    body = f"dimensions [0 1 -1 0 0]; internalField uniform {stream}; boundaryField {{ {on_u} }}"
    foam_file(folder / "0/U", body, "volVectorField")
    inlet = dict.fromkeys(("k", "omega"), "freestream; freestreamValue $internalField")
    return with_model(folder, model, inlet=inlet, scheme="upwind", k=1e-4, omega=5)
