import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pydevprop.outputs.signals import frequency, mean_and_rms, uncertainty
from pydevprop.solver.recurrence import find_recurrence


@given(st.floats(6, 14), st.floats(0, 6))
def test_statistics_at_about_ten_samples_a_period(period, phase):
    angle = 2 * np.pi * np.arange(60) / period + phase
    signal = 3 + np.sin(angle) + 0.1 * np.sin(2 * angle)
    assert frequency(signal, 0.5) == pytest.approx(2 / period, rel=1e-3)
    assert mean_and_rms(signal) == pytest.approx((3, np.sqrt(1.01 / 2)), rel=5e-3)


def test_no_frequency_without_a_cycle():
    assert frequency(np.ones(50), 1.0, 1e-9) is None
    assert frequency(np.exp(-np.arange(50) / 40), 1.0) is None


def travelling_wave(period, growth=0.0):
    time = np.arange(120)[:, None]
    angle = np.linspace(0, 2 * np.pi, 30) - 2 * np.pi * time / period
    return (
        1
        + np.exp(growth * time)[..., None]
        * np.stack([np.sin(angle), 0.5 * np.cos(2 * angle)], axis=2)
    ).astype(np.float32)


@given(st.floats(15, 100))
def test_the_period_of_a_wave(period):
    found = find_recurrence(travelling_wave(period), np.ones(30), 0.1)
    assert found.period == pytest.approx(0.1 * period, rel=1e-3) and found.mismatch < 0.01


def test_a_growing_wave_does_not_repeat_and_a_dying_one_is_steady():
    assert find_recurrence(travelling_wave(30, 0.01), np.ones(30), 1.0).mismatch > 0.1
    assert find_recurrence(travelling_wave(30, -0.2), np.ones(30), 1.0).steady


def test_the_frequency_of_a_long_history():
    times = 0.25 * np.arange(8641)
    signal = 3 + np.sin(2 * np.pi * 0.09587 * times + 1) + 0.3 * np.sin(2 * np.pi * 0.31 * times)
    assert frequency(signal, 0.25) == pytest.approx(0.09587, rel=1e-5)


@pytest.mark.parametrize("width", [0.02, 0.05, 0.1])
def test_a_single_pulse_has_no_frequency(width):
    times = np.linspace(-0.5, 0.5, 200) / width
    bump = np.exp(-(times**2))
    for pulse in (bump, times * bump):
        assert frequency(pulse, 1.0) is None


@pytest.mark.parametrize("periods", [3.3, 4.6, 8.2])
def test_a_short_cycle_is_as_uncertain_as_its_mean_is_wrong(periods):
    cycles = periods / 200
    signal = 1.5 + np.sin(2 * np.pi * cycles * np.arange(200) + 1)
    error = abs(mean_and_rms(signal)[0] - 1.5)
    assert uncertainty(signal, cycles) == pytest.approx(error, rel=0.01)
    assert uncertainty(signal) > 3 * error


def test_noise_on_a_cycle_keeps_its_uncertainty():
    cycle = np.sin(2 * np.pi * 0.03 * np.arange(200))
    signals = cycle + np.random.default_rng(0).normal(size=(400, 200))
    spread = np.std([mean_and_rms(signal)[0] for signal in signals])
    stated = np.sqrt(np.mean([uncertainty(signal, 0.03) ** 2 for signal in signals]))
    assert stated == pytest.approx(spread, rel=0.15)
