"""Compact against full kernels on conditions that were never declared: undeclared.py STUDY

Needs the study STUDY-full, which `kernels.py STUDY full` leaves.
"""

import sys

from common import compare, show

from pydevprop import Study

study, full = Study(sys.argv[1]), Study(f"{sys.argv[1]}-full").database
for name in ("angle", "parabolic"):
    for method in ("linear", "split"):
        ours, theirs = (
            compare(study, db, name).growth(method, 1)["mean"][0] for db in (study.database, full)
        )
        show(f"{name}, {method}", compact=ours, full=theirs, ratio=ours / theirs)
