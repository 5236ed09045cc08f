"""One writer at a time in a study."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..base.errors import Error
from ..base.files import sweep_partial


@contextmanager
def locked(study: Path) -> Iterator[None]:
    """One writer at a time. The lock goes with its process, however that ends."""
    lock = FileLock(study / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise Error(
            f"Another pydevprop is working on {study}. Wait for it to finish, then run this again."
        ) from None
    try:
        work = study / "work"
        caches = (path for path in work.glob("*/") if path.name != "transport")  # it takes no lock
        for folder in (study / "database", work, *caches, *work.glob("segments/*/")):
            sweep_partial(folder)
        yield
    finally:
        lock.release()
