"""Reading arrays from several threads."""

import gc
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pydevprop.base.parts import Part


def let_others_run(*_):
    """As a finaliser may, even in the middle of a parse."""
    time.sleep(1e-4)


def test_threads_read_a_part_at_once(tmp_path):
    part = Part.write(tmp_path / "part", {"values": np.arange(6).reshape(1, 2, 3)}, {})

    def read(depth):
        return read(depth - 1) if depth else part["values"].sum()

    before = gc.get_threshold()
    gc.set_threshold(3, 10**6)
    gc.callbacks.append(let_others_run)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(read, [0, 1, 2, 3, 4] * 40)) == {15}
    finally:
        gc.callbacks.remove(let_others_run)
        gc.set_threshold(*before)
