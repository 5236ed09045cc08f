"""Whether a run should go through Numba, which is optional and takes a while to load."""

import functools
import importlib
import sys

# NumPy takes about as long for so many substeps as Numba does to load. So short runs never wait
# for it, and no series of runs takes much more than twice the time of the better choice.
BREAK_EVEN = 20_000
_substeps_so_far = 0


def numba_pays(substeps: int) -> bool:
    global _substeps_so_far
    if sys.modules.get("numba"):
        return True
    _substeps_so_far += substeps
    return _substeps_so_far >= BREAK_EVEN and _is_installed()


@functools.cache
def _is_installed() -> bool:
    try:
        importlib.import_module("numba")
    except ImportError:
        return False
    return True
