"""Operator inference beside the reduced model, on the same training runs: inference.py STUDY

The `opinf` package fits a quadratic model with inputs, and its outputs are the same quadratic's.
It gets the ridge that suits the held-out runs best. Errors are medians in per cent.
STUDY needs its work/ folder.
"""

import itertools
import sys
import time
from pathlib import Path

import numpy as np
import opinf
from common import show

from pydevprop import Database
from pydevprop.outputs.errors import errors_between
from pydevprop.reduced.choosing import history_error
from pydevprop.rom.dynamics import drives
from pydevprop.study.reduced_stage import joined

study = Path(sys.argv[1])
model = Database.open(study / "database")._contents.reduced
work = max(study.glob("work/reduced-*"), key=lambda path: path.stat().st_mtime)
samples, steady, forced = (
    joined(sorted(work.glob(f"{n}*"))) for n in ("samples", "steady", "forced")
)
outputs, count = model.outputs, len(model.plan.ranges)


def ours(inputs):
    return model.dynamics.roll(model.beginning(inputs[0]), inputs).outputs[1:]


def with_squares(given):
    """The inputs' products are given as further inputs, since the model has no such terms."""
    pairs = itertools.combinations_with_replacement(given.T[:count], 2)
    return np.column_stack([given[:, : 2 * count], *(a * b for a, b in pairs)])


def inferred(modes, rows, ridge):
    given, state = np.hsplit(samples["z"][rows, 1 : 1 + 3 * count + modes], [3 * count])
    given = with_squares(given)
    width = (1 + modes) * (1 + given.shape[1]) + modes * (modes + 1) // 2
    solver = opinf.lstsq.TikhonovSolver(np.full(width, ridge), method="normal")
    fitted = opinf.models.DiscreteModel("cAHBN", solver=solver)
    fitted.fit(state.T, (state + samples["change"][rows, :modes]).T, given.T)

    def terms(state, given):
        return fitted._assemble_data_matrix(state.T, given.T)

    data, exact = terms(state, given), samples["outputs"][rows][:, outputs.columns]
    readout = np.linalg.solve(data.T @ data + 1e-2 * np.eye(width), data.T @ exact)

    def roll(inputs):
        given, start = (
            with_squares(drives(inputs)[:, 1:]),
            model.beginning(inputs[0]).modes[0, :modes],
        )
        return terms(fitted.predict(start, len(given), given.T).T, given) @ readout

    return roll


def judged(roll):
    errors, histories, begin = [], [], time.thread_time()
    with np.errstate(all="ignore"):
        runs = [[outputs.whole(roll(c)) for c in each["inputs"]] for each in (steady, forced)]
    seconds = model.plan.substep * sum(map(len, itertools.chain(*runs)))
    speed = 1e6 * (time.thread_time() - begin) / seconds
    bounded = [
        np.abs(run).max() < 10 * np.abs(samples["outputs"]).max() for run in runs[0] + runs[1]
    ]
    for run, exact, fine in zip(runs[0], steady["outputs"], bounded, strict=False):
        pair = (outputs.samples(each[len(run) // 2 :]) for each in (run, exact))
        errors.append(errors_between(outputs.legend, *pair)[:3] if fine else (np.inf,) * 3)
    for run, exact, fine in zip(runs[1], forced["outputs"], bounded[len(errors) :], strict=True):
        histories.append(history_error(outputs, run[1:], exact[1:]) if fine else np.inf)
    medians = dict(
        zip(("force", "frequency", "amplitude"), 100 * np.median(errors, axis=0), strict=True)
    )
    return {
        "blown_up": bounded.count(False),
        **medians,
        "history": 100 * np.median(histories),
        "us_per_s": speed,
    }


ours(forced["inputs"][0])  # loads the compiled loop
show(f"ours, {len(model.start.T)} modes", **judged(ours))
for modes, (label, rows) in itertools.product(
    sorted({min(size, len(model.start.T)) for size in (16, 40)}),
    (("plain", ~samples["kicked"]), ("disturbed too", slice(None))),
):
    tried = {ridge: judged(inferred(modes, rows, ridge)) for ridge in (0.3, 1.0, 3.0, 10.0, 30.0)}
    ridge = min(
        tried, key=lambda r: (tried[r]["blown_up"], tried[r]["amplitude"] + tried[r]["history"])
    )
    show(f"opinf, {modes} modes, {label} ", ridge=ridge, **tried[ridge])
