"""The compiled solver against exact solutions."""

import numpy as np
import pytest
from support import box, replace_text

from pydevprop.base.errors import FoamError
from pydevprop.openfoam.case_reading import prepare
from pydevprop.openfoam.installation import COMPILER_LOG, installation
from pydevprop.openfoam.segment import SegmentCase


def uniform_stream(folder, duration, **options):
    case = prepare(box(folder / "case", **options), folder / "work")
    stream = np.array([case.part["velocity"]] * 2)
    return case, SegmentCase.write(folder / "segment", case, case.controls, stream, duration)


def propagate(case, solver, field, **entries):
    controls = np.zeros((1, 3, len(case.controls)))
    return solver.columns(field.reshape(1, -1), controls, **entries).reshape(field.shape)


def vortex(points, centre, variance):
    """The curl of a Gaussian stream function, which diffusion only widens."""
    x, y = (points - centre).T
    return (
        np.stack([-y, x], axis=1) * (np.exp(-(x**2 + y**2) / (2 * variance)) / variance**2)[:, None]
    )


def test_a_vortex_drifts_and_spreads_to_second_order(tmp_path):
    errors = []
    for n in (32, 64):
        case, solver = uniform_stream(
            tmp_path / str(n),
            1.0,
            cells=(3 * n // 2, n, 1),
            size=(6, 4, 1),
            nu=0.02,
            bottom="slip",
            top="symmetryPlane",
        )
        points = case.mesh.points[: case.mesh.cells]
        result = propagate(case, solver, vortex(points, (2.5, 2), 0.16))
        errors.append(case.mesh.relative_error(result, vortex(points, (3.5, 2), 0.16 + 2 * 0.02)))
    assert errors[1] < 0.02
    assert np.log2(errors[0] / errors[1]) > 1.8


def test_second_order_in_time(tmp_path):
    case, solver = uniform_stream(
        tmp_path,
        1.0,
        cells=(16, 4, 1),
        size=(4, 1, 1),
        nu=0.02,
        left="cyclic",
        right="cyclic",
        bottom="cyclic",
        top="cyclic",
    )
    wave = np.outer(np.sin(np.pi / 2 * case.mesh.points[: case.mesh.cells, 0]), (0, 1))
    finest = propagate(case, solver, wave, steps=512)
    errors = [np.abs(propagate(case, solver, wave, steps=n) - finest).max() for n in (8, 16, 32)]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([2, 2], abs=0.1)


def test_a_wave_crosses_cyclic_patches_in_three_dimensions(tmp_path):
    sides = dict.fromkeys(("left", "right", "bottom", "top", "back", "front"), "cyclic")
    case, solver = uniform_stream(
        tmp_path, 0.5, cells=(24, 3, 24), size=(2, 0.3, 2), nu=0.02, **sides
    )
    x, _, z = case.mesh.points.T

    def wave(time):
        return np.outer(np.sin(np.pi * (x - time + z)), (1, 0.5, -1)) * np.exp(
            -0.04 * np.pi**2 * time
        )

    assert case.mesh.relative_error(propagate(case, solver, wave(0)), wave(0.5)) < 0.015


@pytest.mark.parametrize("scheme", ["upwind", "linear"])
def test_the_cases_own_scheme_carries_the_deviation(tmp_path, scheme):
    """On a wavy stream, a wave decays by the viscosity and by that scheme's known diffusion."""
    sides = dict.fromkeys(("left", "right", "bottom", "top"), "cyclic")
    folder = box(tmp_path / "case", cells=(16, 3, 1), size=(4, 1, 1), nu=0.07, **sides)
    replace_text(folder / "system/fvSchemes", "linearUpwindV limited", scheme)
    case = prepare(folder, tmp_path / "work")
    k, h, x = np.pi / 2, 0.25, case.mesh.points[: case.mesh.cells, 0]
    stream = np.stack([np.ones_like(x), np.sin(k * x + 0.1)], axis=1)
    solver = SegmentCase.write(tmp_path / "s", case, case.controls, np.array([stream] * 2), 1.0)
    result = propagate(case, solver, np.outer(np.sin(k * x), (0, 1)), steps=64)
    diffusion = 0.07 + (h / 2 if scheme == "upwind" else 0)
    rate = -2 * diffusion * (1 - np.cos(k * h)) / h**2 - 1j * np.sin(k * h) / h
    assert result[:, 1] == pytest.approx(np.exp(rate + 1j * k * x).imag, abs=5e-3)


def test_a_pressure_difference_accelerates_a_plug(tmp_path):
    """du/dt = -dp/dx, for a pressure that is held, ramped or arched over the segment."""
    case, solver = uniform_stream(tmp_path, 1.0, left="out", bottom="slip", top="slip")
    controls = np.zeros((3, 3, len(case.controls)))
    controls[range(3), range(3), case.mesh.controls_of(case.mesh.patches[0])] = 1
    result = solver.columns(np.zeros((3, 2 * case.mesh.cells)), controls, steps=100).reshape(
        3, -1, 2
    )
    assert result[:, :, 0].mean(axis=1) == pytest.approx(np.array([1, 1 / 2, 2 / 3]) / 2, rel=0.015)
    assert np.abs(result[:, :, 1]).max() < 1e-5


def test_an_unstable_time_step_is_refused(tmp_path):
    _, solver = uniform_stream(tmp_path, 4.0, cells=(40, 6, 1), bottom="slip", top="slip")
    with pytest.raises(FoamError, match="blow up with 8 time steps"):
        solver.blocks("strength", steps=8)


def test_the_solver_has_compiled_without_warnings():
    assert installation().solver.with_name(COMPILER_LOG).read_text() == ""
