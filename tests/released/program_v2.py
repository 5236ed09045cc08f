"""A user's program for release 2a4bc30. It uses the public API that this release added.

    python program_v2.py STUDY

It prints what it found as JSON, and expected-v2.json holds what that release printed. Neither
file may change. "stored" comes from the stored arrays alone, "default" from steps and statistics
that may get better, and "rebuilt" from parts that the running release has built.
"""

import contextlib
import io
import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import pydevprop
from pydevprop import Database, InputError, Reduced, Study, TrustWarning

FASTER = {"inlet": {"velocity": (1.02, 0, 0)}}
SWINGING = {"spin": "0.1*sin(t)"}
stored, default, rebuilt, facts = {}, {}, {}, {}


def keys(mapping):
    """A later release may add keys, and may drop none."""
    return {"keys": sorted(mapping)}


def status(*words):
    arguments = [sys.executable, "-m", "pydevprop", *map(str, words)]
    return subprocess.run(arguments, capture_output=True).returncode


def policy(observation):
    return [-0.3 * observation[1]]


def use_database(path):
    db = Database.open(path / "database")
    info = db.info()
    facts["info"], facts["direct"] = keys(info), keys(info["direct"])
    for method, found in (("linear", stored), ("split", default), ("direct", default)):
        found[method] = db.predict(2.0, FASTER, method=method).forces["cylinder"]
    result = db.predict(2.0, FASTER, sample=0.5)
    facts["force times"] = result.force_times.tolist()
    facts["summary"], facts["scalar"] = keys(result.summary), keys(result.summary["scalars"]["T"])
    default["auto"] = result.forces["cylinder"]
    default["shear"] = result.wall_shear["cylinder"][-1]
    default["tawss"] = result.tawss["cylinder"]
    default["T"] = result.scalars["T"][-1, ::31]
    default["heat flux"] = result.patches["cylinder"]["T.flux"]
    default["flow rate"] = result.patches["outlet"]["flow_rate"]
    default["copied"] = pickle.loads(pickle.dumps(result)).forces["cylinder"]
    default["restart"] = db.predict(1.0, start=path / "results/base/2").scalars["T"][-1, ::31]
    default["by flow rate"] = db.predict(1.0, {"inlet": {"flow_rate": 41}}).forces["cylinder"]


def use_reduced(path):
    model, saved = Database.open(path / "database").reduced, Reduced.load(path / "model.npz")
    facts["reduced"] = [model.inputs, model.step, saved.inputs, saved.step]
    facts["reduced info"] = keys(saved.info())
    for name, each in (("model", model), ("saved", saved)):
        run = each.predict(6.0, SWINGING)
        stored[f"{name} force"] = run.forces["cylinder"]
        stored[f"{name} probes"] = run.probes
        stored[f"{name} state"] = run.coefficients[-1]
        stored[f"{name} gradient"] = run.gradient("cylinder.cl")["spin"]
        stored[f"{name} jacobian"] = each.jacobian(run.coefficients[-1], {"spin": 0.1})[0]
    facts["table"], facts["run summary"] = keys(run.table), keys(run.summary)
    run = model.predict(6.0, SWINGING, precise=True)
    stored["velocity"], stored["pressure"] = run.velocity_at(3.0)[::31], run.pressure_at(3.0)[::31]
    pieces = saved.stream(4.0, {"spin": lambda t, state: 0.1 * np.tanh(state.time)}, piece=2.0)
    stored["stream"] = [piece.forces["cylinder"][-1] for piece in pieces]
    model.save(path / "model.npz", fields=True)
    again = Reduced.load(path / "model.npz").predict(1.0, start=run.velocity_at(3.0))
    stored["from a field"] = again.forces["cylinder"]
    try:
        saved.predict(1.0, {"spin": 2})
    except InputError as error:
        facts["out of range"] = "spin" in str(error)


def use_environment(path):
    for method, found in (("reduced", stored), ("direct", default)):
        env = pydevprop.gym.FlowEnv(path, method=method)
        env.reset(seed=0)
        observation, reward, terminated, _, info = env.step([-0.2])
        found[f"{method} step"] = [*observation, reward]
        facts[f"{method} env"] = [env.actions, env.observed, env.interval, terminated]
        facts[f"{method} step info"] = {"keys": sorted(info.keys() - {"warning"})}


def use_study(path):
    study = Study(path)
    (path / "results/base/notes.txt").write_text("mine")
    summary = study.predict("base", 1.0, method="direct")
    facts["replaced"] = sorted(item.name for item in (path / "results/base").glob("[0-9n]*"))
    summary = study.predict(duration=2.0, inputs={"spin": 0.1})
    default["by inputs"] = summary["walls"]["cylinder"]["mean_cd"]
    table = study.sweep("spin", [-0.1, 0.1], duration=4.0)
    facts["sweep"], default["sweep"] = keys(table), table["cylinder.mean_cd"]
    facts["transport"] = keys(study.transport(duration=20.0, jobs=1)["scalars"]["T"])
    metrics = json.loads((study.report().parent / "metrics.json").read_text())
    facts["kept validations"] = keys(metrics["validation"]["default"])
    runs = study.confirm(policy, 1.5)
    facts["confirm"], default["confirm"] = keys(runs), runs["pisofoam"]["history"]["cd"]
    facts["statuses"] = [
        status("predict", path, "--input", "spin=0.1*sin(t)", "--duration", 1, "--sample", 0.5),
        status("predict", path, "--method", "split", "--linear"),
    ]
    rebuilt["force"] = study.build(jobs=1).reduced.predict(6.0, SWINGING).forces["cylinder"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", TrustWarning)
    facts["names"] = keys(pydevprop.__all__)
    with contextlib.redirect_stdout(io.StringIO()):
        for use in (use_database, use_reduced, use_environment, use_study):
            use(Path(sys.argv[1]))
    numbers = {"stored": stored, "default": default, "rebuilt": rebuilt}
    plain = {
        kind: {
            name: np.round(np.ravel(value).astype(float), 6).tolist()
            for name, value in found.items()
        }
        for kind, found in numbers.items()
    }
    print(json.dumps(plain | {"facts": facts}, default=bool))
