"""Small cases with one piece of physics each, and an unsteady condition that changes it."""

import re
from functools import partial, reduce

from support import append_text, box, foam_file, meshed, replace_text, scalar_field, set_patch

from pydevprop.openfoam import programs, templates

CHANNEL = {"cells": (24, 12, 1), "time_step": 0.02}
WAKE = {"resolution": 0.3, "upstream": 8, "downstream": 16, "half_width": 8, "reynolds": 150}
PULSE = "1.2 + 0.3*sin(3*t)"
PULSING = {"boundary.left.velocity": [PULSE, 0, 0]}
ZONE = "selectionMode cellZone; cellZone block;"
GRADIENT = "type zeroGradient;"
AT_REST = "value uniform (0 0 0);"
LAWS = {
    "powerLaw": "k 0.04; n 0.6; nuMin 0.001; nuMax 0.2;",
    "CrossPowerLaw": "nu0 0.1; nuInf 0.01; m 0.5; n 1;",
    "BirdCarreau": "nu0 0.1; nuInf 0.01; k 1; n 0.4;",
    "Casson": "m 0.02; tau0 0.02; nuMin 0.02; nuMax 0.2;",
    "HerschelBulkley": "nu0 0.2; tau0 0.05; k 0.03; n 0.8;",
}


def nested(changes):
    """A condition's table, from its dotted keys."""
    table = {}
    for key, value in changes.items():
        *path, last = key.split(".")
        reduce(lambda inner, name: inner.setdefault(name, {}), path, table)[last] = value
    return table


def channel(folder, **options):
    return box(folder, **CHANNEL | options)


def with_zone(case, corners="(0.75 -1 -1) (1.25 0.5 2)"):
    cells = f"name cells; type cellSet; action new; source boxToCell; box {corners};"
    zone = "name block; type cellZoneSet; action new; source setToCellZone; set cells;"
    foam_file(case / "system/topoSetDict", f"actions ({{ {cells} }} {{ {zone} }});")
    programs.run(meshed(case), "topoSet")
    return case


def source(entries, folder, scale=1.5, **zone):
    case = with_zone(channel(folder), **zone)
    foam_file(case / "constant/fvOptions", f"own {{ {entries} }}")
    return case, PULSING | {"sources.own.scale": scale}


def porosity(law):
    return f"type explicitPorositySource; explicitPorositySourceCoeffs {{ {ZONE} {law} }}"


def axes(e1="(1 0 0)"):
    return f"coordinateSystem {{ origin (0 0 0); rotation {{ type axes; e1 {e1}; e3 (0 0 1); }} }}"


def darcy(d, f="(0 0 0)", e1="(1 0 0)"):
    return porosity(f"type DarcyForchheimer; d {d}; f {f}; {axes(e1)}")


def disk(variant):
    return (
        f"type actuationDiskSource; {ZONE} variant {variant}; diskArea 0.5; diskDir (1 0 0); "
        "Cp 0.386; Ct 0.58; upstreamPoint (0.3 0.3 0.5);"
    )


def periodic(folder, **options):
    return with_zone(channel(folder, left="cyclic", right="cyclic", **options))


def drive(folder):
    case = periodic(folder)
    own = "type meanVelocityForce; selectionMode all; fields (U); Ubar (1 0 0);"
    foam_file(case / "constant/fvOptions", f"own {{ {own} }} block {{ {darcy('(90 90 90)')} }}")
    return case, {"sources.own.velocity": 1.3, "boundary.top.velocity": ["sin(3*t)", 0, 0]}


def jump(entries, folder):
    case = periodic(folder)
    push = "type vectorSemiImplicitSource; volumeMode specific; sources { U ((2 0 0) 0); }"
    foam_file(case / "constant/fvOptions", f"push {{ {push} {ZONE} }}")
    for side in ("left", "right"):
        own = f"{entries} patchType cyclic; jump uniform 0; value uniform 0;"
        set_patch(case, side, "type cyclic;", own)
    return case, {"sources.left.scale": 1.4, "sources.push.scale": "1 + sin(3*t)"}


def fan_at_opening(folder):
    case = channel(folder, left="out")
    fan = "type fanPressure; direction in; fanCurve table ((0 4) (1 3) (2 0)); p0 uniform 0;"
    inflow = "type pressureInletOutletVelocity; value uniform (1 0 0);"
    set_patch(case, "left", inflow, f"{fan} value uniform 0;")
    return case, {"sources.left.scale": 1.4, "boundary.right.pressure": "0.5*sin(3*t)"}


def pressure_inlet(folder):
    case = channel(folder, left="out")
    given = "type totalPressure; p0 uniform 2; value uniform 2;"
    set_patch(case, "left", "type pressureInletVelocity; value uniform (1 0 0);", given)
    return case, {"boundary.left.pressure": "2.5 + sin(3*t)"}


def flow_rate_outlet(folder):
    case = channel(folder, top="out")
    outlet = f"type flowRateOutletVelocity; volumetricFlowRate 0.4; {AT_REST}"
    set_patch(case, "right", outlet, GRADIENT)
    return case, PULSING | {"boundary.right.flow_rate": "0.55 + 0.1*sin(3*t)"}


def advective(folder):
    case = channel(folder)
    outlet = "type advective; value uniform (1 0 0);"
    set_patch(case, "right", outlet, "type fixedValue; value uniform 0;")
    return case, {"boundary.left.velocity": [PULSE, "0.5*sin(3*t)", 0]}


def mapped(folder):
    case = channel(folder)
    sampled = "type mappedPatch; sampleMode nearestCell; offsetMode uniform; offset (0.8 0 0);"
    replace_text(case / "system/blockMeshDict", "left { type patch;", f"left {{ {sampled}")
    own = "setAverage true; average (1 0 0); interpolationScheme cell; value uniform (1 0 0);"
    set_patch(case, "left", f"type mapped; {own}", GRADIENT)
    return case, {"boundary.left.flow_rate": 1.3, "boundary.top.velocity": ["sin(3*t)", 0, 0]}


def mapped_in_time(folder):
    case = channel(folder)
    set_patch(case, "left", "type timeVaryingMappedFixedValue; mapMethod nearest;", GRADIENT)
    data = case / "constant/boundaryData/left"
    for time, speeds in ((0, (1, 1)), (1, (0.5, 2)), (2, (1, 1)), (100, (1, 1))):
        (data / str(time)).mkdir(parents=True)
        (data / f"{time}/U").write_text("2 (({} 0 0) ({} 0 0))".format(*speeds))
    (data / "points").write_text("2 ((0 0.25 0.5) (0 0.75 0.5))")
    return case, {"nu": 0.04}


def with_law(case, law, constants):
    entries = f"transportModel {law}; {law}Coeffs {{ {constants} }}"
    foam_file(case / "constant/transportProperties", entries)
    return case


def viscosity(law, folder):
    return with_law(channel(folder), law, LAWS[law]), PULSING


def as_wedge(case, inner=0.0):
    """Turns a box of height 1 about the x axis, by 2 degrees."""
    path = case / "system/blockMeshDict"
    text = path.read_text()
    length = text.split("(")[3].split()[0]
    corners = [(0, inner), (length, inner), (length, inner + 1), (0, inner + 1)]
    points = " ".join(f"({x} {r} {z * r})" for z in (-0.017455, 0.017455) for x, r in corners)
    text = (
        f"{text.partition('vertices')[0]}vertices ({points});\nblocks{text.partition('blocks')[2]}"
    )
    if not inner:
        text = text.replace("bottom { type symmetry;", "bottom { type empty;") + "mergeType points;"
        set_patch(case, "bottom", "type empty;", "type empty;")
    path.write_text(text)
    return case


def pipe(folder, **options):
    return as_wedge(channel(folder, bottom="symmetry", back="wedge", front="wedge", **options))


def swirling_pipe(folder):
    return pipe(folder), {"boundary.left.velocity": [PULSE, "-2*z", "2*y"]}


def sector(folder, cells=(12, 16, 1)):
    """A quarter of an annulus, with a radial stream and an inner wall that turns."""
    case = channel(folder, cells=cells, start="(0 0 0)", bottom="cyclic", top="cyclic")
    path = case / "system/blockMeshDict"
    head, _, rest = path.read_text().partition("vertices")
    points = " ".join(f"({x} {z})" for z in "01" for x in ("1 0", "2 0", "0 2", "0 1"))
    arcs = " ".join(
        f"arc {a} {b} origin (0 0 {a // 4})" for a, b in ((0, 3), (1, 2), (4, 7), (5, 6))
    )
    turn = "type cyclic; transform rotational; rotationAxis (0 0 1); rotationCentre (0 0 0);"
    rest = rest.partition("\n")[2].replace("type cyclic;", turn)
    path.write_text(f"{head}vertices ({points});\nedges ({arcs});\n{rest}")
    set_patch(case, "left", "type surfaceNormalFixedValue; refValue uniform -1;", GRADIENT)
    blowing = "(1.2 + 0.3*sin(3*t) + 0.5*sin(4*atan2(y, x)))"
    return case, {"boundary.left.velocity": [f"{blowing}*x - y", f"{blowing}*y + x", 0]}


def template(name, values, condition, folder):
    templates.find(name).write_case(folder, values)
    return folder, condition


def wake(folder):
    templates.find("cylinder").write_case(folder, WAKE)
    return folder


def thinning_wake(folder):
    case = with_law(wake(folder), "BirdCarreau", "nu0 0.012; nuInf 0.003; k 4; n 0.5;")
    return case, {"boundary.inlet.velocity": [1.15, 0, 0]}


def porous_wake(folder):
    """A porous block sheds vortices."""
    options = {"cells": (50, 20, 1), "size": (6, 2, 1), "nu": 0.004, "time_step": 0.01}
    case = channel(folder, top="slip", bottom="slip", **options)
    foam_file(case / "constant/fvOptions", f"own {{ {darcy('(5000 5000 5000)')} }}")
    return with_zone(case, "(0.8 0.7 -1) (1.2 1.2 2)"), {"sources.own.scale": 1.5}


def far_field(kind, folder):
    """The cylinder, with a far field four diameters away."""
    wake(folder)
    joined = "name far; patchInfo { type patch; } constructFrom patches;"
    joined += " patches (inlet outlet top bottom sides);"
    foam_file(folder / "system/createPatchDict", f"pointSync false; patches ({{ {joined} }});")
    programs.run(meshed(folder), "createPatch", "-overwrite")
    for name in ("blockMeshDict", "createPatchDict"):
        (folder / "system" / name).unlink()
    free = "freestreamValue $internalField; value $internalField;"
    for name, own in (("U", kind), ("p", "freestreamPressure")):
        path = folder / "0" / name
        far = f"far {{ type {own}; {free} }}"
        path.write_text(re.sub(r"inlet .*\n.*outlet .*", far, path.read_text()))
    return folder, {"boundary.far.velocity": [1.15, 0.2, 0]}


def heated_box(folder, rayleigh, **options):
    """Between a hot left wall and a cold right one, with the numbers of the heated cavity."""
    case = box(folder.with_name("box"), start="(0 0 0)", left="wall", right="wall", **options)
    templates.find("heated-cavity").write_case(folder, {"rayleigh": rayleigh})
    (case / "system/blockMeshDict").replace(folder / "system/blockMeshDict")
    walls = "left { type fixedValue; value uniform 300.5; } "
    walls += "right { type fixedValue; value uniform 299.5; }"
    scalar_field(folder, "T", "0 0 0 1 0", 300, f"wall {{ {GRADIENT} }} {walls}")
    return folder


def buoyancy(folder):
    case = heated_box(folder, 2e4, cells=(16, 16, 1), size=(1, 1, 1))
    heater = "type scalarSemiImplicitSource; volumeMode specific; sources { T (0.02 0); }"
    foam_file(case / "constant/fvOptions", f"heater {{ {heater} {ZONE} }}")
    append_text(case / "system/controlDict", "deltaT 0.05;")
    hot = {"scalars.T.boundary.left.value": "300.8 + 0.2*sin(t)"}
    return with_zone(case, "(0.3 0 0) (0.6 0.3 1)"), hot | {"sources.heater.scale": 2}


def ventilated(folder):
    """Warm air leaves far from hRef, so backflow would change the outlet's pressure by much."""
    case = heated_box(folder, 2e4, cells=(16, 8, 1), size=(2, 1, 1))
    for side in ("left", "right"):
        replace_text(case / "system/blockMeshDict", f"{side} {{ type wall", f"{side} {{ type patch")
    leaving = "type inletOutlet; inletValue uniform {}; value uniform {};"
    given = "type fixedValue; value uniform {};"
    for name, left, right in (
        ("U", given.format("(0.3 0 0)"), leaving.format("(0 0 0)", "(0.3 0 0)")),
        ("T", given.format(300), leaving.format(300, 300)),
        ("p_rgh", "type fixedFluxPressure; value uniform 0;", given.format(0)),
        *((name, GRADIENT, GRADIENT) for name in ("p", "alphat")),
    ):
        patches = f"#remove (left right) left {{ {left} }} right {{ {right} }}"
        append_text(case / "0" / name, f"boundaryField {{ {patches} }}")
    append_text(case / "0/U", "internalField uniform (0.3 0 0);")
    append_text(case / "0/T", f"boundaryField {{ top {{ {given.format(300.02)} }} }}")
    append_text(case / "system/controlDict", "deltaT 0.05;")
    return case, {"scalars.T.boundary.top.value": "300.04 + 0.02*sin(t)"}


CASES = {
    "freestreamVelocity": partial(far_field, "freestreamVelocity"),
    "freestream": partial(far_field, "freestream"),
    "thinning wake": thinning_wake,
    "porous wake": porous_wake,
    "Darcy": partial(source, darcy("(100 100 100)", "(5 5 5)")),
    "vanes": partial(source, darcy("(20 -50 -50)", "(2 20 20)", "(1 0.5 0)")),
    "stiff block": partial(source, darcy("(1e8 1e8 1e8)")),
    "stiff filter": partial(source, darcy("(1e6 1e7 1e7)"), corners="(0.75 -1 -1) (1.25 2 2)"),
    "porous power law": partial(source, porosity(f"type powerLaw; C0 8; C1 1.5; {axes()}")),
    "semi-implicit": partial(
        source,
        f"type vectorSemiImplicitSource; {ZONE} volumeMode absolute; "
        "sources { U ((1 0.5 0) -2); }",
        scale="1 + sin(3*t)",
    ),
    "Froude": partial(source, disk("Froude")),
    "variableScaling": partial(source, disk("variableScaling")),
    "limit": partial(source, f"type limitVelocity; {ZONE} max 1.2;", scale=1.3),
    "drive": drive,
    "fan": partial(jump, "type fan; jumpTable table ((0 2) (1 1.5) (3 0));"),
    "baffle": partial(jump, "type porousBafflePressure; D 20; I 4; length 0.2;"),
    "fanPressure": fan_at_opening,
    "pressureInletVelocity": pressure_inlet,
    "flowRateOutletVelocity": flow_rate_outlet,
    "advective": advective,
    "mapped": mapped,
    "timeVaryingMapped": mapped_in_time,
    "wedge": swirling_pipe,
    "rotational": sector,
    **{law: partial(viscosity, law) for law in LAWS},
    "MRF": partial(
        template, "stirred-tank", {"resolution": 0.5}, {"zones.rotor.omega": "2.5 + 0.5*sin(t)"}
    ),
    "buoyancy": buoyancy,
    "ventilated": ventilated,
}
