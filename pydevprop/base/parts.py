"""A part is a folder of arrays and files that never changes once it has its name.

The database and the caches under work/ are made of parts. A name holds the digest of all that
the part depends on, so a part that exists is finished and current.
"""

import hashlib
import json
import mmap
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .errors import InputError
from .files import checksum, checksums, digest, discard, flush, staged, to_json
from .parsing import load_array
from .progress import log

INDEX = "part.json"
MAPPED = 2**20  # bytes, above which an array is mapped and not read; each map holds a descriptor
CHECKED_LATE = 2**24  # bytes, above which a held file is checked when first used, not at once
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


def release_pages(array: np.ndarray) -> None:
    """A mapped array's pages no longer count as this process's memory, until they are read."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and len(owner) > CHECKED_LATE:
        owner.madvise(mmap.MADV_DONTNEED)


class Rows(NamedTuple):
    """An array that is stored a row at a time, and so is never in memory."""

    length: int
    rows: Iterable[np.ndarray]
    dtype: type

    def save(self, path: Path) -> None:
        written = 0
        with path.open("wb") as file:
            for row in self.rows:
                values: np.ndarray = np.ascontiguousarray(row, self.dtype)
                if not written:
                    header = np.lib.format.header_data_from_array_1_0(values)
                    shape = (self.length, *values.shape)
                    np.lib.format.write_array_header_1_0(file, header | {"shape": shape})
                file.write(values.data)
                written += 1
        assert written == self.length > 0


class _Unchecked:
    """An open file, so that it can be checked even once its folder has gone."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def checksum(self) -> str:
        with self._lock:
            self._file.seek(0)
            return hashlib.file_digest(self._file, "sha256").hexdigest()


class Part:
    def __init__(self, path: Path, cure: str = REBUILD) -> None:
        """`cure` is what the user should do if it is damaged."""
        self.path = path
        self._cure = cure
        self._held: dict[str, np.ndarray | bytes] = {}
        self._unchecked: dict[str, _Unchecked] = {}
        self._size = 0

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no open files, so all are checked first."""
        for name in list(self._unchecked):
            self._check_once(name)
        return vars(self)

    @classmethod
    def write(
        cls,
        path: Path,
        arrays: Mapping[str, np.ndarray | Rows],
        meta: Mapping[str, Any],
        add_files: Callable[[Path], object] | None = None,
    ) -> "Part":
        with staged(path) as folder:
            for name, array in arrays.items():
                file = folder / f"{name}.npy"
                if isinstance(array, Rows):
                    array.save(file)
                else:
                    np.save(file, np.ascontiguousarray(array), allow_pickle=False)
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
        """Check and keep every file, so that the part outlives its folder.

        A large file is mapped, and checked when it is first used.
        """
        for name in self.names:
            path = self.path / name
            if not (path.is_file() and path.stat().st_size > CHECKED_LATE):
                self._verify_file(name)
                self._held[name] = self[name[:-4]] if name.endswith(".npy") else self.read(name)
                continue
            try:
                is_array = name.endswith(".npy")
                self._held[name] = self[name[:-4]] if is_array else np.memmap(path, mode="r")
            except Exception:  # NumPy has no one error for a damaged header
                self._verify_file(name)
                raise
            self._unchecked[name] = _Unchecked(path)
        self._size = self.size()
        return self

    def _check_once(self, name: str) -> None:
        if file := self._unchecked.get(name):
            self._require_checksum(name, file.checksum())
            self._unchecked.pop(name, None)

    @property
    def names(self) -> list[str]:
        return list(self._index["files"])

    def read(self, name: str) -> bytes:
        self._check_once(name)
        held = self._held.get(name)
        return (self.path / name).read_bytes() if held is None else bytes(held)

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
        self._check_once(f"{name}.npy")
        array = self._held.get(f"{name}.npy")
        if not isinstance(array, np.ndarray):
            path = self.path / f"{name}.npy"
            array = np.asarray(load_array(path, mapped=path.stat().st_size > MAPPED))
        array.flags.writeable = False
        return array

    def size(self) -> int:
        return self._size or sum((self.path / name).stat().st_size for name in (*self.names, INDEX))

    def _require_checksum(self, name: str, found: str) -> None:
        if found != self._index["files"][name]:
            raise damaged(self.path, f"{name} does not match its checksum", self._cure)

    def _verify_file(self, name: str) -> None:
        if not (self.path / name).is_file():
            raise damaged(self.path, f"{name} is missing", self._cure)
        self._require_checksum(name, checksum(self.path / name))

    def verify(self) -> None:
        for name in self.names:
            self._verify_file(name)


class Arrays(Protocol):
    def __getitem__(self, name: str, /) -> np.ndarray: ...
