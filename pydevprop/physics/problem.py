"""The problem that pisoFoam and the direct step both solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files
from ..mesh.bodies import Tables
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales, find_scales, inflow
from .buoyancy import Buoyancy
from .readout import TermReadout
from .rheology import Rheology
from .rotation import RotatingZone, frame_flux
from .schemes import Numerics, Schemes
from .sources import BodyForce
from .terms import Term, widths_of
from .turbulence.term import SolvedTurbulence
from .wall_laws import WallLaw

TURBULENCE_PROPERTIES = "turbulenceProperties"
# conda-forge's v2412 miscompiles the transpose of a temporary field, which spoils the viscous
# stress wherever the flow has shear in x and z. A cached gradient is no temporary.
CACHED_GRADIENT = "\ncache { grad(U); }\n"
_LAMINAR = """FoamFile { format ascii; class dictionary; object turbulenceProperties; }
simulationType laminar;
"""


def dictionary_path(name: str) -> str:
    """Within a case."""
    return f"constant/{name}" if name.endswith("Properties") else f"system/{name}"


@dataclass(frozen=True, eq=False)
class Problem:
    """pisoFoam gets the dictionaries that `write` writes, and `digest` covers every one."""

    mesh: Mesh
    controls: np.ndarray  # the case's own
    start_velocity: np.ndarray  # (cells, dim)
    dictionaries: Mapping[str, str]  # by name, the text of fvSchemes, fvSolution and any others
    turbulence_fields: Mapping[str, str]  # by name, the text of each field of the model
    schemes: Schemes  # what the direct step makes of those
    terms: Sequence[Term]  # its physics beyond a plain flow, in the order in which they act
    wall_laws: Sequence[WallLaw | None]  # of a turbulent flow, on each face of all walls
    courant_limit: float | None  # of an adjustable time step
    longest_step: float | None  # s, of the same
    hierarchy: Mapping[str, np.ndarray] | None = None  # the multigrid of a large mesh, if stored
    terms_stamp: str = ""  # the digest of what the terms are made from, beyond the patches

    @property
    def buoyancy(self) -> Buoyancy | None:
        return next((term for term in self.terms if isinstance(term, Buoyancy)), None)

    @property
    def rheology(self) -> Rheology | None:
        return next((term for term in self.terms if isinstance(term, Rheology)), None)

    @property
    def turbulence(self) -> SolvedTurbulence | None:
        """The model, if the direct step solves it."""
        return next((term for term in self.terms if isinstance(term, SolvedTurbulence)), None)

    @property
    def replays_eddy(self) -> bool:
        """Whether it has any other model, whose eddy viscosity must then be the recorded one."""
        return bool(self.turbulence_fields) and not self.turbulence

    @property
    def zones(self) -> list[RotatingZone]:
        return [term for term in self.terms if isinstance(term, RotatingZone)]

    @property
    def start_states(self) -> dict[str, np.ndarray]:
        """The case's own start for the terms' `recorded` fields, where it has one."""
        found = dict(self.turbulence.start) if self.turbulence else {}
        return found | ({self.buoyancy.recorded[0]: self.buoyancy.start} if self.buoyancy else {})

    def states_of(self, fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The terms' `recorded` ones, among a flow's fields."""
        names = (name for term in self.terms for name in term.recorded)
        return {name: fields[name] for name in names if name in fields}

    def frame_flux(self, controls: np.ndarray) -> np.ndarray | float:
        """(faces,) m3/s of the rotating zones."""
        return frame_flux(self.terms, self.mesh, controls)

    def readout(self, bodies: Tables | None = None) -> TermReadout:
        return TermReadout(self.mesh, bodies, self.terms, self.scales)

    @cached_property
    def scales(self) -> Scales:
        """Blades are no inlets, so the walls of rotating zones count as at rest."""
        mesh = self.mesh
        velocity = self.start_velocity
        controls = np.array(self.controls)
        given = mesh.controls.view(controls, "velocity")
        for zone in self.zones:
            given[zone.turning - mesh.cells] = 0
        drivers = [(term, term.driven_velocity(self.controls)) for term in self.terms]
        speeds = [(np.linalg.norm(v), term, v) for term, v in drivers if v is not None]
        speed, driver, driven = max(speeds, key=lambda each: each[0], default=(0, None, None))
        if driven is None or speed <= np.abs(given).max(initial=0) or inflow(mesh, controls).any():
            return find_scales(mesh, controls, velocity)
        if isinstance(driver, BodyForce) and np.abs(velocity).max() > speed:
            return find_scales(mesh, controls, velocity)  # a developed flow knows better
        found = find_scales(mesh, controls, np.broadcast_to(driven, velocity.shape))
        if isinstance(driver, Buoyancy) and not len(found.obstacles):
            return replace(found, length=float(widths_of(mesh).min()))
        return found

    @cached_property
    def digest(self) -> str:
        """Of all that a pisoFoam run depends on, apart from its fields, controls and time step."""
        patches = self.mesh.patches
        boundary: list[Any] = [(patch.mesh_type, patch.backflow) for patch in patches]
        boundary += [(p.name, p.velocity_type, p.pressure_type) for p in patches if p.responds]
        boundary += [p.rule for p in patches if any(p.rule.values())]
        boundary += [self.terms_stamp] if self.terms_stamp else []
        if self.turbulence_fields:  # the inlets' turbulence belongs to the case's own speed
            boundary += [self.turbulence_fields, files.digest(self.controls)]
        return files.digest(self.mesh.fingerprint, boundary, self.dictionaries)

    @property
    def longest_adjustable_step(self) -> float:
        return self.longest_step or self.scales.time / 10

    def numerics(self, time_step: float) -> Numerics:
        """`time_step` is the one that pisoFoam takes, if that is fixed."""
        longest = self.longest_adjustable_step if self.courant_limit else time_step
        return Numerics(self.schemes, longest, self.courant_limit)

    def write(self, case: Path) -> None:
        """Its dictionaries, beside a mesh. Each run adds its fields, viscosity and controlDict."""
        texts = {TURBULENCE_PROPERTIES: _LAMINAR, **self.dictionaries}
        texts["fvSolution"] += CACHED_GRADIENT
        for name, text in texts.items():
            path = case / dictionary_path(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
