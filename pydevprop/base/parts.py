"""A part is a folder of arrays and files that never changes once it has its name.

The database and the caches under work/ are made of parts. A name holds the digest of all that
the part depends on, so a part that exists is finished and current.
"""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .files import checksum, checksums, digest, flush, staged, to_json

INDEX = "part.json"


def damaged(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} is damaged: {why}. Copy it again, or run 'pydevprop build' on its study."
    )


class Part:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def write(
        cls,
        path: Path,
        arrays: Mapping[str, np.ndarray],
        meta: Mapping[str, Any],
        add_files: Callable[[Path], object] | None = None,
    ) -> "Part":
        with staged(path) as folder:
            for name, array in arrays.items():
                np.save(folder / f"{name}.npy", np.ascontiguousarray(array), allow_pickle=False)
            if add_files:
                add_files(folder)
            files = checksums(folder)
            index = json.loads(to_json({"meta": dict(meta), "files": files}))
            index["checksum"] = digest(index["meta"], files)
            (folder / INDEX).write_text(to_json(index))
            for name in (*files, INDEX):
                flush(folder / name)
        return cls(path)

    def exists(self) -> bool:
        return (self.path / INDEX).exists()

    @cached_property
    def _index(self) -> dict[str, Any]:
        try:
            index = json.loads((self.path / INDEX).read_text())
            if index["checksum"] != digest(index["meta"], index["files"]):
                raise ValueError
            return dict(index)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise damaged(
                self.path, f"its {INDEX} is missing or does not match its checksum"
            ) from error

    @property
    def meta(self) -> dict[str, Any]:
        return self._index["meta"]

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._index["files"]

    def __getitem__(self, name: str) -> np.ndarray:
        """A read-only, memory-mapped array."""
        return np.asarray(np.load(self.path / f"{name}.npy", mmap_mode="r", allow_pickle=False))

    def size(self) -> int:
        return sum((self.path / name).stat().st_size for name in (*self._index["files"], INDEX))

    def verify(self) -> None:
        for name, expected in self._index["files"].items():
            if not (self.path / name).is_file():
                raise damaged(self.path, f"{name} is missing")
            if checksum(self.path / name) != expected:
                raise damaged(self.path, f"{name} does not match its checksum")
