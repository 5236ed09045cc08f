"""A built database: all that prediction needs, with no OpenFOAM."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..base.errors import DivergedError, InputError, TrustWarning
from ..base.parts import Part
from ..conditions.condition import Condition
from ..database import store
from ..openfoam.case import Case
from ..openfoam.start import read_velocity
from ..predict.rollout import Member, Predictor, State
from ..predict.trust import verdict
from .result import Result

Start = int | str | os.PathLike[str] | np.ndarray | None
DIVERGENT = 0.25  # divergence over gradient, above which a field cannot be from this mesh


class Database:
    """Open one with `Database.open`. It never changes; open it again after a build."""

    def __init__(self, path: Path, cutoff: float | None) -> None:
        self.path, self._manifest = path, store.read_manifest(path)
        store.verify(path, self._manifest)
        self._case = Case(Part(path / self._manifest["case"]))
        model = store.load_model(path, self._manifest, self._case.mesh, cutoff)
        self._predictor = Predictor(model, self._case.scales)

    @classmethod
    def open(cls, path: str | os.PathLike[str], cutoff: float | None = None) -> "Database":
        """Check every file and map it into memory. `cutoff` raises K_min without a rebuild."""
        return cls(Path(path), cutoff)

    @property
    def step(self) -> float:
        """Seconds per prediction step."""
        return self._predictor.model.step

    def info(self) -> dict[str, Any]:
        """What `pydevprop info --json` prints."""
        mesh, manifest = self._case.mesh, self._manifest
        references = []
        for entry, reference in zip(
            manifest["references"], self._predictor.model.references, strict=True
        ):
            recorded, tail = (
                reference.series.part.meta,
                Part(self.path / entry["tail"]).meta if entry["tail"] else {},
            )
            references.append(
                {
                    "name": reference.name,
                    "states": len(reference.series.velocity),
                    **{
                        key: recorded[key]
                        for key in ("segments", "steady", "period", "mismatch", "pisofoam")
                    },
                    "blocks_per_row": float(
                        np.mean([len(k.near.column) for k in reference.kernels])
                    )
                    / mesh.cells,
                    **{key: tail.get(key) for key in ("rank", "kernel_error")},
                }
            )
        return {
            **{
                key: manifest[key]
                for key in ("format_version", "mesh_fingerprint", "step", "cutoff", "settings")
            },
            "cells": mesh.cells,
            "dimensions": mesh.dim,
            "nu": float(self._case.controls[-1]),
            "patches": {patch.name: patch.role for patch in mesh.patches},
            "references": references,
            "bytes": sum(Part(self.path / name).size() for name in manifest["parts"]),
        }

    def kernel(self, segment: int) -> sparse.csr_array | LinearOperator:
        """A segment's propagator: CSR if the kernel is full, an operator if it is compact.

        It takes a deviation in the cells, then on the faces that fix the velocity, to the
        deviation in the cells a step later. Each has its solved components side by side.
        """
        model = self._predictor.model
        if not -len(model.segments) <= segment < len(model.segments):
            raise InputError(
                f"There is no segment {segment}. Choose from 0 to {len(model.segments) - 1}."
            )
        return model.segments[segment].kernel.operator(model.mesh)

    def _count(self, duration: float) -> int:
        if not 0 < duration < math.inf:
            raise InputError(f"The duration must be a positive number of seconds, not {duration}.")
        return max(1, math.ceil(duration / self.step - 1e-6))

    def _start(self, start: Start) -> int | np.ndarray:
        mesh = self._case.mesh
        if start is None or isinstance(start, int | np.integer):
            return int(start or 0)
        name = (
            "The start field"
            if isinstance(start, np.ndarray)
            else f"{Path(start) / 'U'}, internalField,"
        )
        field = start if isinstance(start, np.ndarray) else read_velocity(Path(start), mesh.cells)
        if field.shape != (mesh.cells, 3) or not np.isfinite(field).all():
            raise InputError(
                f"{name} must be finite and of shape ({mesh.cells}, 3); it has shape {field.shape}."
            )
        velocity = field[:, mesh.axes]
        slopes = np.array(
            [g @ velocity[mesh.host] for g in self._predictor.engine.geometry.operators.gradient]
        )
        divergence, gradient = (
            np.abs(np.einsum("ici->c", slopes)),
            np.linalg.norm(slopes, axis=(0, 2)),
        )
        if (
            divergence.sum()
            > DIVERGENT * gradient.sum() + 1e-6 * mesh.cells / self._case.scales.time
        ):
            raise InputError(
                f"{name} is far from divergence-free on the database's mesh, so it is from "
                "another mesh or another cell order. Map it over with mapFields."
            )
        return velocity

    def _member(
        self, spec: Mapping[str, Any], start: Start = None, folder: Path = Path()
    ) -> Member:
        return Member(
            Condition(self._case.mesh, self._case.controls, spec, folder), self._start(start)
        )

    def steps(
        self,
        boundary: Mapping[str, Any] | None = None,
        *,
        start: Start = None,
        nu: Any = None,
        linear: bool = False,
    ) -> Iterator[State]:
        """The start, then the state after each step: endless, in constant memory.

        `boundary` maps a patch to its "velocity", "omega" or "pressure". A value is a number, an
        expression, an array over the faces, a CSV file, or a function of (t, state).
        `start` is the index of a recorded state, a time folder, or a (cells, 3) array.
        `linear` takes the paper's step, without the nonlinear correction.
        """
        spec = {"boundary": boundary or {}} | ({} if nu is None else {"nu": nu})
        return self._predictor.steps(self._member(spec, start), linear)

    def predict(
        self,
        duration: float,
        boundary: Mapping[str, Any] | None = None,
        *,
        start: Start = None,
        nu: Any = None,
        linear: bool = False,
    ) -> Result:
        """All states over `duration` seconds, rounded up to whole steps. See `steps`."""
        count, states = self._count(duration), []
        try:
            for state in itertools.islice(
                self.steps(boundary, start=start, nu=nu, linear=linear), count + 1
            ):
                states.append(state)  # one by one, so that an error leaves the earlier ones
        except DivergedError as error:
            facts = {"linear": linear, "diverged": True, "trusted": False}
            error.result = Result(self._case, self._predictor, states, facts)
            raise
        if warning := verdict([state.trust for state in states], self.step)["warning"]:
            warnings.warn(warning, TrustWarning, stacklevel=2)
        return Result(self._case, self._predictor, states, {"linear": linear})

    def ensemble(
        self, conditions: Sequence[Mapping[str, Any]], *, start: Start = None, linear: bool = False
    ) -> Iterator[list[State | None]]:
        """Like `steps`, for many conditions at once. Each is {"boundary": ..., "nu": ...}.

        A member that has diverged is None from then on.
        """
        if not conditions:
            raise InputError("An ensemble needs at least one condition.")
        begin = self._start(start)
        return self._predictor.roll(
            [Member(self._member(spec).condition, begin) for spec in conditions], linear
        )
