"""Whether the disk holds a prediction's time folders, before the first is computed."""

import math
import shutil
from pathlib import Path

from ..base.errors import InputError
from ..base.progress import log
from ..openfoam.case import Case

BLOCK = 4096  # bytes; a folder takes one, and a file leaves half of its last one empty
LARGE = 1e9  # bytes, from which a run says what it will write
LARGE_FOLDER = 5e6  # bytes of one time, some 150,000 cells, from which a run writes only a few
FEW_FOLDERS = 10


def time_folder_bytes(case: Case, scalars: int) -> int:
    """U, p, the wall shear, a turbulence model's fields and the scalars, in double precision."""
    mesh = case.mesh
    other_fields = scalars + len(case.problem.turbulence_fields)
    faces = sum(patch.size for patch in mesh.boundary)
    numbers = (4 + other_fields) * (mesh.cells + faces)
    files = 3 + other_fields
    return 8 * numbers + BLOCK + files * BLOCK // 2


def usual_spacing(case: Case, steps: int) -> int:
    """Steps between time folders: one, unless they would fill gigabytes."""
    is_large = time_folder_bytes(case, 0) > LARGE_FOLDER
    return math.ceil(steps / FEW_FOLDERS) if is_large else 1


def require_room(folder: Path, case: Case, scalars: int, steps: int, every: int) -> None:
    """`every` is the number of steps between time folders. `folder` exists."""
    if every < 1:
        raise InputError(f"--write-every must be 1 or more, not {every}.")
    count = math.ceil(steps / every) + 1
    each = time_folder_bytes(case, scalars)
    free = shutil.disk_usage(folder).free
    size = f"This run writes {count:,} time folders, about {count * each / 1e9:,.1f} GB"
    if count * each > free:
        fitting = max(1, free // (2 * each))  # that leaves half of the room
        raise InputError(
            f"{size}, and the disk has room for {free / 1e9:,.1f} GB. Give --write-every "
            f"{math.ceil(steps / fitting)} or more, or free some space."
        )
    if count * each > LARGE:
        log.info("%s. A larger --write-every makes fewer.", size)
