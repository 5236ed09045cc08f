"""A case's turbulence model: which it is, and its fields in a pisoFoam run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..fv.mesh import Mesh, Patch
from . import dictionaries, fields, programs, syntax

_FIELDS = {
    "k epsilon": "kEpsilon RNGkEpsilon realizableKE LaunderSharmaKE LamBremhorstKE LienLeschziner",
    "k epsilon phit f": "kEpsilonPhitF",
    "k omega": "kOmega kOmegaSST kOmegaSSTSAS GEKO",
    "k omega ReThetat gammaInt": "kOmegaSSTLM",
    "kt kl omega": "kkLOmega",
    "k epsilon q zeta": "qZeta",
    "nuTilda": "SpalartAllmaras",
}
MODELS = {model: names.split() for names, models in _FIELDS.items() for model in models.split()}
PROPERTIES = "constant/turbulenceProperties"
_GIVEN = ("value", "inletValue", "freestreamValue", "refValue")
_NUMBER = r"(?<![\w<.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\d.]*\s*\()"


def _refusal(name: str, entry: str, what: str) -> InputError:
    return InputError(
        f"{name}, {entry}: the turbulence model {what} is not supported. pydevprop needs laminar "
        f"flow, or RAS with an eddy viscosity. Use one of {', '.join(MODELS)}."
    )


def read_model(case: Path) -> dict[str, Any] | None:
    """The dictionary RAS as v2412 takes it, from any version's files; none if laminar."""
    found = {n: dictionaries.read(case, n) for n in ("constant/momentumTransport", PROPERTIES)}
    kinds = {name: entries.get("simulationType") for name, entries in found.items() if entries}
    for file, key in (("RASProperties", "RASModel"), ("LESProperties", "LESModel")):
        old = dictionaries.read(case, f"constant/{file}")  # as before OpenFOAM 3
        if key in kinds.values() or (old and "laminar" not in kinds.values() and not kinds):
            kinds = {f"constant/{file}": key[:3]}
            found = {f"constant/{file}": {key[:3]: old}}
    for name, kind in reversed(kinds.items()):
        if kind in (None, "laminar"):
            continue
        entries = dict(found[name].get(kind) or {})
        model = entries.pop("model", entries.get(f"{kind}Model"))
        if model == "laminar":
            return None
        if kind != "RAS" or model not in MODELS:
            entry = "simulationType" if kind != "RAS" or not model else "RASModel"
            raise _refusal(name, entry, f"{kind} {model or 'without a name'}")
        return entries | {"RASModel": model}
    return None


def field_names(model: Mapping[str, Any] | None) -> list[str]:
    return [*MODELS[model["RASModel"]], "nut"] if model else []


def write_model(case: Path, model: Mapping[str, Any] | None) -> None:
    entries = {"simulationType": "RAS", "RAS": model} if model else {"simulationType": "laminar"}
    fields.write_dictionary(case / PROPERTIES, entries)


def read_templates(case: Path, time: str, model: Mapping[str, Any] | None) -> dict[str, str]:
    """The text of each of its fields, with includes and macros resolved. `case` is a copy."""
    for name in field_names(model):
        if (path := syntax.find(case / time, name)) and syntax.is_binary(syntax.read_text(path)):
            with (case / "system/controlDict").open("a") as controls:
                controls.write("\nwriteFormat ascii; writePrecision 17;\n")
            programs.run(case, "foamFormatConvert", "-noConstant", "-time", time)
        elif not path:
            raise InputError(
                f"{time}/{name} is missing, and the turbulence model needs it. Add it."
            )
    return {
        name: dictionaries.expand(case, f"{time}/{name}").replace("dictionary", "volScalarField", 1)
        for name in field_names(model)
    }


def _table(text: str) -> dict[str, str]:
    return {key: value for key, value, _ in syntax.entries(text)}


def _entry_for(table: Mapping[str, str], patch: str) -> dict[str, str]:
    patterns = [key for key in table if key.startswith('"') and re.fullmatch(key[1:-1], patch)]
    return _table(table.get(patch, table[patterns[-1]] if patterns else "{}")[1:-1])


def _followed(entry: dict[str, str], factors: np.ndarray, times: np.ndarray) -> dict[str, str]:
    """An inlet's entry, with its values times those factors."""
    kind, *value = entry.get("value", "").split() or [""]
    if entry.get("type") == "fixedValue" and kind == "uniform" and np.ptp(factors):
        pairs = zip(times, factors * float(value[0]), strict=True)
        rows = " ".join(f"({time:.12g} {each:.12g})" for time, each in pairs)
        return {"type": "uniformFixedValue", "uniformValue": f"table ({rows})"}

    def scaled(number: re.Match[str]) -> str:
        return f"{float(number[0]) * factors.mean():.12g}"

    return {k: re.sub(_NUMBER, scaled, v) if k in _GIVEN else v for k, v in entry.items()}


@dataclass(frozen=True)
class Turbulence:
    mesh: Mesh
    templates: Mapping[str, str]
    controls: np.ndarray  # the case's own, to which the templates' inlets belong

    def _speeds(self, patch: Patch, controls: np.ndarray) -> np.ndarray:
        velocity = controls[..., self.mesh.controls_of(patch)].reshape(
            -1, patch.size, self.mesh.dim
        )
        sizes = np.linalg.norm(self.mesh.area[self.mesh.faces_of(patch)], axis=1)
        return np.linalg.norm(velocity, axis=2) @ sizes

    def _on_walls(self, boundary: Mapping[str, str], eddy: np.ndarray) -> dict[str, str]:
        """Some wall functions iterate from their last values, so a restart needs those."""
        found = {}
        for wall in self.mesh.walls:
            if "value" in (entry := _entry_for(boundary, wall.name)):
                entry["value"] = _listed(eddy[self.mesh.nodes_of(wall)])
                found[wall.name] = f"{{ {_text(entry)} }}"
        return found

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
        inlets = [patch for patch in self.mesh.with_role("fixed") if not patch.is_wall]
        for name, text in self.templates.items():
            entries = _table(text)
            boundary = _table(entries["boundaryField"][1:-1])
            seconds = float(entries["dimensions"].strip("[]").split()[2])
            for patch in (p for p in inlets if self._speeds(p, self.controls).any()):
                ratios = self._speeds(patch, controls) / self._speeds(patch, self.controls)
                if (entry := _entry_for(boundary, patch.name)) and not np.allclose(ratios, 1):
                    factors = np.maximum(ratios, 1e-2) ** -seconds
                    entry = _followed(entry, factors, np.linspace(0, end, len(ratios)))
                    boundary[patch.name] = f"{{ {_text(entry)} }}"
            if values and name in values:
                boundary |= self._on_walls(boundary, values[name]) if name == "nut" else {}
                entries["internalField"] = _listed(values[name][: self.mesh.cells])
            entries["boundaryField"] = f"{{\n{_text(boundary)}}}"
            (folder / name).write_text(_text(entries))

    def read(self, folder: Path, name: str) -> np.ndarray:
        """From pisoFoam's time folder: the eddy viscosity on all nodes, the rest in the cells."""
        mesh = self.mesh
        values = fields.read_cells(folder / name, (mesh.cells,))
        if name != "nut":
            return values
        values, data = values[mesh.host], (folder / name).read_bytes()
        start = re.search(rb"(?<=;)\s+boundaryField\s", data)
        assert start
        for patch in (p for p in mesh.with_role("fixed") if not p.far_field):
            head = rb"\n    " + re.escape(patch.name.encode()) + rb"\n    \{[^{}]*?\svalue\s+"
            pattern = re.compile(head + rb"(?:uniform (\S+);|nonuniform List<scalar>\s*\d+\s*\()")
            if found := pattern.search(data, start.end()):
                values[mesh.nodes_of(patch)] = (
                    float(found[1])
                    if found[1]
                    else np.frombuffer(data, float, patch.size, found.end())
                )
        return np.maximum(values, 0)


def _listed(values: np.ndarray) -> str:
    return f"nonuniform List<scalar> {len(values)}({' '.join(f'{v:.12g}' for v in values)})"


def _text(entries: Mapping[str, str]) -> str:
    return "".join(
        f"{key} {value}{'' if value.endswith('}') else ';'}\n" for key, value in entries.items()
    )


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
