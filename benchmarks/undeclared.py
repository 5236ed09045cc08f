"""Compact against full kernels on conditions that were never declared: undeclared.py STUDY

Needs the study STUDY-full, which `kernels.py STUDY full` leaves.
"""

import sys

from common import compare, show

from pydevprop import Study

study, full = Study(sys.argv[1]), Study(f"{sys.argv[1]}-full").database
for name in ("angle", "parabolic"):
    for linear in (True, False):
        ours, theirs = (
            compare(study, db, name).growth(linear, 1)["mean"][0] for db in (study.database, full)
        )
        show(f"{name}, linear {linear}", compact=ours, full=theirs, ratio=ours / theirs)
