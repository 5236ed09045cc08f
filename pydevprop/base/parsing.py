"""Python's parser, for one thread at a time. NumPy reads each file's header with it.

Early releases of Python 3.11 and 3.12 raise a SystemError if two threads parse at once.
"""

import threading
from pathlib import Path

import numpy as np

PARSER = threading.RLock()


def load_array(path: Path, mapped: bool = False) -> np.ndarray:
    with PARSER:
        return np.load(path, mmap_mode="r" if mapped else None, allow_pickle=False)
