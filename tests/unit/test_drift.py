"""Whether means have settled, on histories whose settled values are known."""

import numpy as np
import pytest

from pydevprop.outputs.coefficients import Coefficients
from pydevprop.outputs.drift import LOOKS, drift
from pydevprop.outputs.errors import errors_between, errors_up_to_mirroring
from pydevprop.outputs.moments import Samples
from pydevprop.outputs.names import OutputNames
from pydevprop.outputs.signals import mean_and_rms, settled

PERIOD = 9.7
TOLERANCE = 0.03


def legend_of(*walls):
    coefficients = Coefficients(list(walls), [2.0] * len(walls), [1, 0, 0], [0, 1, 0], 1.0, 1.0)
    return OutputNames(coefficients, [], 0.0)


def history(legend, *forces):
    """Each wall's drag and lift."""
    count = len(forces[0][0])
    readings = np.zeros((count, legend.layout.size))
    for wall, force in enumerate(forces):
        legend.layout.view(readings, "loads")[:, wall, 0, :2] = np.transpose(force)
    return Samples(readings, np.ones(count), np.zeros(count))


def stop(drag, lift, period=PERIOD):
    """The first number of steps at which a run would end."""
    legend = legend_of("body")
    for steps in LOOKS:
        samples = history(legend, (drag[: steps + 1], lift[: steps + 1]))
        if drift(legend, samples, period).has_stopped(TOLERANCE):
            return steps
    return None


STEPS = np.arange(LOOKS[-1] + 1)
WAVE = np.sin(2 * np.pi * STEPS / PERIOD)


def test_a_flow_that_repeats_has_settled_at_once():
    assert stop(1 + 0.1 * WAVE**2, 2 * WAVE + 0.3 * WAVE**3) == LOOKS[0]


@pytest.mark.parametrize("decay_time", [5, 30, 150])
def test_a_run_ends_with_its_mean_near_the_settled_one(decay_time):
    drag = 1 + 0.3 * np.exp(-STEPS / decay_time)
    steps = stop(drag, WAVE)
    assert mean_and_rms(settled(drag[: steps + 1]))[0] == pytest.approx(1, abs=0.005)
    assert steps <= max(LOOKS[0], 12 * decay_time)


def test_a_faint_instability_is_waited_for():
    amplitude = 1 / np.hypot(1, 1e5 * np.exp(-STEPS / 30))
    steps = stop(np.ones(len(STEPS)), amplitude * WAVE)
    assert settled(amplitude[: steps + 1]).mean() > 0.95


def test_the_means_of_flows_that_never_repeat_end_within_the_tolerance():
    random = np.random.default_rng(1)
    errors = []
    for _ in range(40):
        noise = np.convolve(random.standard_normal(len(STEPS) + 20), np.hanning(21), "valid")
        drag = 1 + 0.05 * noise / noise.std()
        steps = stop(drag, WAVE) or LOOKS[-1]
        errors.append(abs(mean_and_rms(settled(drag[: steps + 1]))[0] - 1))
    assert max(errors) < TOLERANCE


def test_a_reflection_is_no_difference_but_another_flow_is():
    legend = legend_of("upper", "lower")
    one = np.ones(60)
    wide, narrow = (1.0 * one, 0.2 * one), (1.4 * one, -0.3 * one)
    flow = history(legend, wide, narrow)
    reflected = history(legend, (narrow[0], -narrow[1]), (wide[0], -wide[1]))
    assert not errors_between(legend, reflected, flow).within(TOLERANCE)
    assert errors_up_to_mirroring(legend, reflected, flow).within(TOLERANCE)
    assert not errors_up_to_mirroring(legend, history(legend, wide, wide), flow).within(TOLERANCE)


@pytest.mark.parametrize("size", [5e-4, 2e-3, 5e-3, 0.02, 0.5])
def test_a_swing_that_has_a_frequency_has_an_error_in_it_however_faint(size):
    legend = legend_of("body")
    phase = 2 * np.pi * np.arange(200) / PERIOD
    exact, faster, steady = (
        history(legend, (np.ones(200), size * np.sin(rate * phase)))._replace(peak_shear=0 * phase)
        for rate in (1, 1.1, 0)
    )
    loads = legend.layout.view(faster.readings, "loads")
    is_reported = legend.coefficients.statistics(loads, 1.0)["body"]["frequency"] is not None
    assert is_reported == (size > 1e-3)
    assert errors_between(legend, faster, exact).frequency == pytest.approx(0.1 * is_reported, 1e-3)
    assert errors_between(legend, faster, steady).frequency == is_reported


@pytest.mark.parametrize(
    ("changes", "settles", "creeps"),
    [
        (1e-5 * np.exp(np.arange(200) / 100), False, True),
        (1e-3 * np.exp(-np.arange(200) / 100), True, True),
        (1e-7 * np.exp(np.arange(200) / 100), True, False),
    ],
    ids=["departing", "approaching", "rounding"],
)
def test_steady_forces_have_not_settled_while_the_field_departs(changes, settles, creeps):
    legend = legend_of("walls")
    samples = history(legend, (np.ones(201), np.zeros(201)))
    found = drift(legend, samples, None, changes=list(changes))
    assert found.evidence()[0].holds(TOLERANCE) == settles
    assert found.creeps == creeps
