"""The cost of all kernels, from a recorded reference: kernels.py STUDY compact|full"""

import sys

from common import cost, estimate, show, variant

from pydevprop import Study

kind = sys.argv[2]
study = variant(Study(sys.argv[1]), kind, ("near", "drive", "tail"), propagator={"kernel": kind})
spent = cost(lambda: study.build(jobs=2))
info = study.database.info()
[reference] = info["references"]
show(f"{kind} kernels", **spent, MB=info["bytes"] / 1e6, blocks=reference["blocks_per_row"])
show("held-out deviations", rank=reference["rank"], error=reference["kernel_error"])
need = estimate(study.database, jobs=2)
show("estimated beforehand", GB=need.memory / 1e9, MB=need.disk / 1e6)
