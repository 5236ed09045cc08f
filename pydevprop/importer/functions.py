"""Accounts for function objects. Those that only watch the flow are safe to leave out."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..openfoam import syntax
from ..openfoam.dictionary import Dictionary
from ..openfoam.installation import installation
from .ledger import Ledger

_OBSERVERS = """
    forces forceCoeffs propellerInfo probes patchProbes boundaryProbes internalProbes sets
    surfaces sampledSurfaces streamLine streamlines wallBoundedStreamLine nearWallFields
    surfaceFieldValue volFieldValue multiFieldValue fieldValueDelta faceSource cellSource
    fieldAverage valueAverage columnAverage layerAverage fieldMinMax fieldExtents histogram
    binField fluxSummary flux DMD mapFields Q Lambda2 LambVector vorticity enstrophy flowType
    streamFunction CourantNo PecletNo yPlus wallShearStress pressure derivedFields momentum
    momentumError continuityError components mag magSqr norm grad div ddt ddt2 add subtract
    multiply pow log scale reference zeroGradient surfaceInterpolate surfaceDistance
    fieldCoordinateSystemTransform blendingFactor turbulenceFields processorField Curle age
    readFields writeObjects writeRegisteredObject writeDictionary writeCellCentres
    writeCellVolumes vtkWrite ensightWrite areaWrite residuals solverInfo timeInfo time caseInfo
    foamReport graphFunctionObject parProfiling abort runTimeControl energySpectrum
    scalarTransport energyTransport randomise proudmanAcousticPower
    icoUncoupledKinematicCloud particles DESModelRegions resolutionIndex
""".split()
_READY_MADE = "ready-made"  # the type of one that an #includeFunc takes from OpenFOAM's own files
# Ready-made ones of the Foundation's versions, which v2412 does not have.
_OBSERVING_NAMES = re.compile(
    r"(graph|patch|face|cell|vol|cutPlane|isoSurface|streamlines|forces|forceCoeffs|shear).*"
)


def _types(case: Path, holder: Path, text: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    """The name and type of each function object in the body of a `functions` dictionary."""
    for key, value, _ in syntax.entries(text):
        if key in syntax.INCLUDES:
            path = syntax.included_file(case, holder, value)
            if path.is_file() and depth < 10:
                yield from _types(case, path, syntax.blanked(syntax.read_text(path)), depth + 1)
            elif key == "#include":
                yield value, "missing file"
        elif key == "#includeFunc":
            yield from _ready_made(case, re.split(r"[(\s]", value)[0])
        elif key == "type":
            yield holder.name, value
        elif value.startswith("{") and key != "FoamFile":
            own = Dictionary.parse(value[1:-1])
            if own.get("enabled") in ("no", "off", "false", "none", "n", "f", "0"):
                continue
            inner = [(k, v) for k, v in own.items() if k == "type" or k in syntax.INCLUDES]
            lines = "".join(f"{k} {v}\n" if k.startswith("#") else f"{k} {v};" for k, v in inner)
            if not any(other == "type" for other, _, _ in syntax.entries(text)):
                yield from ((key, kind) for _, kind in _types(case, holder, lines, depth + 1))


def _ready_made(case: Path, name: str) -> Iterator[tuple[str, str]]:
    shipped = installation().root / "etc/caseDicts/postProcessing"
    if path := syntax.find(case / "system", name):
        own = syntax.entries(syntax.blanked(syntax.read_text(path)))
        kinds = [value for key, value, _ in own if key == "type"]
        yield from ((name, kind) for kind in kinds or [_READY_MADE])
    elif _OBSERVING_NAMES.fullmatch(name) or (name.isidentifier() and any(shipped.rglob(name))):
        yield name, _READY_MADE
    else:
        yield name, name


def texts(case: Path) -> list[tuple[Path, str]]:
    """The body of each `functions` dictionary, with the file that holds it."""
    path = syntax.find(case, "system/controlDict")
    assert path
    bodies = [
        (holder, value[1:-1] if value.startswith("{") else value)
        for holder in (path, *sorted(syntax.includes(case, path)))
        for key, value, _ in syntax.entries(syntax.blanked(syntax.read_text(holder)))
        if key == "functions"
    ]
    if own := syntax.find(case, "system/functions"):
        bodies.append((own, syntax.blanked(syntax.read_text(own))))
    return bodies


def declared(case: Path) -> Iterator[tuple[str, str]]:
    """The name and type of each function object, without OpenFOAM, which may not resolve them."""
    for holder, body in texts(case):
        yield from _types(case, holder, body.strip().removeprefix("("))


def check(case: Path, ledger: Ledger) -> None:
    for name, kind in declared(case):
        if kind in ("limitFields", "setFlow"):
            ledger.doubt(
                f"system/controlDict, functions: {name} ({kind}) changes the fields, and "
                "pydevprop runs no function objects.",
                "Switch it off if it only acts while the flow starts",
            )
        elif kind not in (*_OBSERVERS, _READY_MADE):
            ledger.doubt(
                f"system/controlDict, functions: {name} ({kind}) is not known to leave the "
                "flow alone, and pydevprop runs no function objects.",
                "Remove it if it only writes output",
            )
