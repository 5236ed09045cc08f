"""A user's program for release fd4df04. It uses all of that release's public API.

    python program.py STUDY

It prints what it found as JSON, and expected.json holds what that release printed. Neither
file may change. "stored" comes from the stored kernels alone, "default" from the default step,
which may get better, and "rebuilt" from kernels that the running release has built.
"""

import contextlib
import io
import itertools
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import pydevprop
from pydevprop import Database, DivergedError, Error, InputError, Result, State, Study, TrustWarning

FASTER = {"inlet": {"velocity": (1.02, 0, 0)}}
POINTS = [(3.0, 0.5, 0.0), (6.0, -1.0, 0.0)]
stored, default, rebuilt, facts = {}, {}, {}, {}


def third(steps):
    return next(itertools.islice(steps, 2, None))


def command(*words):
    arguments = [sys.executable, "-m", "pydevprop", *map(str, words)]
    return subprocess.run(arguments, capture_output=True, text=True)


def keys(mapping):
    """A later release may add keys, and may drop none."""
    return {"keys": sorted(mapping)}


def use_database(path):
    db = Database.open(path / "database")
    info = db.info()
    facts["info"], facts["reference"] = keys(info), keys(info["references"][0])
    facts["database"] = [db.step, db.path.name, info["cells"], info["patches"], info["nu"]]
    kernel = db.kernel(0)
    facts["kernel shape"] = list(kernel.shape)
    stored["kernel"] = (kernel @ np.cos(np.arange(kernel.shape[1])))[::97]
    thinner = Database.open(str(path / "database"), cutoff=0.2).kernel(1)
    stored["thinner kernel"] = (thinner @ np.ones(kernel.shape[1]))[::97]

    for found, options in ((stored, {"linear": True}), (default, {})):
        result = db.predict(2.0, FASTER, **options)
        assert isinstance(result, Result)
        found["velocity"], found["pressure"] = result.velocity[:, ::61], result.pressure[:, ::61]
        found["mean velocity"] = result.mean_velocity[::61]
        found["force"], found["probe"] = result.forces["cylinder"], result.probe(POINTS)
        found["cd"] = result.loads["cylinder"]["cd"]
        state = third(db.steps(FASTER, start=3, nu=0.0102, **options))
        assert isinstance(state, State)
        found["state"] = [state.time, *state.forces["cylinder"], state.loads["cylinder"]["cd"]]
        found["state fields"] = np.column_stack([state.velocity, state.pressure])[::61]
        found["state probe"] = state.probe(POINTS)
        members = third(db.ensemble([{}, {"boundary": FASTER}, {"nu": 0.0098}], start=1, **options))
        found["ensemble"] = [member.forces["cylinder"] for member in members]
    facts["times"], facts["frequency"] = result.times.tolist(), result.frequency
    facts["loads"], facts["summary"] = keys(result.loads["cylinder"]), keys(result.summary)
    facts["shapes"] = [result.trusted.shape, result.error_estimate.shape, result.velocity.shape]
    facts["state"] = [state.trusted in (True, False), state.error_estimate >= 0]

    result.write(path / "mine", every=2, probes=POINTS)
    facts["written"] = keys([item.name for item in (path / "mine").iterdir()])
    facts["columns"] = keys((path / "mine/history.csv").read_text().split()[0].split(","))
    facts["grid"] = keys(result.to_pyvista(0).cell_data.keys())
    for name, start in (
        ("folder", path / "results/base/2"),
        ("array", db.predict(1.0, linear=True).velocity[1]),
    ):
        stored[f"start from {name}"] = db.predict(1.0, start=start, linear=True).velocity[1, ::61]

    forms = {
        "expression": {"cylinder": {"omega": "0.02*sin(t)"}},
        "table": {"cylinder": {"omega": path / "ramp.csv"}},
        "function": {"cylinder": {"omega": lambda t, state: -0.1 * state.loads["cylinder"]["cl"]}},
        "axis": {"cylinder": {"omega": 0.02, "origin": (0, 0, 0), "axis": (0, 0, -1)}},
        "pressure": {"outlet": {"pressure": "0.0001*y"}},
    }
    for name, boundary in forms.items():
        stored[name] = db.predict(2.0, boundary=boundary, linear=True).forces["cylinder"]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        db.predict(3.0, {"cylinder": {"omega": 1.5}}, linear=True)
    facts["warns"] = any(item.category is TrustWarning for item in caught)
    try:
        db.predict(1.0, {"nowhere": {"omega": 1}})
    except InputError as error:
        facts["bad input"] = isinstance(error, Error) and isinstance(error, ValueError)
    try:
        db.predict(3.0, nu="0.01 + 1e4*step(t - 1.2)", linear=True)
    except DivergedError as error:
        facts["diverged"] = [error.result.times.tolist(), error.result.summary["diverged"]]


def use_study(path):
    study = Study(path)
    summary = study.predict("faster", 2.0, start=0, out=path / "out", write_every=2, linear=True)
    facts["study summary"], facts["wall"] = keys(summary), keys(summary["walls"]["cylinder"])
    stored["study drag"] = summary["walls"]["cylinder"]["mean_cd"]
    default["again"] = study.predict(refine=True, budget=0)["walls"]["cylinder"]["mean_cd"]
    table = study.sweep("nu", [0.0098, 0.0102], "faster", 2.0, linear=True, jobs=1, scheduler=None)
    facts["sweep"], stored["sweep"] = keys(table), table["cylinder.mean_cd"]
    facts["report"] = study.report().name
    metrics = json.loads((path / "report/metrics.json").read_text())
    facts["metrics"], facts["kept validations"] = (
        keys(metrics),
        keys(metrics["validation"]["linear"]),
    )

    lines = (
        ("info", path, "--json"),
        ("predict", path, "--condition", "faster", "--duration", 1, "--linear", "--write-every", 1),
        ("sweep", path, "--vary", "boundary.inlet.velocity.x=1:1.02:2", "--linear", "--jobs", 1),
        ("predict", path, "--condition", "nowhere"),
    )
    facts["statuses"] = [command(*line).returncode for line in lines]

    rebuilt["force"] = study.build(jobs=1).predict(2.0, FASTER).forces["cylinder"]
    outcome = study.validate(["base"], linear=True, baselines=False, jobs=1)
    facts["validation"], facts["missed"] = keys(outcome["conditions"]["base"]), outcome["missed"]
    found = study.analyse(["kernel"], ["base"], point=POINTS[0], jobs=1)
    facts["analysis"], facts["run"] = keys(found["kernel"]), keys(study.run(jobs=1))

    for name, source in (("template", {"template": "cylinder"}), ("case", {"case": path / "case"})):
        values = {"resolution": 0.2} if name == "template" else {"predict.duration": 2}
        fresh = Study.init(path.parent / f"from-{name}", **source, values=values)
        facts[f"from {name}"] = (fresh.path / "study.toml").exists()
        shutil.rmtree(fresh.path)


if __name__ == "__main__":
    warnings.simplefilter("ignore", TrustWarning)
    facts["names"] = keys(pydevprop.__all__)
    with contextlib.redirect_stdout(io.StringIO()):
        use_database(Path(sys.argv[1]))
        use_study(Path(os.path.abspath(sys.argv[1])))
    numbers = {"stored": stored, "default": default, "rebuilt": rebuilt}
    plain = {
        kind: {
            name: np.round(np.ravel(value).astype(float), 6).tolist()
            for name, value in found.items()
        }
        for kind, found in numbers.items()
    }
    print(json.dumps(plain | {"facts": facts}, default=bool))
