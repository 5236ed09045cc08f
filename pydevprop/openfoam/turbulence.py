"""A case's turbulence model: which it is, and its fields in a pisoFoam run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..mesh.mesh import Mesh
from ..physics.turbulence.inlets import speed_ratios
from ..physics.turbulence.term import LES
from . import dictionaries, fields, syntax
from .dictionary import Dictionary

_FIELDS = {
    "k epsilon": "kEpsilon RNGkEpsilon realizableKE LaunderSharmaKE LamBremhorstKE LienLeschziner",
    "k epsilon phit f": "kEpsilonPhitF",
    "k omega": "kOmega kOmegaSST kOmegaSSTSAS GEKO",
    "k omega ReThetat gammaInt": "kOmegaSSTLM",
    "kt kl omega": "kkLOmega",
    "k epsilon q zeta": "qZeta",
    "nuTilda": "SpalartAllmaras",
}
MODELS = {
    "RAS": {model: names.split() for names, models in _FIELDS.items() for model in models.split()},
    "LES": {name: list(model.fields) for name, model in LES.items()},
}
PROPERTIES = "constant/turbulenceProperties"
# The entry that holds an inlet's values. Our solver exports any other way to give them as one of
# these types. The rest, such as turbulentIntensityKineticEnergyInlet, follow the flow unaided.
GIVEN = {
    "fixedValue": "value",
    "inletOutlet": "inletValue",
    "freestream": "freestreamValue",
    "mixed": "refValue",
}


def _refusal(name: str, kind: str, model: str) -> InputError:
    entry = f"{kind}Model" if kind in MODELS and model else "simulationType"
    return InputError(
        f"{name}, {entry}: the turbulence model {kind} {model or 'without a name'} is not "
        f"supported. Use one of {', '.join(MODELS.get(kind, ['laminar', *MODELS]))}."
    )


def _declared_models(case: Path) -> Iterator[tuple[str, str, Dictionary]]:
    """Each file that names a kind of simulation, that kind, and its dictionary."""
    files = {n: dictionaries.load(case, n) for n in (PROPERTIES, "constant/momentumTransport")}
    kinds = {name: entries.word("simulationType") for name, entries in files.items() if entries}
    for kind in ("RAS", "LES"):  # before OpenFOAM 3, each had a file of its own
        name = f"constant/{kind}Properties"
        old = dictionaries.load(case, name)
        if f"{kind}Model" in kinds.values() or (old and not kinds):
            yield name, kind, old
            return
    for name, kind in kinds.items():
        yield name, kind, files[name].section(kind)


def read_model(case: Path) -> Dictionary | None:
    """The dictionary RAS or LES as v2412 takes it, from any version's files; none if laminar."""
    for name, kind, entries in _declared_models(case):
        if kind in ("", "laminar"):
            continue
        model = entries.word("model") or entries.word(f"{kind}Model")
        if model == "laminar":
            return None
        if model not in MODELS.get(kind, ()):
            raise _refusal(name, kind, model)
        for key in ("model", "RASModel", "LESModel"):
            entries.pop(key, None)
        return Dictionary(entries | {f"{kind}Model": model})
    return None


def kind_of(model: Mapping[str, Any]) -> str:
    return "LES" if "LESModel" in model else "RAS"


def name_of(model: Mapping[str, Any]) -> str:
    return model[f"{kind_of(model)}Model"]


def field_names(model: Mapping[str, Any] | None, is_buoyant: bool = False) -> list[str]:
    if not model:
        return []
    return [*MODELS[kind_of(model)][name_of(model)], "nut", *(["alphat"] if is_buoyant else [])]


def write_model(case: Path, model: Mapping[str, Any] | None) -> None:
    entries: dict[str, Any] = {"simulationType": "laminar"}
    if model:
        entries = {"simulationType": kind_of(model), kind_of(model): model}
    Dictionary(entries).write(case / PROPERTIES)


def require_fields(case: Path, time: str, names: Sequence[str]) -> None:
    if missing := [f"{time}/{name}" for name in names if not syntax.find(case / time, name)]:
        needs = "is missing, and the turbulence model needs it. Add it."
        raise InputError(" ".join(f"{name} {needs}" for name in missing))


def _listed(values: np.ndarray) -> str:
    return f"nonuniform List<scalar> {len(values)}({' '.join(f'{v:.12g}' for v in values)})"


def _scaled(values: str, factor: float) -> str:
    if values.startswith("uniform"):
        return f"uniform {float(values.split()[1]) * factor:.12g}"
    if values.endswith("}"):  # a list of equal values, such as 6{0.1}
        return _scaled(f"uniform {values[values.index('{') + 1 : -1]}", factor)
    numbers = values.partition("(")[2].removesuffix(")").split()
    return _listed(np.array(numbers, dtype=float) * factor)


def _followed(condition: Dictionary, factors: np.ndarray, times: np.ndarray) -> Dictionary:
    """An inlet's condition, with its values times the factors at those times."""
    kind = condition.word("type")
    key = GIVEN.get(kind, "")
    if key not in condition:
        return condition
    if not np.ptp(factors):
        scaled = {k: _scaled(condition[k], factors[0]) for k in (key, "value") if k in condition}
        return Dictionary(condition | scaled)
    rows = " ".join(f"({t:.12g} {factor:.12g})" for t, factor in zip(times, factors, strict=True))
    own = {"type": "fixedValue", "value": condition[key]}
    varying = Dictionary(type="scaledFixedValue", scale=f"table ({rows})", refValue=own)
    if kind in ("inletOutlet", "freestream"):
        first = _scaled(condition[key], factors[0])
        return Dictionary(type="freestream", freestreamBC=varying, value=first)
    return varying


@dataclass(frozen=True)
class Turbulence:
    """`templates` are the model's fields as our solver exports them, with an entry for each patch.

    Only an entry under a patch's own name is ever changed. A database may also hold a user's text,
    with groups and patterns, and those are left for OpenFOAM to resolve.
    """

    mesh: Mesh
    templates: Mapping[str, str]
    controls: np.ndarray  # the case's own, to which the templates' inlets belong

    def write(
        self,
        folder: Path,
        values: Mapping[str, np.ndarray] | None,
        controls: np.ndarray,
        end: float,
    ) -> None:
        """A field without `values` is the case's own. `controls` is (rows, controls), until `end`.

        At an inlet, the intensity and the length scale stay as the speed changes.
        """
        ratios = speed_ratios(self.mesh, self.controls, controls)
        inlets = {name: each for name, each in ratios.items() if not np.allclose(each, 1)}
        for name, text in self.templates.items():
            field = Dictionary.parse(text)
            boundary = field.section("boundaryField")
            seconds = float(field["dimensions"].strip("[]").split()[2])
            for inlet in inlets.keys() & boundary.keys():
                factors = inlets[inlet] ** -seconds
                times = np.linspace(0, end, len(factors))
                boundary[inlet] = _followed(boundary[inlet], factors, times)
            if values and name in values:
                field["internalField"] = _listed(values[name][: self.mesh.cells])
                if name == "nut":
                    self._set_walls(boundary, values[name])
            field.write(folder / name, "volScalarField")

    def _set_walls(self, boundary: Dictionary, eddy: np.ndarray) -> None:
        """Some wall functions iterate from their last values, so a restart needs those."""
        for wall in self.mesh.walls:
            if "value" in boundary.get(wall.name, {}):
                boundary[wall.name]["value"] = _listed(eddy[self.mesh.nodes_of(wall)])

    def read(self, folder: Path, name: str) -> np.ndarray:
        """From pisoFoam's time folder: the eddy viscosity on all nodes, the rest in the cells."""
        mesh = self.mesh
        values = fields.read_cells(folder / name, (mesh.cells,))
        if name != "nut":
            return values
        values = values[mesh.adjacent_cell]
        on_patches = fields.read_patches(folder / name)
        for patch in mesh.with_role("fixed"):
            if patch.name in on_patches and not patch.far_field:
                values[mesh.nodes_of(patch)] = on_patches[patch.name]
        return np.maximum(values, 0)


def write_eddy(folder: Path, mesh: Mesh, eddy: np.ndarray) -> None:
    """The (nodes,) eddy viscosity, with plain values on every patch."""
    boundary = fields.everywhere(mesh, {"type": "calculated"})
    for name, values in fields.on_patches(mesh, eddy[mesh.cells :].astype(float)).items():
        if boundary[name]["type"] == "calculated":
            boundary[name] = {"type": "calculated", "value": values}
    boundary = {
        n: {"type": "zeroGradient"} if e == {"type": "calculated"} else e
        for n, e in boundary.items()
    }
    fields.write_field(folder / "nut", eddy[: mesh.cells], boundary)
