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


def _boundary(
    scalar: Scalar, values: np.ndarray, time: float, eddy: np.ndarray | float | None = None
) -> dict[str, Any]:
    """OpenFOAM takes a flux as a gradient, and that depends on the eddy viscosity.

    `eddy` is on the nodes or on the faces. Both end with the boundary's faces.
    """
    mesh = scalar.mesh
    diffusivity = np.full(mesh.nodes - mesh.cells, scalar.diffusivity)
    if isinstance(eddy, np.ndarray):
        diffusivity += eddy[len(eddy) - len(diffusivity) :] / scalar.turbulent_schmidt
    diffusivity[diffusivity == 0] = np.inf
    diffusivities = fields.on_patches(mesh, diffusivity)
    boundary = fields.everywhere(mesh, {"type": "zeroGradient"})
    given = fields.on_patches(mesh, scalar.given(np.array([time]))[0])
    inside = fields.on_patches(mesh, values[mesh.adjacent_cell[mesh.cells :]])
    for name, key in ((name, key) for name, key in scalar.keys.items() if name in given):
        own = given[name]
        boundary[name] = {
            "value": {"type": "fixedValue", "value": own},
            "flux": {"type": "fixedGradient", "gradient": own / diffusivities[name]},
            "gradient": {"type": "fixedGradient", "gradient": own},
            "backflow": {"type": "inletOutlet", "inletValue": own, "value": inside[name]},
        }[key]
    return boundary


def write_scalar(
    folder: Path,
    scalar: Scalar,
    values: np.ndarray,
    time: float,
    eddy: np.ndarray | float | None = None,
) -> None:
    boundary = _boundary(scalar, values, time, eddy)
    fields.write_field(folder / scalar.name, values, boundary, _units(scalar))


def write_mean(folder: Path, scalar: Scalar, values: np.ndarray) -> None:
    boundary = fields.everywhere(scalar.mesh, {"type": "zeroGradient"})
    fields.write_field(folder / f"{scalar.name}Mean", values, boundary, _units(scalar))


def _flux_field(scalar: Scalar) -> str:
    return f"fluxInto_{scalar.name}"


def _flux_condition(scalar: Scalar, turbulent: bool) -> dict[str, Any]:
    """reconstructPar would evaluate uniformMixed or uniformFixedGradient, and lack the fields."""
    diffusivity = repr(scalar.diffusivity)
    if turbulent:
        diffusivity += f" + nut/{scalar.turbulent_schmidt!r}"
    # Where nothing diffuses, no gradient gives the flux.
    formula = f"({diffusivity} > 0) ? {_flux_field(scalar)}/({diffusivity} + 1e-300) : 0"
    gradient_only = {"type": "exprMixed", "valueExpr": '"0"', "fractionExpr": '"0"'}
    return gradient_only | {"gradientExpr": f'"{formula}"'}


def _flux_updater(scalar: Scalar) -> str:
    """A function object that evaluates the boundary of the flux's field, as it sets its cells."""
    if "flux" not in scalar.keys.values():
        return ""
    name = _flux_field(scalar)
    return (
        f"{name} {{ type exprField; libs (fieldFunctionObjects); field {name}; "
        'action modify; expression "0"; log false; writeControl none; }\n'
    )


@dataclass(frozen=True)
class TransportedScalars:
    """The scalars of a pisoFoam run, with their values and the time at its start."""

    scalars: Sequence[Scalar]
    values: Mapping[str, np.ndarray]
    time: float = 0.0

    @property
    def stamp(self) -> str:
        return digest([[s.name, s.table] for s in self.scalars], *self.values.values(), self.time)

    def _write_varying(self, case: Path, scalar: Scalar, times: np.ndarray) -> dict[str, Any]:
        """Write the given values that vary to constant/boundaryData. Returns what reads them."""
        mesh = scalar.mesh
        rows = fields.on_patches(mesh, scalar.given(self.time + times).T)
        points = fields.on_patches(mesh, mesh.position[mesh.cells :])
        for name in scalar.varying & rows.keys():
            if scalar.keys[name] == "backflow":
                raise InputError(
                    f"OpenFOAM cannot vary the backflow of '{scalar.name}' on {name} in time, so "
                    "it cannot be validated. Give a constant backflow, or a value."
                )
            data = case / "constant/boundaryData" / name
            fields.write_list(data / "points", points[name])
            for time, row in zip(times, rows[name].T, strict=True):
                fields.write_list(data / time_name(time) / scalar.name, row)
        mapped = {"type": "mappedFile", "fieldTable": scalar.name, "mapMethod": "nearest"}
        return dict.fromkeys(scalar.varying & rows.keys(), mapped)

    def _write_start(self, case: Path, scalar: Scalar, times: np.ndarray, turbulent: bool) -> None:
        """A flux stands on the boundary of a field of its own, and sets each step's gradient."""
        mesh = scalar.mesh
        values = self.values[scalar.name]
        boundary = _boundary(scalar, values, self.time)
        fluxes = fields.everywhere(mesh, {"type": "zeroGradient"})
        given = fields.on_patches(mesh, scalar.given(np.array([self.time]))[0])
        inside = fields.on_patches(mesh, values[mesh.adjacent_cell[mesh.cells :]])
        varying = self._write_varying(case, scalar, times)
        for name in scalar.keys.keys() & given.keys():
            key = scalar.keys[name]
            fixed: dict[str, Any] = {"type": "fixedValue", "value": given[name]}
            if name in varying:
                fixed = {"type": "uniformFixedValue", "uniformValue": varying[name]}
            if key == "value":
                boundary[name] = fixed
            elif key == "flux":
                fluxes[name] = fixed
                boundary[name] = _flux_condition(scalar, turbulent) | {"value": inside[name]}
            elif name in varying:
                boundary[name] = {"type": "uniformFixedGradient", "uniformGradient": varying[name]}
        if "flux" in scalar.keys.values():
            fields.write_field(case / "0" / _flux_field(scalar), np.zeros(()), fluxes, [0] * 7)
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

    def set_up(self, case: Path, times: np.ndarray, nu: float, turbulent: bool) -> None:
        """Add the scalars to a case that is ready to run. Its boundary data have those times."""
        for scalar in self.scalars:
            self._write_start(case, scalar, times, turbulent)
            name = scalar.name
            scheme = scalar.scheme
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
            needed = [f"{field}_of_{name}" for field in scalar.fields]
            if "flux" in scalar.keys.values():
                needed.append(_flux_field(scalar))
            fields.append_to(
                case / "system/controlDict",
                f"functions {{ fields_of_{name} {{ type readFields; libs (fieldFunctionObjects); "
                f"fields ({' '.join(needed)}); log false; }}\n"
                f"{_flux_updater(scalar)}"
                f"scalar_{name} {{ type scalarTransport; libs (solverFunctionObjects); "
                f"field {name}; {diffusion} log false; writeControl writeTime; "
                f"{self._source(scalar)} }} }}\n",
            )
