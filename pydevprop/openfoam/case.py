"""A study's case as its part holds it. `case_reading` makes that part."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.parts import Arrays, Part
from ..conditions.condition import Condition
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from ..mesh.waveform import Waveform
from ..physics.advection import KINDS
from ..physics.buoyancy import BOUNDARY, NAME
from ..physics.problem import CACHED_GRADIENT, TURBULENCE_PROPERTIES, Problem, dictionary_path
from ..physics.schemes import Schemes
from ..physics.terms import written
from . import (
    states,
    terms,
    turbulence,
    wall_functions,
    zones,
)
from .schemes import read_schemes

HIERARCHY = "multigrid."  # begins the names of its arrays, in the part of a large case


def round_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def _schemes(text: str, facts: Mapping[str, Any]) -> Schemes:
    """A buoyant solver rebuilds the pressure's gradient from the faces, whatever grad(p) is."""
    found = read_schemes(text)
    if "fluid" not in facts:
        return found
    own, taken = facts["scheme"]
    more = () if own.split()[0] == taken.split()[0] else (f"{taken} for {NAME}'s {own}",)
    substitutes = (*found.substitutes, *more)
    return replace(
        found, pressure_limiter=None, pressure_least_squares=False, substitutes=substitutes
    )


def problem_of(
    mesh: Mesh,
    arrays: Arrays,
    meta: Mapping[str, Any],
    texts: Mapping[str, str],
    turbulence_fields: Mapping[str, str],
) -> Problem:
    facts = meta.get("terms", {})
    nut = turbulence_fields.get("nut", "")
    return Problem(
        mesh=mesh,
        controls=arrays["controls"],
        start_velocity=arrays["velocity"],
        dictionaries=texts,
        turbulence_fields=turbulence_fields,
        schemes=_schemes(texts["fvSchemes"], facts),
        terms=terms.read(mesh, arrays, facts, texts, nut),
        terms_stamp=facts.get("stamp", ""),
        wall_laws=wall_functions.read(nut, mesh, mesh.walls) if nut else [],
        courant_limit=meta.get("courant_limit"),
        longest_step=meta.get("longest_step"),
    )


@dataclass(frozen=True)
class Case:
    """The part that holds a case's arrays, and under case/ its mesh, schemes and solvers."""

    part: Part

    @property
    def files(self) -> Path:
        return self.part.path / "case"

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.load(self.part, self.part.meta)

    @property
    def controls(self) -> np.ndarray:
        return self.part["controls"]

    @cached_property
    def waveform(self) -> Waveform | None:
        """The controls against time, if the case's own vary. `controls` then stands for them."""
        meta = self.part.meta
        return Waveform.load(self.part, meta["period"]) if meta.get("varying") else None

    @cached_property
    def turbulence(self) -> turbulence.Turbulence | None:
        if not (found := self.part.meta.get("turbulence")):
            return None
        texts = {name: self.part.read(f"turbulence.{name}").decode() for name in found["fields"]}
        return turbulence.Turbulence(self.mesh, texts, self.controls)

    @property
    def time_step(self) -> float:
        """The case's deltaT [s]. If the step is adjustable, that is only the first guess."""
        return float(self.part.meta["time_step"])

    @property
    def courant_limit(self) -> float | None:
        """The Courant number that an adjustable step must keep; none if the step is fixed."""
        return self.part.meta.get("courant_limit")

    def fitting_step(self, time_step: float, courant: float) -> float:
        """The step for a flow that reached a Courant number at `time_step`."""
        if self.courant_limit is None:
            return time_step
        fitting = 0.98 * self.courant_limit / max(courant, 1e-9) * time_step
        return round_down(min(fitting, self.problem.longest_adjustable_step))

    def _dictionaries(self) -> dict[str, str]:
        """Those that `Problem.write` was given."""
        prefix = "case/system/"
        names = [name.removeprefix(prefix) for name in self.part.names if name.startswith(prefix)]
        if self.turbulence:
            names.append(TURBULENCE_PROPERTIES)
        if f"case/{zones.FILE}" in self.part.names:
            names.append(zones.DICTIONARY)
        texts = {name: self.part.read(f"case/{dictionary_path(name)}").decode() for name in names}
        return texts | {"fvSolution": texts["fvSolution"].removesuffix(CACHED_GRADIENT)}

    @cached_property
    def problem(self) -> Problem:
        templates = self.turbulence.templates if self.turbulence else {}
        problem = problem_of(self.mesh, self.part, self.part.meta, self._dictionaries(), templates)
        stored = [
            name.removesuffix(".npy") for name in self.part.names if name.startswith(HIERARCHY)
        ]
        hierarchy = {name.removeprefix(HIERARCHY): self.part[name] for name in stored}
        return replace(problem, hierarchy=hierarchy or None)

    @property
    def scales(self) -> Scales:
        return self.problem.scales

    def condition(self, spec: Mapping[str, Any], folder: Path = Path()) -> Condition:
        """`folder` holds its tables."""
        speed = self.scales.speed
        own = self.problem.terms
        return Condition(self.mesh, self.controls, speed, spec, folder, self.waveform, own)

    @property
    def solver(self) -> str:
        """The OpenFOAM program that has its physics."""
        return states.solver_of(self.problem)

    @cached_property
    def _temperature(self) -> dict[str, Any]:
        """As a table of [scalars]."""
        buoyancy = self.problem.buoyancy
        assert buoyancy
        mesh = self.mesh
        keys = {kind: key for key, kind in KINDS.items()}

        def plain(values: np.ndarray) -> Any:
            return values.tolist() if np.ptp(values) else float(values[0])

        boundary = {}
        for patch in mesh.boundary:
            faces = np.r_[mesh.nodes_of(patch)] - mesh.cells
            if key := keys.get(buoyancy.kinds[faces[0]]):
                boundary[patch.name] = {key: plain(self.controls[mesh.controls[BOUNDARY]][faces])}
        return {
            "acts_on_flow": True,
            "diffusivity": buoyancy.fluid.diffusivity,
            "turbulent_schmidt": buoyancy.fluid.turbulent_prandtl,
            "scheme": self.part.meta["terms"]["scheme"][1],
            "dimensions": list(states.KELVIN),
            "start": plain(buoyancy.start),
            "boundary": boundary,
            "is_heated": "heating" in written(self.problem.terms),
            "has_wall_function": "WallFunction" in self.problem.turbulence_fields.get("alphat", ""),
        }

    def scalar_tables(self, passive: Mapping[str, Any]) -> dict[str, Any]:
        """A study's, after the temperature of a buoyant flow."""
        if not self.problem.buoyancy:
            return dict(passive)
        if NAME in passive:
            raise InputError(
                f"The temperature {NAME} of a buoyant flow comes from the case. Remove "
                f"[scalars.{NAME}] from study.toml, and edit the case or give a condition."
            )
        return {NAME: self._temperature, **passive}
