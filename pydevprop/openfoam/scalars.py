"""Passive scalars as OpenFOAM fields, and as function objects of a pisoFoam run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.files import digest
from ..conditions.scalars import Scalar
from . import fields
from .times import time_name

_FUNCTIONS = {
    "**": "pow({}, {})",
    "%": "({0} - {1}*floor({0}/{1}))",
    "abs": "mag({})",
    "step": "pos0({})",
    "sign": "(pos({0}) - neg({0}))",
    "clip": "min(max({}, {}), {})",
}
_SOLVER = "{ solver PBiCGStab; preconditioner DILU; tolerance 1e-10; relTol 0; }"


def _units(scalar: Scalar) -> Sequence[float]:
    return scalar.table.get("dimensions", [0] * 7)


def _given(scalar: Scalar, key: str, values: np.ndarray) -> np.ndarray:
    """OpenFOAM takes a flux as a gradient."""
    return values / (scalar.diffusivity or np.inf) if key == "flux" else values


def _boundary(scalar: Scalar, values: np.ndarray, time: float) -> dict[str, Any]:
    mesh = scalar.mesh
    boundary = fields.everywhere(mesh, {"type": "zeroGradient"})
    given = fields.on_patches(mesh, scalar.given(np.array([time]))[0])
    inside = fields.on_patches(mesh, values[mesh.host[mesh.cells :]])
    for name, key in ((name, key) for name, key in scalar.keys.items() if name in given):
        own = _given(scalar, key, given[name])
        boundary[name] = {
            "value": {"type": "fixedValue", "value": own},
            "flux": {"type": "fixedGradient", "gradient": own},
            "backflow": {"type": "inletOutlet", "inletValue": own, "value": inside[name]},
        }[key]
    return boundary


def write_scalar(folder: Path, scalar: Scalar, values: np.ndarray, time: float) -> None:
    fields.write_field(
        folder / scalar.name, values, _boundary(scalar, values, time), _units(scalar)
    )


def write_mean(folder: Path, scalar: Scalar, values: np.ndarray) -> None:
    boundary = fields.everywhere(scalar.mesh, {"type": "zeroGradient"})
    fields.write_field(folder / f"{scalar.name}Mean", values, boundary, _units(scalar))


@dataclass(frozen=True)
class Passengers:
    """The scalars of a pisoFoam run, with their values and the time at its start."""

    scalars: Sequence[Scalar]
    values: Mapping[str, np.ndarray]
    time: float = 0.0

    @property
    def stamp(self) -> str:
        return digest([[s.name, s.table] for s in self.scalars], *self.values.values(), self.time)

    def _write_start(self, case: Path, scalar: Scalar, times: np.ndarray) -> None:
        mesh, values = scalar.mesh, self.values[scalar.name]
        boundary = _boundary(scalar, values, self.time)
        rows = fields.on_patches(mesh, scalar.given(self.time + times).T)
        for name in scalar.varying & rows.keys():
            if (key := scalar.keys[name]) == "backflow":
                raise InputError(
                    f"OpenFOAM cannot vary the backflow of '{scalar.name}' on {name} in time, so "
                    "it cannot be validated. Give a constant backflow, or a value."
                )
            data = case / "constant/boundaryData" / name
            fields.write_list(
                data / "points", fields.on_patches(mesh, mesh.position[mesh.cells :])[name]
            )
            for time, row in zip(times, rows[name].T, strict=True):
                fields.write_list(data / time_name(time) / scalar.name, _given(scalar, key, row))
            kind = key == "flux"
            boundary[name] = {
                "type": "uniformFixedGradient" if kind else "uniformFixedValue",
                "uniformGradient" if kind else "uniformValue": {
                    "type": "mappedFile",
                    "fieldTable": scalar.name,
                    "mapMethod": "nearest",
                },
            }
        fields.write_field(case / "0" / scalar.name, values, boundary, _units(scalar))
        plain = fields.everywhere(mesh, {"type": "zeroGradient"})
        for name, field in scalar.fields.items():
            fields.write_field(case / "0" / f"{name}_of_{scalar.name}", field, plain, [0] * 7)

    def _source(self, scalar: Scalar) -> str:
        if scalar.source is None:
            return ""
        time = f"(time() + {float(self.time)!r})"
        if period := scalar.table.get("period"):
            time = _FUNCTIONS["%"].format(time, float(period))
        names = {axis: f"pos().{axis}()" for axis in "xyz"} | {"t": time}
        names |= {name: f"{name}_of_{scalar.name}" for name in scalar.fields}
        # In quotes, no name can be taken for one of the parser's own.
        names |= {other.name: f"'{other.name}'" for other in self.scalars}
        text = scalar.source.rendered(names.__getitem__, _FUNCTIONS)
        term = f"explicit {{ type exprField; expression #{{ {text} #}}; }} implicit none;"
        return (
            "fvOptions { source { type scalarSemiImplicitSource; selectionMode all; "
            f"volumeMode specific; sources {{ {scalar.name} {{ {term} }} }} }} }}"
        )

    def set_up(self, case: Path, times: np.ndarray, nu: float) -> None:
        """Add the scalars to a case that is ready to run. Its boundary data have those times."""
        for scalar in self.scalars:
            self._write_start(case, scalar, times)
            name, scheme = scalar.name, scalar.scheme
            scheme += f" grad({name})" if scheme in ("linearUpwind", "LUST") else ""
            fields.append_to(
                case / "system/fvSchemes",
                f"divSchemes {{ div(phi,{name}) Gauss {scheme}; }}\n"
                f"gradSchemes {{ grad({name}) Gauss linear; }}\n"
                f"laplacianSchemes {{ laplacian(D{name},{name}) Gauss linear corrected; }}\n",
            )
            fields.append_to(case / "system/fvSolution", f"solvers {{ {name} {_SOLVER} }}\n")
            diffusion = (
                f"alphaD {scalar.diffusivity / nu!r}; alphaDt {1 / scalar.turbulent_schmidt!r};"
            )
            needed = " ".join(f"{field}_of_{name}" for field in scalar.fields)
            fields.append_to(
                case / "system/controlDict",
                f"functions {{ fields_of_{name} {{ type readFields; libs (fieldFunctionObjects); "
                f"fields ({needed}); log false; }}\n"
                f"scalar_{name} {{ type scalarTransport; libs (solverFunctionObjects); "
                f"field {name}; {diffusion} log false; writeControl writeTime; "
                f"{self._source(scalar)} }} }}\n",
            )
