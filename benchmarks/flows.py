"""Seven flows with their conditions, and pisoFoam's answer to each: flows.py FOLDER [FLOW...]

It makes a study for each flow in FOLDER, and keeps the answers there for accuracy.py.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from common import COMPACT, inflow, show, spin, support

from pydevprop import Study
from pydevprop.study.flows import study_flows
from pydevprop.validation.truth import truth


@dataclass(frozen=True)
class Flow:
    source: dict[str, Any]  # for Study.init
    values: dict[str, Any]
    conditions: dict[str, Any]  # beyond the template's; no kernel is trained on these
    steps: int = 80  # of pisoFoam
    predicted_steps: int = 100


def flow_rate(share: float) -> dict[str, Any]:
    return {"boundary": {"inlet": {"flow_rate": share * 8e-7}}}


def parabola(share: float) -> dict[str, Any]:
    return inflow(f"{share} * 6*y*(0.41 - y)/0.41**2", 0, 0)


def pipes(main: Any, side: Any) -> dict[str, Any]:
    velocities = {"velocity-inlet-5": [main, 0, 0], "velocity-inlet-6": [0, side, 0]}
    return {"boundary": {name: {"velocity": value} for name, value in velocities.items()}}


FLOWS = {
    "cylinder": Flow(
        {"template": "cylinder"},
        {"inputs": {}},
        {"nu006": {"nu": 0.006}, "nu020": {"nu": 0.02}, "flutter": spin("2*sin(4*pi*t)")},
        steps=60,
    ),
    "meter": Flow(
        {"template": "meter"},
        {"propagator.step": 0.015},
        {"less20": flow_rate(0.8), "less03": flow_rate(0.97), "more20": flow_rate(1.2)}
        | {"rise30": {"boundary": {"inlet": {"flow_rate": "8e-7*(1 + 0.3*min(10*t, 1))"}}}},
        predicted_steps=300,  # with more flow the wake turns lopsided, which takes 20 periods
    ),
    "stenosis": Flow(
        {"template": "stenosis"},
        {"amplitude": 0, "propagator.step": 0.03},
        {f"pulse{a:03}": inflow(f"0.06 + {a / 1000}*sin(2*pi*t)", 0, 0) for a in (3, 10, 24, 30)}
        | {"slow": inflow(0.045, 0, 0), "fast": inflow(0.063, 0, 0)},
        steps=100,
    ),
    "square": Flow(
        {"template": "square"},
        {"resolution": 0.5, "propagator.step": 0.7},
        {
            "inlet080": inflow(0.8, 0, 0),
            "inlet140": inflow(1.4, 0, 0),
            "angle": inflow("cos(0.1)", "sin(0.1)", 0),
            "nu008": {"nu": 0.008},
        },
    ),
    "channel": Flow(
        {"template": "channel"},
        {"resolution": 0.5, "propagator.step": 0.035},
        {"inlet085": parabola(0.85), "inlet130": parabola(1.3), "spin": spin(6)},
    ),
    # These two had no part in any tuning.
    "elbow": Flow(
        {"case": support.tutorial("incompressible/icoFoam/elbow")},
        {"propagator.step": 5.0},
        {
            "main105": pipes(1.05, 3),
            "main130": pipes(1.3, 3),
            "side070": pipes(1, 2.1),
            "waves": pipes("1 + 0.2*sin(0.1*t)", 3),
        },
        steps=60,
    ),
    "prisms": Flow(
        {},
        {"propagator.step": 1.0},
        {
            "inlet105": inflow(1.05, 0, 0),
            "inlet080": inflow(0.8, 0, 0),
            "spin": spin(0.6),
            "nu015": {"nu": 0.015},
        },
    ),
}


def study_of(folder: Path, name: str) -> Study:
    if not (folder / name).exists():
        source = FLOWS[name].source or {"case": support.prism_cylinder(folder / "prism-case", 0.35)}
        Study.init(folder / name, **source, values=FLOWS[name].values | COMPACT)
    return Study(folder / name)


def conditions_of(study: Study) -> dict[str, Any]:
    return study._settings.conditions | FLOWS[study.path.name].conditions


def answer(study: Study, condition: str) -> Any:
    """pisoFoam's velocity, pressure and loads at every half step."""
    path = study.path.with_name(f"{study.path.name}-{condition}.npz")
    if not path.exists():
        settings = study._settings.model_copy(update={"conditions": conditions_of(study)})
        steps = FLOWS[study.path.name].steps
        step = settings.propagator.step
        assert step
        exact = truth(study_flows(settings), condition, step, steps)
        np.savez(path, velocity=exact.velocity, pressure=exact.pressure, loads=exact.loads)
    return np.load(path)


if __name__ == "__main__":
    for flow in sys.argv[2:] or FLOWS:
        made = study_of(Path(sys.argv[1]).absolute(), flow)
        for each in conditions_of(made):
            show(f"{flow} {each}", samples=len(answer(made, each)["velocity"]))
