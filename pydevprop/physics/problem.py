"""The problem that pisoFoam and the direct step both solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales, find_scales
from .schemes import Numerics, Schemes
from .sources import Source, driven_velocity, total_terms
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
    return f"constant/{name}" if name == TURBULENCE_PROPERTIES else f"system/{name}"


@dataclass(frozen=True, eq=False)
class Problem:
    """pisoFoam gets the dictionaries that `write` writes, and `digest` covers every one."""

    mesh: Mesh
    controls: np.ndarray  # the case's own
    start_velocity: np.ndarray  # (cells, dim)
    dictionaries: Mapping[str, str]  # by name, the text of fvSchemes, fvSolution and any others
    turbulence_fields: Mapping[str, str]  # by name, the text of each field of the model
    schemes: Schemes  # what the direct step makes of those
    sources: Sequence[Source]
    wall_laws: Sequence[WallLaw | None]  # of a turbulent flow, on each face of all walls
    courant_limit: float | None  # of an adjustable time step
    longest_step: float | None  # s, of the same
    hierarchy: Mapping[str, np.ndarray] | None = None  # the multigrid of a large mesh, if stored

    @cached_property
    def scales(self) -> Scales:
        mesh = self.mesh
        velocity = self.start_velocity
        moving_boundary = self.controls[mesh.controls["velocity"]].any()
        if not moving_boundary and (terms := total_terms(self.sources, mesh)):
            driven = driven_velocity(terms, mesh, mesh.viscosity(self.controls))
            if np.abs(driven).max() > np.abs(velocity).max():
                velocity = np.broadcast_to(driven, velocity.shape)
        return find_scales(mesh, self.controls, velocity)

    @cached_property
    def digest(self) -> str:
        """Of all that a pisoFoam run depends on, apart from its fields, controls and time step."""
        patches = self.mesh.patches
        boundary: list[Any] = [(patch.mesh_type, patch.backflow) for patch in patches]
        boundary += [(p.name, p.velocity_type, p.pressure_type) for p in patches if p.responds]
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
