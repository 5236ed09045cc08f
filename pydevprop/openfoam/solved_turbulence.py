"""A turbulence model that the direct step solves: from a case's files to arrays, and to a term."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh, Patch
from ..physics.turbulence import inlets
from ..physics.turbulence.inlets import BACKFLOW, CALCULATED, FREE, VALUE, Given, Inlet
from ..physics.turbulence.term import LES, RANS, SolvedTurbulence, VanDriest
from ..physics.turbulence.walls import DissipationLaw, Walls
from ..physics.wall_laws import KINDS, WallLaw
from . import wall_functions
from .dictionary import Dictionary
from .schemes import read_schemes
from .turbulence import GIVEN, PROPERTIES, name_of
from .wall_functions import listed_values

_FREE = "zeroGradient kqRWallFunction slip symmetry symmetryPlane wedge cyclic".split()
_DISSIPATION = {"epsilonWallFunction": "stepwise", "omegaWallFunction": "binomial"}  # blendings
_FIXED_DELTAS = "cubeRootVol maxDeltaxyz maxDeltaxyzCubeRoot Prandtl smooth IDDESDelta".split()
# Options whose other values make another model.
_USUAL = {"shielding": "standard", "filter": "simple"}
_SWITCHES = {"useSigma": False, "lowReCorrection": True}


class NotSolved(InputError):
    """Says what the direct step lacks."""


def _coefficients(model: Dictionary) -> dict[str, Any]:
    name = name_of(model)
    if name not in RANS | LES:
        raise NotSolved(f"the model {name}")
    if not model.switch("turbulence", True):
        raise NotSolved("a model that is switched off")
    own = model.section(f"{name}Coeffs") if f"{name}Coeffs" in model else model
    odd = [key for key, usual in _USUAL.items() if own.word(key, usual) != usual]
    odd += [key for key, usual in _SWITCHES.items() if own.switch(key, usual) != usual]
    if odd:
        raise NotSolved(f"{name} with {odd[0]} {own.word(odd[0])}")
    found = {}
    for each in dataclasses.fields((RANS | LES)[name]):
        entries = model if each.name == "Ce" else own  # OpenFOAM reads that one for all LES models
        read = entries.switch if each.type is bool else entries.number
        found[each.name] = read(each.name, each.default)  # type: ignore[arg-type]
    return found


def _deltas(entries: Dictionary) -> Iterator[str]:
    """Each, and then those on which it builds."""
    for key in ("delta", "hmax"):
        if name := entries.word(key):
            yield name
            yield from _deltas(entries.section(f"{name}Coeffs"))


def _van_driest(model: Dictionary) -> dict[str, float] | None:
    deltas = list(_deltas(model))
    is_damped = deltas[:1] == ["vanDriest"]
    if odd := [name for name in deltas[is_damped:] if name not in _FIXED_DELTAS]:
        raise NotSolved(f"the delta {odd[0]}" + (" within another" if odd[0] != deltas[0] else ""))
    if not is_damped:
        return None
    own = model.section("vanDriestCoeffs")
    usual = VanDriest()
    found = {key: own.number(key, getattr(usual, key)) for key in ("Aplus", "Cdelta")}
    return found | {"kappa": model.number("kappa", usual.kappa)}


def _dissipation_law(field: str, entries: Dictionary) -> DissipationLaw:
    usual = DissipationLaw(field, entries.word("blending", _DISSIPATION[entries.word("type")]))
    keys = ("n", "Cmu", "kappa", "E", "beta1")
    numbers: dict[str, Any] = {key: entries.number(key, getattr(usual, key)) for key in keys}
    return usual._replace(lowReCorrection=entries.switch("lowReCorrection"), **numbers)


def _given_on(
    patch: Patch, field: str, entries: Dictionary, size: int
) -> tuple[int, np.ndarray | float]:
    """The kind of a patch's faces, and their values. `size` is that of the case's whole patch."""
    kind = entries.word("type")
    follows_flow = kind == inlets.INTENSITY or kind in inlets.MIXING_LENGTHS
    if kind in _FREE or kind in _DISSIPATION:
        return FREE, 0.0
    if field == "nut" and (kind in KINDS or kind == "nutLowReWallFunction"):
        return VALUE, 0.0
    if field == "nut" and kind == "calculated":
        return CALCULATED, 0.0
    if follows_flow and entries.word("U", "U") == "U":
        return BACKFLOW, 0.0
    if kind == "mapped" and "cells" in patch.rule and not entries.switch("setAverage"):
        return VALUE, 0.0
    if kind != "mixed" and GIVEN.get(kind) in entries and "freestreamBC" not in entries:
        values = listed_values(entries, GIVEN[kind], size)
        return VALUE if kind == "fixedValue" else BACKFLOW, values[patch.faces or slice(None)]
    raise NotSolved(f"{field}'s condition {kind} on '{patch.far_field or patch.name}'")


def describe(
    mesh: Mesh, model: Dictionary, templates: Mapping[str, str]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The facts and the arrays that a case's part keeps, but for the lengths."""
    facts: dict[str, Any] = {"model": name_of(model), "coefficients": _coefficients(model)}
    facts |= {"van_driest": _van_driest(model), "inlets": [], "dissipation": {}}
    arrays: dict[str, np.ndarray] = {}
    for field in sorted(templates.keys() - {"alphat"}, key=lambda name: name != "k"):
        parsed = Dictionary.parse(templates[field], field)
        kinds = np.zeros(mesh.nodes - mesh.cells, np.int8)
        values = np.zeros(len(kinds))
        for patch in mesh.boundary:
            name = patch.far_field or patch.name
            entries = parsed.section("boundaryField").section(name)
            size = sum(each.size for each in mesh.boundary if (each.far_field or each.name) == name)
            faces = np.r_[mesh.nodes_of(patch)] - mesh.cells
            kinds[faces], values[faces] = _given_on(patch, field, entries, size)
            kind = entries.word("type")
            if kind.startswith("nutk") and "k" not in templates:
                raise NotSolved(f"{kind} on '{name}' for a model without k")
            if kind in _DISSIPATION:
                facts["dissipation"][patch.name] = list(_dissipation_law(field, entries))
            elif kind in ("mapped", inlets.INTENSITY, *inlets.MIXING_LENGTHS):
                number = entries.number("intensity", entries.number("mixingLength", 0.0))
                facts["inlets"].append([field, patch.name, kind, number])
        arrays |= {f"{field}.kinds": kinds, f"{field}.given": values}
        if field != "nut":
            arrays[f"{field}.start"] = listed_values(parsed, "internalField", mesh.cells)
    return facts, arrays


def refusal_of_les(reason: NotSolved) -> InputError:
    return InputError(
        f"{PROPERTIES}, LES: {reason} is not supported. docs/turbulence.md lists the models, "
        "deltas and conditions that are."
    )


def _walls(mesh: Mesh, near_wall: np.ndarray, facts: Mapping[str, Any], nut: str) -> Walls:
    patches = [patch for patch in mesh.boundary if patch.mesh_type == "wall"]
    nodes = np.r_[(np.s_[0:0], *map(mesh.nodes_of, patches))]
    laws: list[WallLaw | None] = [
        law if law and law.kind in KINDS else None
        for law in wall_functions.read(nut, mesh, patches)
    ]
    by_patch = {name: DissipationLaw(*law) for name, law in facts["dissipation"].items()}
    dissipation = [by_patch.get(patch.name) for patch in patches for _ in range(patch.size)]
    return Walls(mesh, nodes, near_wall[nodes - mesh.cells], laws, dissipation)


def term_of(
    mesh: Mesh,
    controls: np.ndarray,
    facts: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    schemes: str,
    nut: str,
) -> SolvedTurbulence:
    """From what `describe` gave, and the lengths. The last two are the texts of those files."""
    model = (RANS | LES)[facts["model"]](**facts["coefficients"])
    by_name = {patch.name: patch for patch in mesh.boundary}
    followers = []
    for field, name, kind, number in facts["inlets"]:
        cells = np.array(by_name[name].rule["cells"]) if kind == "mapped" else None
        followers.append(Inlet(field, np.r_[mesh.nodes_of(by_name[name])], number, cells))
    walls = _walls(mesh, arrays["near_wall"], facts, nut)
    van_driest = nearest_wall = None
    if facts["van_driest"] and len(walls.nodes):
        van_driest = VanDriest(**facts["van_driest"])
        nearest_wall = np.searchsorted(walls.nodes, arrays["nearest_wall"].round())
    needed = {*model.needs, *(["y"] if van_driest else [])} & {"y", "delta", "hmax"}
    return SolvedTurbulence(
        mesh=mesh,
        model=model,
        controls=controls,
        start={name: arrays[f"{name}.start"] for name in model.fields},
        given={
            name: Given(arrays[f"{name}.kinds"], arrays[f"{name}.given"])
            for name in (*model.fields, "nut")
        },
        inlets=followers,
        walls=walls,
        schemes=[read_schemes(schemes, name) for name in model.fields],
        lengths={name: arrays[name] for name in needed},
        van_driest=van_driest,
        nearest_wall=nearest_wall,
    )
