"""The turbulent square's drag at three speeds. Usage: python examples/turbulent.py STUDY"""

import sys

import pydevprop

database, drags = pydevprop.Study(sys.argv[1]).database, {}
for speed in (0.8, 1.0, 1.2):
    summary = database.predict(60.0, {"inlet": {"velocity": (speed, 0, 0)}}).summary
    drags[speed] = summary["walls"]["square"]["mean_cd"] / speed**2
    print(f"{speed} m/s: Cd {drags[speed]:.3f} on that speed. Trusted: {summary['trusted']}.")
