"""The reduced model under random inputs, against the direct step: reduced.py STUDY

It compares 20 short histories, and streams a million seconds.
"""

import itertools
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import psutil
from common import show

from pydevprop import Study, TrustWarning
from pydevprop.study.history import History
from pydevprop.study.methods import DIRECT

study, random = Study(sys.argv[1]), np.random.default_rng(2024)
database, spec = study.database, study._settings.reduced
model = database.reduced
predictor = database._contents.predictor
period, wall = database.info()["references"][0]["period"], model.predict(1).summary["leading_wall"]
warnings.simplefilter("ignore", TrustWarning)


def waves(count: int, slowest: float, fastest: float) -> dict[str, str]:
    """For each input, a level and so many sines within its range. Periods are in the flow's."""
    found = {}
    for name, (low, high) in model.inputs.items():
        level = random.uniform(0.1, 0.9)
        sizes = random.dirichlet(np.ones(count)) * min(level, 1 - level) * random.uniform(0.5, 0.99)
        rates = 2 * np.pi / period / np.exp(random.uniform(*np.log([fastest, slowest]), count))
        sines = (
            f"{a:.5f}*sin({w:.5g}*t + {random.uniform(0, 6):.2f})"
            for a, w in zip(sizes, rates, strict=True)
        )
        found[name] = f"{low} + {high - low:.6g}*({level:.5f} + {' + '.join(sines)})"
    return found


def directly(forcings: list[dict[str, str]], steps: int) -> list[History]:
    histories = [History(predictor.monitors, predictor.tolerance, DIRECT, ()) for _ in forcings]
    members = database.ensemble([spec | {"inputs": each} for each in forcings], method="direct")
    for states in itertools.islice(members, steps + 1):
        for history, state in zip(histories, states, strict=True):
            history.add(state)
    return histories


every = round(database.step / model.step)
forcings, errors, trusted = [waves(3, 6, 0.5) for _ in range(20)], [], 0
for inputs, history in zip(forcings, directly(forcings, 30), strict=True):
    run, exact = model.predict(30 * database.step, inputs), history.columns()[f"{wall}.cl"][1:]
    miss = run.loads[wall]["cl"][every::every] - exact
    errors.append(
        100 * np.sqrt([np.mean(miss**2) / size for size in (np.mean(exact**2), exact.var())])
    )
    trusted += run.summary["trusted"]
for label, column in zip(("its rms", "its fluctuation"), np.transpose(errors), strict=True):
    show(f"lift over {label}, % ", median=np.median(column), worst=column.max(), trusted=trusted)

seconds, largest, shares, memory = 1e6 * database.step, 0.0, [], []
knots = np.cumsum(period * random.uniform(0.2, 3, round(seconds / period)))
tables = {
    name: np.column_stack([knots, random.uniform(*ends, len(knots))])
    for name, ends in model.inputs.items()
}
for piece in model.stream(seconds, tables):
    largest = max(largest, np.abs(piece.loads[wall]["cl"]).max())
    shares.append(piece.trusted.mean())
    memory.append(psutil.Process().memory_info().rss / 1e6)
show("a million steps", largest_cl=largest, trusted=np.mean(shares), MB=(memory[9], memory[-1]))

with tempfile.TemporaryDirectory() as folder:
    for fields in (False, True):
        model.save(Path(folder, "model.npz"), fields)
        show("file", fields=fields, MB=Path(folder, "model.npz").stat().st_size / 1e6)
