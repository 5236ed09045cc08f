"""The cylinder transformed, and on prisms: cases.py FOLDER [RESOLUTION]"""

import sys
from pathlib import Path

from common import COMPACT, inflow, show, support

from pydevprop import Study
from pydevprop.openfoam import templates

folder, resolution = Path(sys.argv[1]).absolute(), float(sys.argv[2]) if sys.argv[2:] else 0.5
templates.find("cylinder").write_case(folder / "plain", {"resolution": resolution})
support.transformed_cylinder(folder / "transformed", resolution)
for name, unit, inlet, wall in (
    ("plain", 1.0, "inlet", "cylinder"),
    ("transformed", 0.01, "upstream", "rod"),
):
    database = Study.init(folder / f"{name}-study", case=folder / name, values=COMPACT).build()
    found = database.predict(100 * unit, {inlet: {"velocity": (1.1, 0, 0)}}).summary
    figures = {key: found["walls"][wall][key] for key in ("mean_cd", "rms_cl")}
    show(name, **figures, strouhal=found["strouhal"], step=database.step)

case = support.prism_cylinder(folder / "prisms", resolution)
values = {"reference.spin_up": 40, "reference.duration": 1, "propagator.step": 1.0}
study = Study.init(folder / "prisms-study", case=case, values=values | COMPACT)
ours, without = support.one_step_errors(study, inflow(1.1, 0, 0))
show(f"{study.database.info()['cells']:,} prisms", one_step=ours, without_propagator=without)
