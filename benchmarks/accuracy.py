"""Every method against pisoFoam, and the verdict against the truth: accuracy.py FOLDER [FLOW...]

Each run starts from the recording, as a user's does. FOLDER is that of flows.py.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from common import show
from flows import FLOWS, answer, conditions_of, study_of

from pydevprop.outputs.signals import settled, window
from pydevprop.outputs.verdict import share_of_bounds
from pydevprop.study.history import History
from pydevprop.study.methods import ON_MESH
from pydevprop.study.predictor import Member
from pydevprop.validation.measures import Comparison

BOUNDS = {"mean_force": 0.03, "frequency": 0.03, "rms_lift": 0.1, "peak_shear": 0.1}


def errors_of(flow, summary, states, comparison):
    """A condition that varies is compared over the same steps, and a constant one by statistics."""
    monitors, mesh = comparison.predictor.monitors, comparison.predictor.mesh
    count = comparison.steps if comparison.condition.varies else len(states) - 1
    loads = np.array([state.wall_loads for state in states[1 : count + 1]])
    errors = comparison.errors(comparison.exact_mean, loads)
    if flow == "meter" and not comparison.condition.varies:
        # The meter is symmetric, so chance decides to which side its wake leans, in pisoFoam too.
        mirrored = comparison.errors(comparison.exact_mean, loads * [1, -1, 1])["mean_force"]
        errors["mean_force"] = min(errors["mean_force"], mirrored)
    samples = settled(range(2, 2 * comparison.steps + 1, 2 if comparison.condition.varies else 1))
    controls = [comparison.condition.at(i * monitors.step / 2) for i in samples]
    exact = [
        mesh.with_boundary(comparison.velocity[i], c)
        for i, c in zip(samples, controls, strict=True)
    ]
    peak = max(monitors.peak_shear(u, c).max() for u, c in zip(exact, controls, strict=True))
    ours = max(
        monitors.peak_shear(s.flow.velocity, s.controls).max() for s in settled(states[: count + 1])
    )
    errors["peak_shear"] = abs(ours / peak - 1)
    if not comparison.condition.varies:
        readings = [
            monitors.readout(u, comparison.pressure[i], controls[0])
            for i, u in zip(samples, exact, strict=True)
        ]
        drop = monitors.legend.pressure_drop(
            np.average(readings, axis=0, weights=window(len(readings)))
        )
        errors["pressure_drop"] = abs(summary["pressure_drop"] / drop - 1)
    keys = (*BOUNDS, "mean_drag", "pressure_drop")
    return {key: float(errors[key]) for key in keys if errors.get(key) is not None}


runs: dict[str, list] = {method.name: [] for method in ON_MESH}
for flow in sys.argv[2:] or FLOWS:
    study = study_of(Path(sys.argv[1]).absolute(), flow)
    contents = study.build()._contents
    predictor, specs = contents.predictor, conditions_of(study)
    show(f"{flow}, direct at build", **contents.info()["direct"]["errors"])
    members = [Member(contents.case.condition(spec)) for spec in specs.values()]
    comparisons = []
    for name, member in zip(specs, members, strict=True):
        exact = answer(study, name)
        arrays = (exact["velocity"], exact["loads"], 2, exact["pressure"])
        comparisons.append(Comparison(predictor, member.condition, *arrays))
    steps = FLOWS[flow].predicted_steps
    for method in ON_MESH:
        rolled = predictor.roll(members, method, steps * predictor.step)
        columns = zip(*itertools.islice(rolled, steps + 1), strict=True)
        for name, states, comparison in zip(specs, columns, comparisons, strict=True):
            if states[-1] is None:
                show(f"{flow} {name} {method.name}", diverged=True)
                runs[method.name].append((np.inf, False, {}))
                continue
            history = History(predictor.monitors, predictor.tolerance, method)
            for state in states:
                history.add(state)
            summary = history.summary()
            errors = errors_of(flow, summary, states, comparison)
            share = max(errors.get(key, 0) / bound for key, bound in BOUNDS.items())
            runs[method.name].append((share, summary["trusted"], errors))

            show(
                f"{flow} {name} {method.name} ",
                trusted=summary["trusted"],
                share=round(share, 2),
                estimated=round(share_of_bounds(summary["errors"], predictor.tolerance), 2),
                direct_steps=summary["direct_steps"],
                **{key: round(100 * value, 2) for key, value in errors.items()},
            )

for name, found in runs.items():
    good = [trusted for share, trusted, _ in found if share <= 0.5]
    bad = [trusted for share, trusted, _ in found if share > 1]
    worst = {key: max((e.get(key, 0) for _, ok, e in found if ok), default=0) for key in BOUNDS}
    show(
        name,
        runs=len(found),
        beyond_bounds_yet_trusted=f"{bad.count(True)}/{len(bad)}",
        within_half_yet_flagged=f"{good.count(False)}/{len(good)}",
        **{f"worst trusted {key}": round(100 * value, 2) for key, value in worst.items()},
    )
