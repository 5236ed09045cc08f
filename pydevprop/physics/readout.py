"""The readings of a flow that has further terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..mesh.bodies import Tables
from ..mesh.loads import Readout
from ..mesh.mesh import Mesh
from ..mesh.scales import Scales
from ..outputs.verdict import Evidence
from .buoyancy import NAME, Buoyancy
from .rheology import Rheology
from .terms import Rows, Term, Workspace, written


class TermReadout(Readout):
    """Attributes:
    term_names: As `OutputNames.terms`.
    """

    def __init__(
        self, mesh: Mesh, tables: Tables | None, terms: Sequence[Term], scales: Scales
    ) -> None:
        self._terms = terms
        self._scales = scales
        own = [term.readings(scales) for term in terms]
        self.term_names = [(name, float(least)) for each in own for name, least in each]
        self._counts = list(map(len, own))
        self._rheology = next((term for term in terms if isinstance(term, Rheology)), None)
        self.viscosity_varies = self._rheology is not None
        super().__init__(mesh, tables, len(self.term_names))

    def of_walls(self) -> "TermReadout":
        """Without any other body."""
        return TermReadout(self._mesh, None, self._terms, self._scales)

    def added_viscosity(self, shear: np.ndarray, nu: Any, eddy: np.ndarray | None) -> Any:
        """At a wall, the strain rate is the size of the shear."""
        if self._rheology is None:
            return super().added_viscosity(shear, nu, eddy)
        return self._rheology.viscosity(np.linalg.norm(shear, axis=-2), nu) - nu

    def _with_profiles(self, velocity: np.ndarray) -> np.ndarray:
        """A stored flow has only the controls on its patches."""
        for term in self._terms:
            velocity = term.on_boundary(velocity)
        return velocity

    def wall_shear(
        self, velocity: np.ndarray, nu: float, eddy: np.ndarray | None = None
    ) -> np.ndarray:
        return super().wall_shear(self._with_profiles(velocity), nu, eddy)

    def _by_term(self, notes: np.ndarray) -> list[np.ndarray]:
        return np.split(notes, np.cumsum([term.notes for term in self._terms]), axis=1)

    def doubts(self, notes: np.ndarray) -> tuple[Evidence, ...]:
        """On a step with those (substeps, notes)."""
        pairs = zip(self._terms, self._by_term(notes), strict=False)
        return tuple(doubt for term, own in pairs if (doubt := term.doubt(own)))

    def complete(self, readings: np.ndarray, notes: np.ndarray, controls: np.ndarray) -> None:
        """Of (times, ...) rows. `notes` has those of all terms, one after another."""
        own = np.split(self.layout.view(readings, "terms"), np.cumsum(self._counts), axis=1)
        controls = np.broadcast_to(controls, (len(readings), controls.shape[-1]))
        for term, its_own, its_notes in zip(self._terms, own, self._by_term(notes), strict=False):
            term.complete(Rows(self, readings, its_own, its_notes, controls))

    def workspace(
        self, velocity: np.ndarray, controls: np.ndarray, states: Mapping[str, np.ndarray]
    ) -> Workspace:
        """Of a flow by itself, whose terms have the `states` that OpenFOAM has too."""
        work = Workspace(self._operators, velocity, controls, states)
        for term in self._terms:
            if isinstance(term, Buoyancy):
                work.temperature.array[:, 0] = states.get(NAME, term.start) - term.fluid.reference
        return work

    def __call__(
        self,
        velocity: np.ndarray,
        pressure: np.ndarray,
        controls: np.ndarray,
        eddy: np.ndarray | None = None,
        states: Mapping[str, np.ndarray] | None = None,
    ) -> np.ndarray:
        readings = super().__call__(self._with_profiles(velocity), pressure, controls, eddy)
        if not self.term_names:
            return readings
        recorded = {name for term in self._terms for name in term.recorded}
        known = {name: values for name, values in (states or {}).items() if name in recorded}
        work = self.workspace(velocity, controls, known)
        observed = [term for term in self._terms if term.notes or term is self._rheology]
        notes = [each for term in observed if (each := term.observe(work)) is not None]
        if "raised" in written(self._terms):
            readings += self.of_open @ work.raised.array[self._mesh.open_nodes, 0]
        self.complete(readings[None], np.hstack([np.zeros((1, 0)), *notes]), controls)
        return readings
