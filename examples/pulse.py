"""Wall shear under a pulse, in a study of the stenosis. Usage: python examples/pulse.py STUDY"""

import sys

import numpy as np

import pydevprop

DENSITY = 1060  # kg/m3, of blood

database = pydevprop.Study(sys.argv[1]).database
result = database.predict(3.0, {"inlet": {"velocity": ("0.06 + 0.024*sin(2*pi*t)", 0, 0)}})
peak = DENSITY * np.linalg.norm(result.wall_shear["vessel"][result.times > 2], axis=2).max()
tawss, osi = DENSITY * result.tawss["vessel"].max(), result.osi["vessel"].max()
print(f"The shear peaks at {peak:.2f} Pa. Its mean reaches {tawss:.2f} Pa, and the OSI {osi:.2f}.")
