"""The mesh and its pressure solver, laid out for the compiled loops."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.tuning import LONGEST_SUBSTEP
from ..mesh.lines import Lines, find_lines
from ..mesh.loads import Readout
from ..mesh.mesh import Mesh
from ..mesh.operators import Operators
from ..mesh.pressure import pressure_solver
from ..physics.flow import Flow
from ..physics.problem import Problem
from ..store.series import Series
from .stencils import Stencils


class TypicalFlow(NamedTuple):
    """A flow by which to tell thin cells."""

    velocity: np.ndarray  # (velocity nodes, dim)
    viscosity: np.ndarray | float  # the largest on each node
    time_step: float  # pisoFoam's

    @classmethod
    def at(
        cls, problem: Problem, velocity: np.ndarray, controls: np.ndarray, time_step: float
    ) -> "TypicalFlow":
        """A fluid that thins with its strain rate is taken at the flow's own, or a slower one."""
        viscosity = problem.mesh.viscosity(controls)
        if problem.rheology:
            rates = np.array([0.1, 10]) / problem.scales.time
            viscosity = float(problem.rheology.viscosity(rates, viscosity).max())
        if problem.buoyancy:
            viscosity = max(viscosity, problem.buoyancy.fluid.diffusivity)
        return cls(velocity, viscosity, time_step)

    @classmethod
    def of(cls, problem: Problem, series: Series) -> "TypicalFlow":
        time_step = series.facts["pisofoam"]["time_step"]
        found = cls.at(problem, series.velocity[0], series.controls, time_step)
        return found if series.eddy is None else found.with_eddy(series.eddy.max(axis=0))

    def with_eddy(self, eddy: np.ndarray) -> "TypicalFlow":
        return self._replace(viscosity=self.viscosity + eddy)


def _lines_for(operators: Operators, typical: TypicalFlow) -> Lines:
    courant = operators.courant_rates(operators.flux(typical.velocity)).max()
    substeps_per_second = max(courant, 1 / (LONGEST_SUBSTEP * typical.time_step))
    on_faces = operators.interpolate @ (typical.viscosity + np.zeros(operators.mesh.nodes))
    return find_lines(operators, on_faces, substeps_per_second)


class PackedMesh:
    """Shared by all runs, and only read.

    The pressure lives in *slots*: the solver's rows, and then the open faces.

    Attributes:
        explicit: (faces,) the part of each one's conductance that the lines leave.
        slot: The slot of each cell, and then of each open face.
    """

    def __init__(
        self,
        mesh: Mesh,
        readout: Readout | None = None,
        typical: TypicalFlow | None = None,
        hierarchy: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """Without a `typical` flow, all diffusion is explicit."""
        self.mesh = mesh
        self.readout = readout or Readout(mesh)
        self.operators = Operators(mesh)
        self.lines = _lines_for(self.operators, typical) if typical else Lines.none(len(mesh.owner))
        self.explicit = mesh.stiff_conductance * (1 - self.lines.share)
        around = abs(self.operators.outward)
        self.diffusion_rate = float((around @ self.explicit / mesh.volume).max())
        self.solver = pressure_solver(self.operators, hierarchy)
        self.slots = self.solver.rows + mesh.controls.shapes["pressure"][0]
        self.slot = np.concatenate([self.solver.slot, np.arange(self.solver.rows, self.slots)])

    @cached_property
    def stencils(self) -> Stencils:
        return Stencils(self.operators, self.explicit, self.slot, self.solver.rows)

    def solenoidal_flux(self, velocity: np.ndarray, frame: np.ndarray | float = 0.0) -> np.ndarray:
        """(faces,) m3/s, from a (velocity nodes, dim) velocity, and beyond a `frame`'s flux."""
        return self.operators.solenoidal(self.operators.flux(velocity) - frame, self.solver)

    def eddy_on_faces(self, before: Flow, after: Flow) -> np.ndarray | None:
        """(2, faces), if the flow is turbulent."""
        if before.eddy is None or after.eddy is None:
            return None
        return np.array([self.operators.interpolate @ eddy for eddy in (before.eddy, after.eddy)])
