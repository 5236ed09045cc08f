"""Flows with further physics whose solution is known."""

import numpy as np
import pytest
from physics_cases import ZONE, channel, darcy, heated_box, pipe, sector, with_law, with_zone
from scipy.special import jv
from support import append_text, contents_of, foam_file, replace_text

from pydevprop import Study

EVERYWHERE = "(-9 -9 -9) (9 9 9)"
PERIODIC = {"cells": (4, 24, 1), "left": "cyclic", "right": "cyclic"}
DRIVE = "drive { type meanVelocityForce; selectionMode all; fields (U); Ubar (1 0 0); }"
BRIEF = {"reference.spin_up": 1, "reference.duration": 0.5, "propagator.kernel": "none"}

# The recordings are too brief to have settled, and these tests judge the result by itself.
pytestmark = pytest.mark.filterwarnings("ignore::pydevprop.TrustWarning")


def built(case):
    """Its database, and the centres of its cells."""
    database = Study.init(case.with_name("study"), case=case, values=BRIEF).build()
    mesh = contents_of(database).case.mesh
    return database, mesh.position[: mesh.cells]


@pytest.mark.parametrize("n", [0.5, 1.5])
def test_a_power_law_fluid_in_a_pipe(tmp_path, n):
    constants = f"k 0.1; n {n}; nuMin 1e-4; nuMax 3;"
    case = with_law(pipe(tmp_path / "case", **PERIODIC), "powerLaw", constants)
    foam_file(case / "constant/fvOptions", DRIVE)
    result = built(case)[0].predict(20.0)
    assert result.velocity[-1, :, 0].max() == pytest.approx((3 * n + 1) / (n + 1), rel=0.005)
    gradient = 2 * 0.1 * ((3 * n + 1) / n) ** n
    assert result.summary["sources"]["drive"]["gradient"] == pytest.approx(gradient, rel=0.005)


def test_a_brinkman_channel(tmp_path):
    case = with_zone(channel(tmp_path / "case", **PERIODIC | {"cells": (4, 48, 1)}), EVERYWHERE)
    foam_file(case / "constant/fvOptions", f"{DRIVE} bed {{ {darcy('(25 25 25)')} }}")
    database, centres = built(case)
    result = database.predict(10.0, condition={"sources": {"bed": {"scale": 4}}})
    peak = 1 / (1 - np.tanh(5) / 5)
    exact = peak * (1 - np.cosh(10 * (centres[:, 1] - 0.5)) / np.cosh(5))
    assert result.velocity[-1, :, 0] == pytest.approx(exact, abs=0.01)
    sources = result.summary["sources"]
    assert sources["drive"]["gradient"] == pytest.approx(0.05 * 100 * peak, rel=0.005)
    assert sources["bed"]["force_x"] == pytest.approx(0.05 * 100 * 2, rel=0.001)


@pytest.mark.parametrize("by_zone", [False, True])
def test_taylor_couette_flow(tmp_path, by_zone):
    """Between the radii 1 and 2. Either the inner wall turns, or a frame that holds it."""
    case, _ = sector(tmp_path / "case", cells=(32, 24, 1))
    for side in ("left", "right"):
        replace_text(
            case / "system/blockMeshDict", f"{side} {{ type patch;", f"{side} {{ type wall;"
        )
    turning = "type rotatingWallVelocity; origin (0 0 0); axis (0 0 1); omega 1;"
    for path in (case / "0").iterdir():
        walls = "type noSlip;" if path.name == "U" else "type zeroGradient;"
        inner = turning if path.name == "U" and not by_zone else walls
        append_text(
            path, f"boundaryField {{ #remove (left right) left {{ {inner} }} right {{ {walls} }} }}"
        )
    condition = {"boundary": {"left": {"omega": 1.5}}}
    if by_zone:
        frame = "nonRotatingPatches (right); origin (0 0 0); axis (0 0 1); omega 1;"
        foam_file(
            with_zone(case, EVERYWHERE) / "constant/MRFProperties", f"shaft {{ {ZONE} {frame} }}"
        )
        condition = {"zones": {"shaft": {"omega": 1.5}}}
    database, centres = built(case)
    result = database.predict(40.0, condition=condition)

    radius = np.hypot(*centres[:, :2].T)
    speed = np.cross(centres, result.velocity[-1])[:, 2] / radius
    assert speed == pytest.approx(0.5 * (4 / radius - radius), abs=0.01)
    if by_zone:
        torque = np.pi * 0.05 * 1.5 * 4 / 3  # on a quarter
        exact = {"torque": torque, "power": 1.5 * torque}
        assert result.summary["zones"]["shaft"] == pytest.approx(exact, rel=0.01)


def test_womersley_flow(tmp_path):
    """At a Womersley number of 5."""
    case = pipe(tmp_path / "case", **PERIODIC, start="(0 0 0)")
    push = "selectionMode all; volumeMode specific; sources { U ((1 0 0) 0); }"
    foam_file(case / "constant/fvOptions", f"push {{ type vectorSemiImplicitSource; {push} }}")
    append_text(case / "system/fvSchemes", "ddtSchemes { default backward; }")
    database, centres = built(case)
    result = database.predict(40.0, condition={"sources": {"push": {"scale": "cos(1.25*t)"}}})
    root = 5 * 1j**1.5
    shape = (1 - jv(0, root * centres[:, 1]) / jv(0, root)) / 1.25j
    exact = (shape * np.exp(1.25j * result.times[-20:, None])).real
    assert result.velocity[-20:, :, 0] == pytest.approx(exact, abs=0.01)


def test_the_heated_cube(tmp_path):
    """Tric, Labrosse and Betrouni (2000) give the Nusselt number at a Rayleigh number of 10,000."""
    walls = {"cells": (20, 20, 20), "size": (1, 1, 1), "back": "wall", "front": "wall"}
    case = heated_box(tmp_path / "case", 1e4, **walls)
    graded = " ".join(["((1 1 3) (1 1 0.333333))"] * 3)
    replace_text(
        case / "system/blockMeshDict", "simpleGrading (1 1 1)", f"simpleGrading ({graded})"
    )
    append_text(case / "system/controlDict", "deltaT 0.05;")
    found = built(case)[0].predict(60.0).summary["scalars"]["T"]["walls"]
    assert found["left"]["nusselt"] == pytest.approx(2.0542, rel=0.01)
    assert found["right"]["nusselt"] == pytest.approx(2.0542, rel=0.01)
