"""Plain pisoFoam on the flows of verdict_flows.py, from each case's own start until it settles.

OpenFOAM's function objects take the readings, and the statistics are worked out here. The package
only finds and starts the programs.
"""

import hashlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from foamlib import FoamFieldFile
from verdict_flows import Condition, Flow, vector

from pydevprop.openfoam.programs import run

MOST_WINDOWS = 12
SAMPLE_STEPS = 2
QUIET = 1e-3  # of the mean force: a smaller fluctuation is no amplitude, and has no frequency


@dataclass(frozen=True)
class Statistics:
    """Over one window of time."""

    forces: np.ndarray  # (walls, 3) means
    swings: np.ndarray  # (walls, 3) rms
    frequencies: np.ndarray  # (walls,) Hz, or NaN
    peak_shear: np.ndarray  # (walls,)
    pressure_drop: float | None
    probe_means: np.ndarray  # (probes, 4)
    probe_swings: np.ndarray  # (probes, 4) rms


@dataclass(frozen=True)
class Truth:
    statistics: Statistics
    settled: bool
    duration: float
    cpu_seconds: float


def _append(path: Path, text: str) -> None:
    """OpenFOAM takes the last of two entries, and merges two dictionaries."""
    path.write_text(f"{path.read_text()}\n{text}\n")


def cell_centres_at_probes(flow: Flow, case: Path) -> list[list[float]]:
    """There the nearest cell is also the one that holds the point."""
    run(case, "blockMesh")
    run(case, "postProcess", "-func", "writeCellCentres", "-time", "0")
    centres = np.asarray(FoamFieldFile(case / "0/C").internal_field)
    distances = np.linalg.norm(centres - np.array(flow.probes)[:, None], axis=2)
    return centres[distances.argmin(axis=1)].tolist()


def _function_objects(flow: Flow, probes: list[list[float]]) -> str:
    def on_patch(patch: str, operation: str, field: str) -> str:
        return (
            f"type surfaceFieldValue; regionType patch; name {patch}; operation {operation}; "
            f"fields ({field}); writeFields false;"
        )

    objects = {
        "probes": f"type probes; fields (U p); probeLocations {vector(map(vector, probes))};"
    }
    for wall in flow.walls:
        objects[f"force_{wall}"] = (
            f"type forces; patches ({wall}); rho rhoInf; rhoInf 1; CofR (0 0 0);"
        )
        objects[f"shear_{wall}"] = on_patch(wall, "max", "shear")
    for patch in flow.openings:
        objects[f"pressure_{patch}"] = on_patch(patch, "areaAverage", "p")
        objects[f"outflow_{patch}"] = on_patch(patch, "sum", "phi")
    fields = {
        "stress": "type wallShearStress;",
        "size": "type mag; field wallShearStress; result shear;",
    }
    common = f"log false; executeControl timeStep; executeInterval {SAMPLE_STEPS};"
    lines = [f"{name} {{ {body} {common} writeControl none; }}" for name, body in fields.items()]
    lines += [
        f"{name} {{ {body} {common} writeControl timeStep; writeInterval {SAMPLE_STEPS}; }}"
        for name, body in objects.items()
    ]
    return "\n".join(lines)


def _prepare(flow: Flow, condition: Condition, probes: list[list[float]], case: Path) -> None:
    flow.write(case)
    for patch, value in condition.patches.items():
        _append(case / "0/U", f"boundaryField {{ {patch} {{ {value.for_openfoam()} }} }}")
    if condition.nu:
        _append(case / "constant/transportProperties", f"nu {condition.nu};")
    _append(case / "system/fvSolution", "cache { grad(U); }")
    _append(
        case / "system/controlDict",
        f"#remove functions\nlibs (forces fieldFunctionObjects sampling);\n"
        f"writeInterval {flow.window}; writeFormat binary; writePrecision 12; purgeWrite 1;\n"
        f"runTimeModifiable false;\nfunctions {{\n{_function_objects(flow, probes)}\n}}",
    )


def _readings(folder: Path, file: str) -> np.ndarray:
    """A function object's rows, each of which begins with the time."""
    lines = (folder / file).read_text().replace("(", " ").replace(")", " ").splitlines()
    return np.loadtxt(lines)


def _mean_and_rms(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights = np.hanning(len(values))
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def _frequency(times: np.ndarray, force: np.ndarray) -> float:
    """Of the lift, or of the drag if the lift hardly swings."""
    mean, rms = _mean_and_rms(force)
    signal = (force - mean)[:, 1 if rms[1] > 0.1 * rms[0] else 0]
    if signal.std() < QUIET * np.linalg.norm(mean):
        return np.nan
    size = 2**20
    spectrum = np.abs(np.fft.rfft(signal * np.hanning(len(signal)), size))
    return float(np.fft.rfftfreq(size, times[1] - times[0])[spectrum.argmax()])


def _window_statistics(flow: Flow, case: Path, index: int) -> Statistics:
    def read(name: str, file: str = "surfaceFieldValue.dat") -> np.ndarray:
        starts = sorted((case / "postProcessing" / name).iterdir(), key=lambda p: float(p.name))
        return _readings(starts[index], file)

    histories = [read(f"force_{wall}", "force.dat") for wall in flow.walls]
    forces, swings = _mean_and_rms(np.stack([rows[:, 1:4] for rows in histories], axis=1))
    pressure = read("probes", "p")[:, 1:, None]
    velocity = read("probes", "U")[:, 1:].reshape(len(pressure), -1, 3)
    probe_means, probe_swings = _mean_and_rms(np.concatenate([velocity, pressure], axis=2))
    drop = None
    if flow.openings:
        pressures, outflows = (
            np.array([_mean_and_rms(read(f"{kind}_{patch}")[:, 1])[0] for patch in flow.openings])
            for kind in ("pressure", "outflow")
        )
        entering = np.average(pressures, weights=np.maximum(-outflows, 0))
        drop = float(entering - np.average(pressures, weights=np.maximum(outflows, 0)))
    return Statistics(
        forces,
        swings,
        np.array([_frequency(rows[:, 0], rows[:, 1:4]) for rows in histories]),
        np.array([read(f"shear_{wall}")[:, 1].max() for wall in flow.walls]),
        drop,
        probe_means,
        probe_swings,
    )


def _has_settled(flow: Flow, before: Statistics, last: Statistics) -> bool:
    """Two windows agree to a tenth of the verdict's bounds or better."""
    sizes = np.linalg.norm(last.forces, axis=1, keepdims=True)
    swing = np.linalg.norm(last.swings, axis=1, keepdims=True)
    velocities = (last.probe_means - before.probe_means)[:, :3]
    return bool(
        np.all(np.abs(last.forces - before.forces) <= 2e-3 * sizes)
        and np.all(np.abs(last.swings - before.swings) <= 0.01 * swing + QUIET / 4 * sizes)
        and np.all(np.abs(velocities) <= 2e-3 * flow.speed)
    )


def _digest(case: Path) -> str:
    files = sorted(path for path in case.rglob("*") if path.is_file())
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def truth(flow: Flow, condition: Condition, probes: list[list[float]], folder: Path) -> Truth:
    """Each run is kept in `folder`, under a digest of its case."""
    draft = folder / f"draft-{os.getpid()}"
    _prepare(flow, condition, probes, draft)
    case = folder / _digest(draft)
    if case.exists():
        shutil.rmtree(draft)
    else:
        run(draft, "blockMesh")
        draft.rename(case)
    cpu_seconds = 0.0
    windows: list[Statistics] = []
    settled = False
    while not settled and len(windows) < MOST_WINDOWS:
        end = (len(windows) + 1) * flow.window
        done = case / f"cpu_seconds.{len(windows)}"
        if not done.exists():
            start = f"{end - flow.window:g}"
            for interrupted in case.glob(f"postProcessing/*/{start}"):
                shutil.rmtree(interrupted)
            _append(case / "system/controlDict", f"endTime {end:g};")
            begin = os.times().children_user
            run(case, "pisoFoam")
            done.write_text(str(os.times().children_user - begin))
        cpu_seconds += float(done.read_text())
        windows.append(_window_statistics(flow, case, len(windows)))
        settled = len(windows) > 2 and _has_settled(flow, *windows[-2:])
    return Truth(windows[-1], settled, len(windows) * flow.window, cpu_seconds)
