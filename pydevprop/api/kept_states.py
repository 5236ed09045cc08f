"""The states of a `Result`: in memory, or with their fields on disk if they are too large."""

import shutil
import tempfile

import numpy as np

from ..base.errors import InputError
from ..base.machine import memory_limit
from ..base.spool import Spool
from ..mesh.mesh import Mesh
from ..study.state import State

MEMORY_SHARE = 0.25  # the solver and the user's own arrays need the rest


class KeptStates:
    def __init__(self, mesh: Mesh, count: int, scalars: int) -> None:
        """Refuses so many states if not even the disk holds them. `scalars` counts a model's."""
        # Each field is there twice: in the states, and stacked in the Result's array.
        each = 2 * (20 + 8 * scalars) * mesh.velocity_nodes
        self.states: list[State] = []
        self.is_on_disk = count * each > MEMORY_SHARE * memory_limit()
        self._count = count
        self._spools: dict[str, Spool] = {}
        folder = tempfile.gettempdir()
        if self.is_on_disk and count > (most := shutil.disk_usage(folder).free // each):
            raise InputError(
                f"A Result keeps every field, and {folder} has room for {most:,} steps. Set TMPDIR "
                "to a larger disk, or use Database.steps, which keeps none."
            )

    def _stored(self, name: str, values: np.ndarray) -> np.ndarray:
        if name not in self._spools:
            self._spools[name] = Spool(self._count, values)
        return self._spools[name].add(values)

    def add(self, state: State) -> None:
        self.states.append(state.stored_by(self._stored) if self.is_on_disk else state)

    def close(self) -> None:
        for spool in self._spools.values():
            spool.close()
