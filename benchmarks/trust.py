"""The verdict against the true force error: trust.py STUDY"""

import itertools
import sys

import numpy as np
from common import UNDECLARED, compare, inflow, show

from pydevprop import DivergedError, Study
from pydevprop.predict.trust import verdict

# These had no part in setting the limits.
HELD_OUT = ("shear02", "spin67", "parabolic", "inlet070", "inlet050", "spin010")

study = Study(sys.argv[1])
database = study.database
for linear in (False, True):
    runs = []
    for name in [*study._settings.conditions, *UNDECLARED]:
        found = compare(study, database, name).prediction(linear)[0]
        if name == "wobble":  # its mean force over a short window says little
            show(
                f"{name}, linear {linear}",
                **{k: found["errors"][k] for k in ("lift_history", "mean_velocity")},
                trusted=found["trusted"],
            )
            continue
        errors = found["errors"]
        runs.append((errors.get("mean_force", np.inf), found["trusted"]))
        show(
            f"{name}{'*' * (name in HELD_OUT)}, linear {linear}",
            **{
                key: errors.get(key)
                for key in ("mean_force", "mean_drag", "frequency", "single_step")
            },
            estimate=np.mean(found["growth"]["estimate"]),
            trusted=found["trusted"],
        )
    bad, good = [t for e, t in runs if e > 0.1], [t for e, t in runs if e <= 0.03]
    show(
        "flagged",
        over_10_percent=f"{bad.count(False)}/{len(bad)}",
        within_3_percent=f"{good.count(False)}/{len(good)}",
    )
    for speed in (-1, 5):
        try:
            states = itertools.islice(database.steps(**inflow(speed, 0, 0), linear=linear), 30)
            show(
                f"inflow {speed}",
                trusted=verdict([s.trust for s in states], database.step)["trusted"],
            )
        except DivergedError:
            show(f"inflow {speed}", stopped=True)
