"""Compact against full kernels on conditions that were never declared: undeclared.py STUDY

Needs the study STUDY-full, which `kernels.py STUDY full` leaves.
"""

import sys

from common import compare, show, with_kernels

from pydevprop.study.methods import LINEAR, SPLIT

study = with_kernels(sys.argv[1])
full = with_kernels(f"{sys.argv[1]}-full").database
for name in ("angle", "parabolic"):
    for method in (LINEAR, SPLIT):
        ours, theirs = (
            compare(study, db, name).growth(method, 1)["mean"][0] for db in (study.database, full)
        )
        show(f"{name}, {method.name}", compact=ours, full=theirs, ratio=ours / theirs)
