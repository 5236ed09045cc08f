"""A saved reduced model, in a process that has nothing else of ours."""

import json
import subprocess
import sys

import numpy as np
import pytest

from pydevprop.rom.acceleration import BREAK_EVEN

HEAVY = {"numba", "llvmlite", "pydantic", "pyvista", "scipy", "pydevprop.kernels"}
INPUTS = {"speed": "1 + 0.1*sin(0.3*t)"}
PROGRAM = """
import json, sys
path, duration, inputs, missing = json.loads(sys.argv[1])
sys.modules.update(dict.fromkeys(missing))  # so that importing them fails
import pydevprop
run = pydevprop.Reduced.load(path).predict(duration, inputs)
found = {"drag": run.forces["top"][:, 0].tolist(), "trusted": run.summary["trusted"]}
print(json.dumps(found | {"modules": [name for name, each in sys.modules.items() if each]}))
"""


@pytest.mark.parametrize(
    ("steps", "missing", "loaded"),
    [(100, [], set()), (BREAK_EVEN, ["numba"], set()), (BREAK_EVEN, [], {"numba"})],
    ids=["short", "long without Numba", "long"],
)
def test_it_needs_little_and_matches_the_compiled_step(duct, tmp_path, steps, missing, loaded):
    model = duct.database.reduced
    model.save(tmp_path / "model.npz")
    duration = steps * model.step
    arguments = json.dumps([str(tmp_path / "model.npz"), duration, INPUTS, missing])
    found = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM, arguments]))
    allowed = {"numba", "llvmlite", "scipy"} if loaded else set()  # Numba brings those
    assert loaded <= HEAVY.intersection(found["modules"]) <= allowed

    compiled = model.predict(duration, INPUTS)
    assert compiled.coefficients.dtype == np.float32
    assert found["drag"] == pytest.approx(compiled.forces["top"][:, 0], rel=1e-4)
    assert np.ptp(found["drag"]) > 0.1 * np.mean(found["drag"])
    assert found["trusted"] == compiled.summary["trusted"]
