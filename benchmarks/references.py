"""Rotation between three references, beside PyDMD's parametric DMD.

references.py STUDY, with pydevprop's [benchmark] extra installed.
"""

import sys
import warnings

import numpy as np
from common import compare, show, variant
from pydmd import DMD, ParametricDMD
from scipy.interpolate import RBFInterpolator

from pydevprop import Study
from pydevprop.study.methods import SPLIT


class Modes:
    """The reduction that ParametricDMD asks for. EZyRB's would bring PyTorch along."""

    def fit(self, snapshots):
        self.modes = np.linalg.svd(snapshots, full_matrices=False)[0][:, :45]
        return self

    def reduce(self, snapshots):
        return self.modes.T @ snapshots

    def expand(self, coefficients):
        return self.modes @ coefficients


class Interpolation:
    def fit(self, parameters, values):
        self.predict = RBFInterpolator(parameters, values)


study = Study(sys.argv[1])
references = {"conditions": ["base", "spin45", "spin90"]}
three = variant(study, "three", reference=references, propagator={"kernel": "compact"}).build()
predictor, mesh = three._contents.predictor, three._contents.case.mesh
series = predictor.simulator.recordings

# DMD sees velocity and pressure, so that the same wall integrals give its forces.
count = min(len(s.velocity) for s in series)
snapshots = np.array(
    [np.hstack([s.velocity[:count].reshape(count, -1), s.pressure[:count]]).T for s in series],
    dtype=float,
)
with warnings.catch_warnings(action="ignore"):
    model = ParametricDMD([DMD(svd_rank=15, opt=True) for _ in series], Modes(), Interpolation())
    model.fit(snapshots, np.array([[0], [np.pi / 4], [np.pi / 2]]))
    model.parameters = np.array([[np.pi / 8], [3 * np.pi / 8]])
    model.dmd_time["tend"], model.dmd_time["dt"] = 40 * series[0].stride, series[0].stride
    forecasts = model.reconstructed_data.real

KEYS = ("mean_lift", "mean_drag", "rms_lift", "frequency", "mean_velocity")
for name, forecast in zip(("spin22", "spin67"), forecasts, strict=True):
    comparison = compare(study, three, name)
    found = comparison.prediction(SPLIT)[0]
    show(
        f"{name}, pydevprop",
        **{key: found["errors"][key] for key in KEYS},
        trusted=found["trusted"],
    )
    velocity, pressure = (
        forecast[: -mesh.cells].T.reshape(-1, mesh.velocity_nodes, 2),
        forecast[-mesh.cells :].T,
    )
    readout, controls = predictor.monitors.readout, comparison.condition.at(0.0)
    readings = [readout(u, p, controls) for u, p in zip(velocity, pressure, strict=True)]
    loads = readout.layout.view(np.array(readings), "loads")
    errors = comparison.errors(velocity[:, : mesh.cells].mean(axis=0), loads[1:])
    show(f"{name}, parametric DMD", **{key: errors[key] for key in KEYS})
