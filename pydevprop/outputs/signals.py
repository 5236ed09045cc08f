"""Means, fluctuations and frequencies of short, coarsely sampled histories."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..base.tuning import SETTLED

FREQUENCY_SAMPLES = 1000  # beyond so many, the spectrum's peak alone gives a frequency to 1e-5
# Or as many as its periods have; a single pulse has a spectrum too, but no frequency.
FEWEST_SWINGS = 4
LEAKY_PERIODS = 5  # with more, a Hann window lets under 0.2 % of a swing into the mean


def settled(history: Any) -> Any:
    return history[int((1 - SETTLED) * len(history)) :]


@lru_cache(maxsize=4)
def window(count: int) -> np.ndarray:
    weights = np.hanning(count + 2)[1:-1]
    weights.flags.writeable = False
    return weights


def mean_and_rms(signal: np.ndarray) -> tuple[float, float]:
    """Under a Hann window, so that a broken last period does not bias them."""
    weights = window(len(signal))
    total = weights.sum()
    mean = np.einsum("t,t", weights, signal) / total
    offsets = signal - mean
    return float(mean), float(np.sqrt(np.einsum("t,t,t", weights, offsets, offsets) / total))


def strongest(rms: Any) -> int:
    """Which of drag, lift and side force gives the frequency. Drag often swings twice as fast."""
    across = 1 + int(np.argmax(rms[1:]))
    return across if rms[across] > 0.1 * rms[0] else 0


def time_average(fields: np.ndarray) -> np.ndarray:
    """The trapezoidal mean along the first axis."""
    if len(fields) == 1:
        return fields[0].astype(float)
    return (fields.sum(axis=0, dtype=float) - (fields[0] + fields[-1]) / 2) / (len(fields) - 1)


def _spectral_peak(signal: np.ndarray) -> float:
    """In cycles per sample, from a parabola through the logarithm of the three highest bins."""
    size = 4 << len(signal).bit_length()
    spectrum = np.abs(np.fft.rfft(signal * window(len(signal)), size))
    peak = 1 + int(spectrum[1:-1].argmax())
    before, top, after = np.log(spectrum[peak - 1 : peak + 2])
    return float(peak + np.clip((before - after) / (before - 2 * top + after) / 2, -1, 1)) / size


def _swings(offsets: np.ndarray, rms: float) -> int:
    """How often a signal goes from well below its mean to well above, or back."""
    return int(np.count_nonzero(np.diff(np.sign(offsets[np.abs(offsets) > rms / 2]))))


def frequency(signal: np.ndarray, spacing: float, floor: float = 0.0) -> float | None:
    """The dominant frequency [Hz]; none below an rms of `floor`, under 1.5 periods, or for a pulse.

    The spectrum's peak is refined by fitting a sine, so bins and sampling do not limit it.
    """
    count = len(signal)
    mean, rms = mean_and_rms(signal)
    if count < 8 or not rms > floor:
        return None
    if count > FREQUENCY_SAMPLES and (cycles := _spectral_peak(signal - mean)) * count > 20:
        return cycles / spacing  # with so many periods the fit would add nothing but time
    root = np.sqrt(window(count))
    samples = np.arange(count)
    peak = np.abs(np.fft.rfft((signal - mean) * root**2, 16 * count)).argmax() / (16 * count)

    def misfits(cycles: np.ndarray) -> np.ndarray:
        phase = 2 * np.pi * np.outer(cycles, samples)
        waves = np.stack([np.ones_like(phase), np.cos(phase), np.sin(phase)], axis=1) * root
        products = waves @ waves.transpose(0, 2, 1)
        overlap = waves @ ((signal - mean) * root)
        products += 1e-12 * count * np.eye(3)
        return -(np.linalg.solve(products, overlap[:, :, None])[:, :, 0] * overlap).sum(axis=1)

    best = peak
    reach = 0.5 / count
    for _ in range(7):  # importing scipy.optimize would take longer than this zoom
        tried = best + reach * np.linspace(-1, 1, 9)
        best = tried[misfits(tried).argmin()]
        reach = reach / 4
    periods = best * count
    swings_enough = _swings(signal - mean, rms) >= min(2 * periods - 1.5, FEWEST_SWINGS)
    return float(best / spacing) if periods >= 1.5 and swings_enough else None


def _cycle_of(signal: np.ndarray, cycles: float) -> np.ndarray:
    """Its first harmonics at so many cycles per sample, without its mean."""
    phase = 2 * np.pi * cycles * np.outer(np.arange(len(signal)), [1, 2])
    waves = np.column_stack([np.ones(len(signal)), np.cos(phase), np.sin(phase)])
    root = np.sqrt(window(len(signal)))
    sizes = np.linalg.lstsq(waves * root[:, None], signal * root, rcond=1e-3)[0]
    return waves[:, 1:] @ sizes[1:]


def uncertainty(signal: np.ndarray, cycles: float = 0.0) -> float:
    """The standard error of the mean, from its value in five overlapping thirds of the signal.

    A swing of so many `cycles` per sample would leak far more into a short third than into the
    whole. So it is taken out, and only what it leaves in the whole counts.
    """
    if (size := len(signal) // 3) < 2:
        return float(np.ptp(signal))
    leak = 0.0
    if 0 < cycles * size < LEAKY_PERIODS:
        cycle = _cycle_of(signal, cycles)
        signal = signal - cycle
        leak = mean_and_rms(cycle)[0]
    firsts = np.linspace(0, len(signal) - size, 5).astype(int)
    weights = window(size)
    means = [signal[first : first + size] @ weights / weights.sum() for first in firsts]
    return float(np.hypot(np.std(means, ddof=1) / np.sqrt(3), leak))
