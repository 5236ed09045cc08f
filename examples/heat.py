"""A hot cylinder for an hour: its Nusselt number. Usage: python examples/heat.py STUDY

It adds the temperature to the study, if that has none.
"""

import sys

import pydevprop

TEMPERATURE = """
[scalars.T]
diffusivity = 0.0142857  # a Prandtl number of 0.7
boundary.inlet.value = 0
boundary.cylinder.value = 1
"""

study = pydevprop.Study(sys.argv[1])
settings = study.path / "study.toml"
if "\n[scalars.T]" not in settings.read_text():
    settings.write_text(settings.read_text() + TEMPERATURE)

summary = study.transport(duration=3600)
nusselt = summary["scalars"]["T"]["walls"]["cylinder"]["nusselt"]
print(f"Nu = {nusselt:.2f}. Trusted: {summary['trusted']}. The fields are in {summary['folder']}.")
