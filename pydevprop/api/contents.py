"""An opened database, as the package itself uses it. `Database` is its public face."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import Numbers
from ..base.errors import InputError
from ..base.executor import Executor, jobs_or_cores
from ..base.files import digest
from ..base.parts import Part
from ..base.tuning import MOST_STEPS
from ..conditions.condition import Condition
from ..conditions.scalars import Scalar, scalars_on
from ..kernels.support import missing_kernels
from ..mesh.bodies import bodies_on, coefficients_of
from ..openfoam.case import Case
from ..openfoam.start import read_scalar, read_velocity
from ..outputs.coefficients import Coefficients
from ..rom.model import ReducedModel
from ..scalars.kinetics import ScalarStates, started
from ..scalars.transport import Transport
from ..store import manifest as store
from ..store.manifest import Entry
from ..store.series import Series
from ..study.inputs import scalars_stamp
from ..study.predictor import Member, Predictor

Start = int | str | os.PathLike[str] | Numbers | None


@dataclass(frozen=True, eq=False)
class Contents:
    """It holds on to every file, so it outlives a rebuild of its folder."""

    path: Path
    manifest: store.Manifest
    parts: Mapping[str, Part]
    cutoff: float | None = None
    jobs: int | None = None  # threads for the direct step on a large mesh; by default all cores

    @classmethod
    def open(cls, path: Path, cutoff: float | None = None) -> "Contents":
        manifest = store.read_manifest(path)
        parts = store.open_parts(path, manifest)
        if cutoff is None:
            return cls(path.absolute(), manifest, parts)
        if manifest.cutoff is None:
            raise missing_kernels(Case(parts[manifest.case]).problem, "A cutoff")
        if not manifest.cutoff <= cutoff <= 1:
            raise InputError(
                f"The kernels were cut at {manifest.cutoff:g}, so give a cutoff from that to 1. "
                f"{cutoff:g} needs a new build, with propagator.cutoff in study.toml."
            )
        return cls(path.absolute(), manifest, parts, cutoff)

    def judged_by(self, tolerance: float, quantities: Sequence[str]) -> "Contents":
        update = {"tolerance": tolerance, "quantities": list(quantities)}
        return replace(self, manifest=self.manifest.model_copy(update=update))

    def with_jobs(self, jobs: int | None) -> "Contents":
        return replace(self, jobs=jobs)

    def with_scalars(self, tables: Mapping[str, Any]) -> "Contents":
        return replace(self, manifest=self.manifest.model_copy(update={"scalars": tables}))

    def with_bodies(self, tables: Mapping[str, Any]) -> "Contents":
        """Checks them against the mesh."""
        if tables == self.manifest.bodies:
            return self
        self._coefficients(tables)
        return replace(self, manifest=self.manifest.model_copy(update={"bodies": tables}))

    def _coefficients(self, bodies: Mapping[str, Any]) -> Coefficients:
        mesh = self.case.mesh
        return coefficients_of(mesh, self.case.scales, bodies_on(mesh, bodies))

    @property
    def reduced_has_bodies(self) -> bool:
        """Whether the reduced model was trained with the present bodies."""
        stored = self.reduced.outputs.legend.coefficients
        return stored.has_loads_of(self._coefficients(self.manifest.bodies))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the stored arrays, and lays them out anew."""
        return Contents, (self.path, self.manifest, self.parts, self.cutoff)

    @cached_property
    def case(self) -> Case:
        return Case(self.parts[self.manifest.case])

    @cached_property
    def scalar_tables(self) -> dict[str, Any]:
        return self.case.scalar_tables(self.manifest.scalars)

    @cached_property
    def scalars(self) -> list[Scalar]:
        return scalars_on(self.case.mesh, self.scalar_tables)

    @cached_property
    def predictor(self) -> Predictor:
        loaded = Predictor.load(self.case.problem, self.parts, self.manifest, self.cutoff)
        return loaded.with_threads(jobs_or_cores(self.jobs))

    @cached_property
    def reduced(self) -> ReducedModel:
        if not self.manifest.reduced:
            raise InputError(
                f"{self.path} has no reduced model. Run 'pydevprop build' on its study, with "
                "[inputs] and [reduced] in study.toml."
            )
        part = self.parts[self.manifest.reduced]
        model = ReducedModel.load(part, part.meta)
        manifest = self.manifest
        coefficients = self._coefficients(manifest.bodies)
        if coefficients.has_loads_of(model.outputs.legend.coefficients):
            legend = replace(model.outputs.legend, coefficients=coefficients)
            model = replace(model, outputs=replace(model.outputs, legend=legend))
        if model.plan.scalars != scalars_stamp(manifest.scalars):
            model = model.without_scalars()
        checks = replace(model.checks, tolerance=manifest.tolerance, quantities=manifest.quantities)
        return replace(model, checks=checks)

    def _direct_step(self) -> dict[str, Any] | None:
        """What the build measured, if it did."""
        if not (check := self.predictor.stored_check):
            return None
        return {
            "trusted": check.evidence.holds(self.manifest.tolerance),
            "errors": check.direct._asdict(),
            "substitutes": list(self.case.problem.schemes.substitutes),
        }

    def _reference(self, entry: Entry) -> dict[str, Any]:
        series = Series(self.parts[entry.series])
        facts: Mapping[str, Any] = series.facts
        found = {"name": entry.name, "states": len(series.velocity)}
        found |= {k: facts[k] for k in ("segments", "steady", "period", "mismatch", "pisofoam")}
        found |= dict.fromkeys(("blocks_per_row", "rank", "kernel_error"))
        if entry.kernels:
            counts = [len(self.parts[name]["column"]) for name in entry.kernels.near]
            if self.cutoff is not None:  # it drops some of the stored ones
                segments = self.predictor.require_kernels().segments
                counts = [len(s.kernel.near.column) for s in segments if s.reference == entry.name]
            found["blocks_per_row"] = float(np.mean(counts)) / self.case.mesh.cells
        if entry.kernels and entry.kernels.tail:
            tail = self.parts[entry.kernels.tail].meta
            found |= {key: tail.get(key) for key in ("rank", "kernel_error")}
        return found

    def info(self) -> dict[str, Any]:
        mesh = self.case.mesh
        manifest = self.manifest
        shown = {"format_version", "mesh_fingerprint", "step", "cutoff", "settings"}
        return {
            **manifest.model_dump(include=shown),
            "cells": mesh.cells,
            "dimensions": mesh.dim,
            "nu": mesh.viscosity(self.case.controls),
            "patches": {patch.name: patch.role for patch in mesh.patches},
            "references": [self._reference(entry) for entry in manifest.references],
            "kernels": manifest.kernel_kind,
            "kernel_choice": manifest.kernel_choice,
            "direct": self._direct_step(),
            "reduced": self.reduced.info() if manifest.reduced else None,
            "bytes": sum(part.size() for part in self.parts.values()),
        }

    def count(self, duration: float) -> int:
        """The steps that cover a duration."""
        if not 0 < duration < math.inf:
            raise InputError(f"The duration must be a positive number of seconds, not {duration}.")
        if duration > MOST_STEPS * self.manifest.step:
            raise InputError(
                f"The limit is {MOST_STEPS:,} steps, or {MOST_STEPS * self.manifest.step:.4g} s. "
                "Database.steps goes on without end, in constant memory."
            )
        return max(1, math.ceil(duration / self.manifest.step - 1e-6))

    def require_tables_reached(self, condition: Condition, duration: float) -> None:
        condition.require_reached(duration)
        for scalar in self.scalars_under(condition):
            scalar.require_reached(duration)

    def _divergent_share(self, velocity: np.ndarray) -> float:
        """Divergence over gradient. Cells in the wrong order bring it near 0.5."""
        mesh = self.case.mesh
        gradient = self.predictor.simulator.packed_mesh.operators.gradient
        slopes = np.array([matrix @ velocity[mesh.adjacent_cell] for matrix in gradient])
        floor = 1e-5 * mesh.cells / self.case.scales.time
        divergence = np.abs(np.einsum("ici->c", slopes)).sum()
        return float(divergence / (np.linalg.norm(slopes, axis=(0, 2)).sum() + floor))

    def start(self, start: Start) -> int | np.ndarray:
        if start is None or isinstance(start, int | np.integer):
            return int(start or 0)
        return self.field(start)

    def field(self, start: str | os.PathLike[str] | Numbers) -> np.ndarray:
        """(cells, dim) a user's velocity, once it is seen to be from this mesh."""
        mesh = self.case.mesh
        if not isinstance(start, str | os.PathLike):
            name = "The start field"
            field = np.asarray(start)
        else:
            name = f"{Path(start) / 'U'}, internalField,"
            field = read_velocity(Path(start), mesh.cells)
        if field.shape != (mesh.cells, 3) or not np.isfinite(field).all():
            raise InputError(
                f"{name} must be finite and of shape ({mesh.cells}, 3); it has shape {field.shape}."
            )
        recorded = self.predictor.simulator.first.velocity[0]
        limit = max(0.25, 1.3 * self._divergent_share(recorded))  # a coarse mesh leaves more
        if self._divergent_share(field[:, mesh.axes]) > limit:
            raise InputError(
                f"{name} is far from divergence-free on the database's mesh, so it is from "
                "another mesh or another cell order. Map it over with mapFields."
            )
        return field[:, mesh.axes]

    def member(self, spec: Mapping[str, Any], start: Start = None, folder: Path = Path()) -> Member:
        """`folder` holds the condition's tables."""
        condition = self.case.condition(spec, folder)
        scalar_states = self.scalar_states(condition, start)
        return Member(condition, self.start(start), 0.0, scalar_states, self.scalars_in(start))

    def scalars_in(self, start: Start) -> dict[str, np.ndarray]:
        """Those that a time folder holds, with the fields of a turbulence model."""
        if not isinstance(start, str | os.PathLike):
            return {}
        cells = self.case.mesh.cells
        names = {*self.scalar_tables, *self.case.problem.start_states}
        found = {name: read_scalar(Path(start), name, cells) for name in names}
        return {name: values for name, values in found.items() if values is not None}

    def scalars_under(self, condition: Condition) -> list[Scalar]:
        tables = condition.scalars.applied(self.scalar_tables)
        return self.scalars if tables == self.scalar_tables else scalars_on(self.case.mesh, tables)

    def scalar_states(self, condition: Condition, start: Start = None) -> ScalarStates:
        """The scalars at the start. Those that a time folder holds go on from there."""
        return started(self.scalars_under(condition), self.scalars_in(start))

    def transport(self, condition: Condition, cache: Path, executor: Executor) -> Transport:
        if not self.manifest.scalars and self.scalars:
            raise InputError(
                "The temperature drives this flow, so 'predict' carries it. 'transport' is for "
                "passive scalars: add a table such as [scalars.C] to study.toml."
            )
        if not self.scalars:
            raise InputError(
                "This study has no scalars. Add a table such as [scalars.T] to study.toml, with "
                "its diffusivity and boundary values."
            )
        stamp = digest([entry.series for entry in self.manifest.references])
        tables = condition.scalars.applied(self.scalar_tables)
        scalars = scalars_on(self.case.mesh, {name: tables[name] for name in self.manifest.scalars})
        return Transport(self.predictor.context(), condition, scalars, cache, stamp, executor)
