"""The solver's time for one column, by batch width and cell order: solver.py STUDY"""

import sys
import tempfile
from pathlib import Path

from common import show

from pydevprop import Study
from pydevprop.kernels.segments import SegmentTask
from pydevprop.openfoam.installation import SOLVER, installation

database, foam = Study(sys.argv[1]).database, installation()
series = database._contents.predictor.simulator.first
for lanes, orders in ((8, [True]), (16, [True, False]), (32, [True])):
    with tempfile.TemporaryDirectory() as name:
        foam.compile(Path(name), f"-DDEVPROP_LANES={lanes}")
        vars(foam)["solver"] = Path(name) / SOLVER
        solver = SegmentTask(
            database._contents.case.part.path, series.part.path, 0, Path(name)
        ).solver()
        for renumber in orders:
            _, facts = solver.blocks(
                "cells", last=320 if renumber else 32, cutoff=1e-2, renumber=renumber
            )
            show(
                f"{lanes} lanes, {'our' if renumber else 'case'} order",
                ms_per_column=1e3 * facts["seconds"] / facts["columns"],
                GFLOPS=facts["flops"] / facts["seconds"] / 1e9,
                factor_entries=facts["factor_entries"],
            )
