"""Means, fluctuations and frequencies of short, coarsely sampled histories."""

from typing import Any

import numpy as np

from ..base.tuning import SETTLED


def settled(history: Any) -> Any:
    return history[int((1 - SETTLED) * len(history)) :]


def _window(count: int) -> np.ndarray:
    return np.hanning(count + 2)[1:-1]


def mean_and_rms(signal: np.ndarray) -> tuple[float, float]:
    """Under a Hann window, so that a broken last period does not bias them."""
    mean = np.average(signal, weights=_window(len(signal)))
    return float(mean), float(
        np.sqrt(np.average((signal - mean) ** 2, weights=_window(len(signal))))
    )


def time_average(fields: np.ndarray) -> np.ndarray:
    """The trapezoidal mean along the first axis."""
    if len(fields) == 1:
        return fields[0].astype(float)
    return (fields.sum(axis=0, dtype=float) - (fields[0] + fields[-1]) / 2) / (len(fields) - 1)


def frequency(signal: np.ndarray, spacing: float, floor: float = 0.0) -> float | None:
    """The dominant frequency [Hz]; none below an rms of `floor`, or under 1.5 periods.

    The spectrum's peak is refined by fitting a sine, so bins and sampling do not limit it.
    """
    count = len(signal)
    mean, rms = mean_and_rms(signal)
    if count < 8 or not rms > floor:
        return None
    root, samples = np.sqrt(_window(count)), np.arange(count)
    peak = np.abs(np.fft.rfft((signal - mean) * root**2, 16 * count)).argmax() / (16 * count)

    def misfit(cycles: float) -> float:
        phase = 2 * np.pi * cycles * samples
        waves = np.stack([np.ones(count), np.cos(phase), np.sin(phase)], axis=1) * root[:, None]
        return float(
            np.linalg.norm(waves @ np.linalg.lstsq(waves, signal * root)[0] - signal * root)
        )

    best, reach = peak, 0.5 / count
    for _ in range(12):  # importing scipy.optimize would take longer than this zoom
        best = min(best + reach * np.linspace(-1, 1, 9), key=misfit)
        reach /= 4
    return float(best / spacing) if best * count >= 1.5 else None
