"""One case for each segment, and runs of our solver on it. See docs/solver.md."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.files import scratch, staged
from ..base.parsing import load_array
from . import fields, programs, templates, transport
from .boundaries import boundary_entries
from .case import Case
from .installation import SOLVER
from .times import time_name
from .turbulence import write_eddy


@dataclass(frozen=True)
class SegmentCase:
    folder: Path
    dim: int
    cells: int

    @classmethod
    def write(
        cls,
        folder: Path,
        case: Case,
        controls: np.ndarray,
        velocity: np.ndarray,
        duration: float,
        eddy: np.ndarray | None = None,
    ) -> "SegmentCase":
        """`velocity` is (times, cells, dim), evenly spaced over the duration.

        `controls` is one vector, or one for each of those times. `eddy` is (times, nodes).
        """
        mesh = case.mesh
        rows = np.broadcast_to(controls, (len(velocity), mesh.controls.size))
        if not folder.exists():
            with staged(folder) as new:
                shutil.copytree(
                    templates.FOLDER / "propagator/system",
                    new / "system",
                    copy_function=shutil.copyfile,
                )
                (new / "system").chmod(0o755)
                shutil.copyfile(case.files / "system/fvSchemes", new / "system/fvSchemes")
                fields.link_tree(case.files / "constant/polyMesh", new / "constant/polyMesh")
                transport.write(new, mesh.viscosity(rows[0]))
                far: dict[str, Any] = {
                    patch.far_field: [] for patch in mesh.patches if patch.far_field
                }
                far |= {p.far_field: p.faces for p in mesh.with_role("fixed") if p.far_field}
                fields.write_dictionary(new / "constant/inflowFaces", far)
                times = np.linspace(0, duration, len(velocity))
                for time, row, field in zip(times, rows, velocity, strict=True):
                    u, p = boundary_entries(mesh, row, field)
                    fields.write_field(new / time_name(time) / "U", mesh.expand(field), u)
                for time, nut in zip(times, () if eddy is None else eddy, strict=False):
                    write_eddy(new / time_name(time), mesh, nut)
                fields.write_field(new / "0/p", np.zeros(mesh.cells), p)
        return cls(folder, mesh.dim, mesh.cells)

    @contextmanager
    def _solved(
        self, entries: dict[str, Any], given: np.ndarray | None, threads: int
    ) -> Iterator[Path]:
        with scratch(self.folder) as output:
            job = self.folder / "system" / f"job-{output.name[-12:]}"
            if given is not None:
                np.save(output / "input.npy", np.ascontiguousarray(given))
            paths = {"input": f'"{output.name}/input.npy"', "output": f'"{output.name}"'}
            fields.write_dictionary(job, entries | paths)
            try:
                log = programs.run(self.folder, SOLVER, "-job", job.name, threads=threads)
                (self.folder / f"log.{SOLVER}").write_text(log)
            finally:
                job.unlink()
            yield output

    def blocks(
        self, sources: str | np.ndarray, threads: int = 1, **entries: Any
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Propagate unit sources: "all", "cells", "faces", "strength", or a group for each.

        Returns `counts` for each group, the `rows` and `blocks` above the cut-off, and the
        solver's facts. `entries` go into the propagatorDict.
        """
        name, groups = (
            (sources, None) if isinstance(sources, str) else ("groups", sources.astype(np.int32))
        )
        with self._solved({"sources": name, **entries}, groups, threads) as output:
            arrays = {
                "counts": load_array(output / "counts.npy"),
                "rows": np.fromfile(output / "rows.i32", np.int32),
                "blocks": np.fromfile(output / "blocks.f32", np.float32).reshape(
                    -1, self.dim, self.dim
                ),
            }
            return arrays, json.loads((output / "run.json").read_text())

    def strength(self) -> np.ndarray:
        """(cells, dim, dim) the response to a column of ones."""
        found, _ = self.blocks("strength", cutoff=0)
        result = np.zeros((self.cells, self.dim, self.dim), np.float32)
        result[found["rows"]] = found["blocks"]
        return result

    def columns(
        self, start: np.ndarray, controls: np.ndarray, threads: int = 1, **entries: Any
    ) -> np.ndarray:
        """Propagate (count, cells * dim) deviations under (count, 3, controls) changed controls.

        At the fraction s of the segment, the change is [0] + s [1] + 4 s (1 - s) [2].
        """
        given = np.hstack([start, controls.reshape(len(start), -1)], dtype=np.float32)
        with self._solved({"sources": "columns", **entries}, given, threads) as output:
            return load_array(output / "responses.npy").reshape(start.shape)

    def deviations(
        self, deviation: np.ndarray, controls: int, threads: int = 1, **entries: Any
    ) -> np.ndarray:
        """K times (count, sources * dim) deviations. `controls` is the number of controls."""
        inside = self.cells * self.dim
        held = np.zeros((len(deviation), 3, controls), np.float32)
        held[:, 0, : deviation.shape[1] - inside] = deviation[:, inside:]
        return self.columns(deviation[:, :inside], held, threads, **entries)
