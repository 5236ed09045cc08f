"""The folder in which pisoFoam runs. That of a long run outlives a kill, and the run goes on."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from ..base.files import discard, scratch
from .times import time_folders

LOG = "log.pisoFoam"  # of all attempts. It exists once the case is set up


@contextmanager
def run_folder(part: Path, resumable: bool) -> Iterator[Path]:
    """Yields the place for the case that makes a part. It is kept until that part exists."""
    if not resumable:
        with scratch(part.parent) as outer:
            yield outer / "case"
        return
    outer = part.with_name(f"unfinished-{part.name}")
    lock = part.with_name(f"lock-{part.name}")
    part.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(lock):
        outer.mkdir(exist_ok=True)
        yield outer / "case"
        discard(outer)


def rewind(folder: Path) -> float | None:
    """To the last time that is surely whole, which it returns. If there is none, the case goes."""
    places = sorted(folder.glob("processor[0-9]*")) or [folder]
    count = min(len(time_folders(place)) for place in places) if (folder / LOG).exists() else 0
    if count < 3:  # the start, a whole time, and one that may be half written
        shutil.rmtree(folder, ignore_errors=True)
        return None
    time = float(time_folders(places[0])[count - 2].name)
    for place in {folder, *places}:
        for later in time_folders(place):
            if float(later.name) > time:
                shutil.rmtree(later)
    for results in folder.glob("postProcessing/*"):
        for start in time_folders(results):
            if float(start.name) >= time:
                shutil.rmtree(start)
    return time
