"""An opened database, as the package itself uses it. `Database` is its public face."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arguments import Numbers
from ..base.errors import InputError
from ..base.executor import Executor
from ..base.files import digest
from ..base.parts import Part
from ..base.tuning import MOST_STEPS
from ..builder.auditing import predictor_of
from ..conditions.condition import Condition
from ..conditions.scalars import Scalar, scalars_on
from ..database import store
from ..openfoam.case import Case
from ..openfoam.start import read_scalar, read_velocity
from ..predict.kinetics import Amounts, started
from ..predict.rollout import Member, Predictor
from ..reduced.model import ReducedModel
from ..transport.run import Transport

Start = int | str | os.PathLike[str] | Numbers | None


@dataclass(frozen=True, eq=False)
class Contents:
    """It holds on to every file, so it outlives a rebuild of its folder."""

    path: Path
    manifest: store.Manifest
    parts: Mapping[str, Part]
    cutoff: float | None = None

    @classmethod
    def open(cls, path: Path, cutoff: float | None = None) -> "Contents":
        manifest = store.read_manifest(path)
        if cutoff is not None and not manifest.cutoff <= cutoff <= 1:
            raise InputError(
                f"The kernels were cut at {manifest.cutoff:g}, so give a cutoff from that to 1. "
                f"{cutoff:g} needs a new build, with propagator.cutoff in study.toml."
            )
        return cls(path.absolute(), manifest, store.open_parts(path, manifest), cutoff)

    def with_tolerance(self, tolerance: float) -> "Contents":
        return replace(self, manifest=self.manifest.model_copy(update={"tolerance": tolerance}))

    def with_scalars(self, tables: Mapping[str, Any]) -> "Contents":
        return replace(self, manifest=self.manifest.model_copy(update={"scalars": tables}))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the stored arrays, and lays them out anew."""
        return Contents, (self.path, self.manifest, self.parts, self.cutoff)

    @cached_property
    def case(self) -> Case:
        return Case(self.parts[self.manifest.case])

    @cached_property
    def scalars(self) -> list[Scalar]:
        return scalars_on(self.case.mesh, self.manifest.scalars)

    @cached_property
    def predictor(self) -> Predictor:
        return predictor_of(self.case, self.parts, self.manifest, self.cutoff)

    @cached_property
    def reduced(self) -> ReducedModel:
        if not self.manifest.reduced:
            raise InputError(
                f"{self.path} has no reduced model. Run 'pydevprop build' on its study, with "
                "[inputs] and [reduced] in study.toml."
            )
        part = self.parts[self.manifest.reduced]
        model = ReducedModel.load(part, part.meta)
        return replace(model, checks=replace(model.checks, tolerance=self.manifest.tolerance))

    def _direct_step(self) -> dict[str, Any] | None:
        """What the build measured; none in a database of version 1."""
        if not (stored := self.predictor.stored):
            return None
        names = ("mean_force", "frequency", "amplitude", "peak_shear", "step")
        return {
            "trusted": stored.direct.within(self.manifest.tolerance),
            "errors": dict(zip(names, stored.direct, strict=True)),
            "substitutes": list(self.case.schemes.substitutes),
        }

    def info(self) -> dict[str, Any]:
        mesh, manifest, references = self.case.mesh, self.manifest, []
        for entry, reference in zip(
            manifest.references, self.predictor.model.references, strict=True
        ):
            facts, tail = reference.series.facts, self.parts[entry.tail].meta if entry.tail else {}
            blocks = np.mean([len(kernel.near.column) for kernel in reference.kernels])
            references.append(
                {
                    "name": reference.name,
                    "states": len(reference.series.velocity),
                    "segments": facts["segments"],
                    "steady": facts["steady"],
                    "period": facts["period"],
                    "mismatch": facts["mismatch"],
                    "pisofoam": facts["pisofoam"],
                    "blocks_per_row": float(blocks) / mesh.cells,
                    **{key: tail.get(key) for key in ("rank", "kernel_error")},
                }
            )
        shown = {"format_version", "mesh_fingerprint", "step", "cutoff", "settings"}
        return {
            **manifest.model_dump(include=shown),
            "cells": mesh.cells,
            "dimensions": mesh.dim,
            "nu": mesh.viscosity(self.case.controls),
            "patches": {patch.name: patch.role for patch in mesh.patches},
            "references": references,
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
        for scalar in self.scalars:
            scalar.require_reached(duration)

    def _divergent_share(self, velocity: np.ndarray) -> float:
        """Divergence over gradient. Cells in the wrong order bring it near 0.5."""
        mesh, gradient = self.case.mesh, self.predictor.engine.geometry.operators.gradient
        slopes = np.array([matrix @ velocity[mesh.host] for matrix in gradient])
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
            name, field = "The start field", np.asarray(start)
        else:
            name, field = (
                f"{Path(start) / 'U'}, internalField,",
                read_velocity(Path(start), mesh.cells),
            )
        if field.shape != (mesh.cells, 3) or not np.isfinite(field).all():
            raise InputError(
                f"{name} must be finite and of shape ({mesh.cells}, 3); it has shape {field.shape}."
            )
        recorded = self.predictor.model.references[0].series.velocity[0]
        limit = max(0.25, 1.3 * self._divergent_share(recorded))  # a coarse mesh leaves more
        if self._divergent_share(field[:, mesh.axes]) > limit:
            raise InputError(
                f"{name} is far from divergence-free on the database's mesh, so it is from "
                "another mesh or another cell order. Map it over with mapFields."
            )
        return field[:, mesh.axes]

    def member(self, spec: Mapping[str, Any], start: Start = None, folder: Path = Path()) -> Member:
        """`folder` holds the condition's tables."""
        return Member(
            self.case.condition(spec, folder), self.start(start), 0.0, self.amounts(start)
        )

    def amounts(self, start: Start = None) -> Amounts:
        """The scalars at the start. Those that a time folder holds go on from there."""
        folder, cells = (
            Path(start) if isinstance(start, str | os.PathLike) else None,
            self.case.mesh.cells,
        )
        found = {s.name: read_scalar(folder, s.name, cells) for s in self.scalars if folder}
        return started(self.scalars, {name: v for name, v in found.items() if v is not None})

    def transport(self, condition: Condition, cache: Path, executor: Executor) -> Transport:
        if not self.scalars:
            raise InputError(
                "This study has no scalars. Add a table such as [scalars.T] to study.toml, with "
                "its diffusivity and boundary values."
            )
        stamp = digest([entry.series for entry in self.manifest.references])
        return Transport(self.predictor, condition, self.scalars, cache, stamp, executor)
