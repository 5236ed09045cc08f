"""The reduced model's verdict on forced runs, against the direct step.

reduced_verdicts.py STUDY... [--runs N] [--seed N]

Half of the runs are forced within 15 % of the flow's own frequency. Two more have inputs that a
gradient search has chosen on the model, for the least lift and the least drag.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import show

from pydevprop import Reduced, Study, TrustWarning
from pydevprop.api.controlling import Controlling
from pydevprop.base.files import digest
from pydevprop.base.tuning import HISTORY_CYCLES, QUIET, TRUSTED_SHARE
from pydevprop.outputs.errors import errors_between
from pydevprop.outputs.signals import settled
from pydevprop.outputs.verdict import shares
from pydevprop.rom.model import ReducedModel

CYCLES = 14
SEARCH_STEPS = 60


def forced(
    random: np.random.Generator, cycles: np.ndarray, count: int, resonant: bool
) -> np.ndarray:
    """(times, inputs), scaled: a level for each, and a sine on one."""
    values = np.tile(random.uniform(-0.6, 0.6, count), (len(cycles), 1))
    which = random.integers(count)
    period = random.uniform(0.85, 1.15) if resonant else np.exp(random.uniform(-1, 1.2))
    size = random.uniform(0.1, 1) * (1 - abs(values[0, which]))
    values[:, which] += size * np.sin(2 * np.pi * cycles / period)
    return values


def given(model: ReducedModel, scaled: np.ndarray) -> dict[str, np.ndarray]:
    ranges = model.plan.ranges
    return dict(zip(ranges.names, ranges.values(scaled).T, strict=True))


def optimised(model: ReducedModel, rows: int, output: str) -> np.ndarray:
    """(2 * rows - 1, inputs): the last input alone is varied, and kept smooth."""
    scaled = np.zeros((rows, len(model.plan.ranges)))
    smoothing = np.hanning(model.plan.cycle // 4)
    for _ in range(SEARCH_STEPS):
        run = Reduced(model).predict((rows - 1) * model.plan.substep, given(model, scaled))
        name = f"{run.summary['leading_wall']}.{output}"
        slope = run.gradient(name, 2 * run.table[name] / rows)[model.plan.ranges.names[-1]]
        slope = np.convolve(slope, smoothing, "same")
        scaled[1:, -1] = np.clip(scaled[:, -1] - 0.04 * slope / np.abs(slope).max(), -1, 1)[1:]
    halves = np.arange(2 * rows - 1) / 2
    return np.column_stack([np.interp(halves, np.arange(rows), column) for column in scaled.T])


def directly(study: Study, inputs: np.ndarray) -> np.ndarray:
    """(runs, substeps, layout), kept in the study's work folder."""
    path = study.path / f"work/forced-{digest(inputs)}.npy"
    if not path.exists():
        sampler = Controlling(study._settings)._sampler
        steps = sampler.run(inputs, [sampler.start(each[0]) for each in inputs])
        np.save(path, np.stack([outputs for _, outputs in steps], axis=1))
    return np.load(path)


def judged(model: ReducedModel, inputs: np.ndarray, exact: np.ndarray) -> list[tuple[float, bool]]:
    """For each quantity, the share of its bound that its error takes, and if it is trusted."""
    run = Reduced(model).predict(len(exact) * model.plan.substep, given(model, inputs))
    outputs = model.outputs
    ours = run._whole[1:]
    pair = (outputs.samples(settled(each)) for each in (ours, exact))
    errors = errors_between(outputs.legend, *pair).measures
    early = np.s_[1 : HISTORY_CYCLES * model.plan.cycle]
    forces, exact_forces = (
        outputs.samples(x[early]).signals(outputs.legend) for x in (ours, exact)
    )
    fluctuation = exact_forces - exact_forces.mean(axis=0)
    size = max(np.linalg.norm(fluctuation), QUIET * np.linalg.norm(exact_forces))
    history = np.linalg.norm(forces - exact_forces) / size / TRUSTED_SHARE
    found = shares(errors | {"history": history}, model.checks.tolerance)
    verdict = run.summary["verdict"] | {"history": {"trusted": run.trusted[early].all()}}
    names = ("mean_force", "frequency", "amplitude", "peak_shear", "pressure_drop", "history")
    return [(found[name], verdict[name]["trusted"]) for name in names]


def measure(study: Study, runs: int, seed: int = 0) -> None:
    model = study.database._contents.reduced.without_scalars()
    plan = model.plan
    random = np.random.default_rng(seed)
    cycles = np.arange(2 * CYCLES * plan.cycle + 1) / (2 * plan.cycle)
    inputs = np.array([forced(random, cycles, len(plan.ranges), i % 2 == 0) for i in range(runs)])
    searched = np.array([optimised(model, len(cycles) // 2 + 1, name) for name in ("cl", "cd")])
    for label, group in (("forced", inputs), ("optimised", searched)):
        found = np.array(
            [judged(model, *each) for each in zip(group, directly(study, group), strict=True)]
        )
        share = found[:, :, 0]
        trusted = found[:, :, 1] == 1
        show(
            f"{study.path.name}, {label}",
            quantities=share.size,
            beyond_a_bound=(share > 1).sum(axis=0),
            trusted_of_those=((share > 1) & trusted).sum(axis=0),
            within_half=(share < 0.5).sum(axis=0),
            flagged_of_those=((share < 0.5) & ~trusted).sum(axis=0),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, nargs="+")
    parser.add_argument("--runs", type=int, default=34)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", TrustWarning)
    for path in arguments.studies:
        measure(Study(path), arguments.runs, arguments.seed)


if __name__ == "__main__":
    main()
