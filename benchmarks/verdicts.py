"""The verdict of each quantity against plain pisoFoam: verdicts.py FOLDER [FLOW...] [--held-out]

It builds each flow's study with default settings, and predicts every condition. No trusted quantity
may be beyond its bound, and at most a tenth of those within half their bound may be flagged.

pisoFoam's runs are kept in FOLDER/truths. The held-out flows had no part in any tuning.
"""

import argparse
import json
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from verdict_flows import FLOWS, Flow
from verdict_truths import Statistics, cell_centres_at_probes, truth

from pydevprop import Error, Study

BOUNDS = dict.fromkeys(("mean_force", "pressure_drop", "frequency"), 0.03)
BOUNDS |= dict.fromkeys(("amplitude", "peak_shear", "probes"), 0.1)
QUIET = 0.03  # a fluctuation below this share of the force is judged as if it were that large
MOST_FLAGGED = 0.1
Summary = dict[str, Any]


class Outcome(NamedTuple):
    label: str
    quantity: str
    error: float
    trusted: bool

    @property
    def wrong_and_trusted(self) -> bool:
        return self.trusted and not self.error <= BOUNDS[self.quantity]

    @property
    def good(self) -> bool:
        return self.error <= BOUNDS[self.quantity] / 2


def mirrored(exact: Statistics, probes: list[list[float]], axis: int) -> Statistics:
    """Each wall, and the set of probes, must be its own mirror image."""
    signs = np.ones(4)
    signs[axis] = -1
    images = np.array(probes) * signs[:3]
    opposite = np.linalg.norm(images[:, None] - probes, axis=2).argmin(axis=1)
    return replace(
        exact,
        forces=exact.forces * signs[:3],
        probe_means=exact.probe_means[opposite] * signs,
        probe_swings=exact.probe_swings[opposite],
    )


def swing_errors(flow: Flow, summary: Summary, exact: Statistics) -> dict[str, float]:
    """Of the leading wall. Wherever these flows swing, drag is along x."""
    index = flow.walls.index(summary["leading_wall"])
    wall = summary["walls"][summary["leading_wall"]]
    unit = summary["reference_speed"] ** 2 * wall["reference_area"] / 2
    ours = unit * np.array([wall["rms_cd"], wall["rms_cl"]])
    theirs = exact.swings[index, [0, flow.lift_axis]]
    quiet = QUIET * np.linalg.norm(exact.forces[index])
    found = {"amplitude": (np.abs(ours - theirs) / np.maximum(theirs, quiet)).max()}
    frequency = exact.frequencies[index]
    if summary["frequency"] and np.isfinite(frequency):
        found["frequency"] = abs(summary["frequency"] / frequency - 1)
    elif summary["frequency"] or np.isfinite(frequency):
        found["frequency"] = math.inf
    return found


def probe_error(flow: Flow, summary: Summary, exact: Statistics) -> float:
    pressure = max(flow.speed**2 / 2, abs(exact.pressure_drop or 0))
    errors = []
    for key, theirs in (("mean", exact.probe_means), ("rms", exact.probe_swings)):
        difference = np.array([probe[key] for probe in summary["probes"]]) - theirs
        errors.append(np.linalg.norm(difference[:, :3], axis=1).max() / flow.speed)
        errors.append(np.abs(difference[:, 3]).max() / pressure)
    return max(errors)


def true_errors(flow: Flow, summary: Summary, exact: Statistics) -> dict[str, float]:
    """Of the quantities that either side has. A lesser wall is held to the largest force."""
    walls = [summary["walls"][name] for name in flow.walls]
    sizes = np.linalg.norm(exact.forces, axis=1)
    scales = np.where(np.array(flow.walls) == summary["leading_wall"], sizes, sizes.max())
    misses = np.linalg.norm([wall["mean_force"] for wall in walls] - exact.forces, axis=1)
    found = {"mean_force": (misses / scales).max()}
    if exact.pressure_drop is not None:
        found["pressure_drop"] = abs((summary["pressure_drop"] or 0) / exact.pressure_drop - 1)
    found |= swing_errors(flow, summary, exact)
    peak = max(wall["peak_shear"] for wall in walls)
    found["peak_shear"] = abs(peak / exact.peak_shear.max() - 1)
    found["probes"] = probe_error(flow, summary, exact)
    return found


def built_study(flow: Flow, probes: list[list[float]], folder: Path) -> Study:
    if not folder.exists():
        values = {f"conditions.{name}": each.for_study() for name, each in flow.conditions.items()}
        values.pop("conditions.base", None)
        with tempfile.TemporaryDirectory() as scratch:
            case = Path(scratch) / "case"
            flow.write(case)
            Study.init(
                folder, case=case, values=values | flow.settings | {"predict.probes": probes}
            )
    study = Study(folder)
    study.build()
    return study


def judge_flow(name: str, folder: Path, truths_only: bool) -> list[Outcome]:
    flow = FLOWS[name]
    with tempfile.TemporaryDirectory() as scratch:
        flow.write(Path(scratch) / "case")
        probes = cell_centres_at_probes(flow, Path(scratch) / "case")
    study = None if truths_only else built_study(flow, probes, folder / name)
    outcomes = []
    for key, condition in flow.conditions.items():
        label = f"{name} {key}"
        exact = truth(flow, condition, probes, folder / "truths")
        if not exact.settled:
            print(f"{label:<22}left out: pisoFoam has not settled after {exact.duration:g} s")
            continue
        if study is None:
            print(f"{label:<22}settled after {exact.duration:g} s, {exact.cpu_seconds:.0f} CPU s")
            continue
        try:
            summary = study.predict(key)
        except Error as error:
            print(f"{label:<22}failed, which flags every quantity: {error}")
            outcomes += [Outcome(label, quantity, math.inf, False) for quantity in BOUNDS]
            continue
        images = [exact.statistics]
        if flow.mirror_axis is not None:
            images.append(mirrored(exact.statistics, probes, flow.mirror_axis))
        errors = min(
            (true_errors(flow, summary, each) for each in images), key=lambda e: e["probes"]
        )
        verdict = summary["verdict"]
        found = [Outcome(label, q, error, verdict[q]["trusted"]) for q, error in errors.items()]
        cells = (f"{o.quantity} {o.error:.2%}{'' if o.trusted else ' (flagged)'}" for o in found)
        print(f"{label:<22}{', '.join(cells)}", flush=True)
        for each in found:
            if each.wrong_and_trusted or (each.good and not each.trusted):
                print(f"    miss in {each.quantity}: {json.dumps(verdict[each.quantity])}")
        outcomes += found
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("flows", nargs="*", help="by default all that are not held out")
    parser.add_argument("--held-out", action="store_true", help="run the held-out flows instead")
    parser.add_argument("--truths-only", action="store_true", help="run pisoFoam, and no more")
    arguments = parser.parse_args()
    allowed = [name for name, flow in FLOWS.items() if flow.held_out == arguments.held_out]
    if not set(arguments.flows) <= set(allowed):
        parser.error(f"choose from {', '.join(allowed)}")
    outcomes = []
    for name in arguments.flows or allowed:
        outcomes += judge_flow(name, arguments.folder.absolute(), arguments.truths_only)
    if arguments.truths_only:
        return 0
    wrong = sum(each.wrong_and_trusted for each in outcomes)
    good = [each for each in outcomes if each.good]
    flagged = sum(not each.trusted for each in good)
    print(f"{len(outcomes)} quantities at {len({each.label for each in outcomes})} conditions")
    print(f"Trusted and beyond their bound: {wrong}")
    print(f"Within half their bound and flagged: {flagged} of {len(good)}")
    return int(not good or wrong > 0 or flagged > MOST_FLAGGED * len(good))


if __name__ == "__main__":
    sys.exit(main())
