"""A part is a folder of arrays and files that never changes once it has its name.

The database and the caches under work/ are made of parts. A name holds the digest of all that
the part depends on, so a part that exists is finished and current.
"""

import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .errors import InputError
from .files import checksum, checksums, digest, discard, flush, staged, to_json
from .parsing import load_array
from .progress import log

INDEX = "part.json"
MAPPED = 2**20  # bytes, above which an array is mapped and not read; each map holds a descriptor
REBUILD = "Copy it again, or run 'pydevprop build' on its study."


def damaged(path: Path, why: str, cure: str = REBUILD) -> InputError:
    return InputError(f"{path} is damaged: {why}. {cure}")


def is_cached(path: Path) -> bool:
    """Whether a cache has this part, whole. A damaged one is dropped, so that it is made again."""
    part = Part(path)
    if not (part.exists() or path.exists()):
        return False
    try:
        part.verify()
    except InputError:
        log.warning("%s is damaged, and is made again", path)
        with suppress(FileNotFoundError):  # another process has dropped it
            discard(path)
        return False
    return True


class Part:
    def __init__(self, path: Path, cure: str = REBUILD) -> None:
        """`cure` is what the user should do if it is damaged."""
        self.path = path
        self._cure = cure
        self._held: dict[str, np.ndarray | bytes] = {}
        self._size = 0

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
        if not (self.path / INDEX).exists():
            self._refresh()
        return (self.path / INDEX).exists()

    def _refresh(self) -> None:
        """NFS remembers that a name was missing, until its folder is listed again."""
        for folder in (self.path.parent, self.path):
            with suppress(OSError):
                os.listdir(folder)

    def _read_index(self) -> str:
        """Patiently, since another machine may only just have written it."""
        for pause in (0.0, 0.1, 0.4, 1.5):
            with suppress(FileNotFoundError):
                return (self.path / INDEX).read_text()
            time.sleep(pause)
            self._refresh()
        return (self.path / INDEX).read_text()

    def hold(self) -> "Part":
        """Take every file into memory, so that the part outlives its folder."""
        self._size = self.size()
        for name in self.names:
            self._held[name] = self[name[:-4]] if name.endswith(".npy") else self.read(name)
        return self

    @property
    def names(self) -> list[str]:
        return list(self._index["files"])

    def read(self, name: str) -> bytes:
        held = self._held.get(name)
        return held if isinstance(held, bytes) else (self.path / name).read_bytes()

    @cached_property
    def _index(self) -> dict[str, Any]:
        try:
            index = json.loads(self._read_index())
            if index["checksum"] != digest(index["meta"], index["files"]):
                raise ValueError
            return dict(index)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise damaged(
                self.path, f"its {INDEX} is missing or does not match its checksum", self._cure
            ) from error

    @property
    def meta(self) -> dict[str, Any]:
        return self._index["meta"]

    def __getitem__(self, name: str) -> np.ndarray:
        """A read-only array."""
        array = self._held.get(f"{name}.npy")
        if not isinstance(array, np.ndarray):
            path = self.path / f"{name}.npy"
            array = np.asarray(load_array(path, mapped=path.stat().st_size > MAPPED))
        array.flags.writeable = False
        return array

    def size(self) -> int:
        return self._size or sum((self.path / name).stat().st_size for name in (*self.names, INDEX))

    def verify(self) -> None:
        for name, expected in self._index["files"].items():
            if not (self.path / name).is_file():
                raise damaged(self.path, f"{name} is missing", self._cure)
            if checksum(self.path / name) != expected:
                raise damaged(self.path, f"{name} does not match its checksum", self._cure)


class Arrays(Protocol):
    def __getitem__(self, name: str, /) -> np.ndarray: ...
