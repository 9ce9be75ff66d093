"""Morlet power is band-limited: a few samples a wavelet hold it, and the rest is interpolation."""

import math
from typing import NamedTuple

import numpy as np

from atomdec._native.morlet import Plan
from atomdec.core.types import Array

# Power falls to 1e-11 this many of the wavelet's deviations away, in time and in frequency.
_TIME_TAIL, _FREQUENCY_TAIL = 5.0, 10.0
_COEFFICIENT_TAIL = 7.0

# So interpolation is exact to 1e-11 of the peak. Beside an offset or an artifact that is this much
# stronger than the usual power, the rest would lose its digits.
_MAX_RANGE = 1e5

# Up to this many samples, interpolating by a matrix is quicker than by two transforms.
_MOST_FOR_A_MATRIX = 400
_CACHED = 1 << 16


class Wavelet(NamedTuple):
    frequency: float
    n_cycles: float
    sfreq: float

    @property
    def sigma(self) -> float:
        """In samples."""
        return self.n_cycles * self.sfreq / (2 * math.pi * self.frequency)


class Grid(NamedTuple):
    """Samples ``start``, ``start + step``, ... of a signal that is zero beyond its ends."""

    start: int
    step: int
    size: int


def output_grid(times: slice, decim: int) -> Grid:
    """``times`` counts decimated samples."""
    return Grid(times.start * decim, decim, times.stop - times.start)


def spanning_grid(wavelet: Wavelet, wanted: Grid, n_times: int) -> Grid | None:
    """A grid that holds all the power of a signal, if it is clearly shorter than ``wanted``."""
    import scipy.fft

    # The term that zeroes the wavelet's mean beats with the rest, at up to this distance.
    room = _FREQUENCY_TAIL**2 - 2 * min(wavelet.n_cycles, _FREQUENCY_TAIL) ** 2
    tail = max(_FREQUENCY_TAIL, wavelet.n_cycles + math.sqrt(room) if room > 0 else 0)
    step = wanted.step * int(min(math.pi * wavelet.sigma / tail, n_times) / wanted.step)
    if step == 0:
        return None
    lead = step * math.ceil(_TIME_TAIL * wavelet.sigma / step)
    size = -(-(n_times + 2 * lead) // step)
    if size > 0.7 * wanted.size:
        return None
    return Grid(-lead, step, scipy.fft.next_fast_len(size, real=True))


def coefficients(trials: Array, wavelet: Wavelet, grid: Grid) -> Array:
    """Of float64 (trials, channels, times), from the samples that reach the grid alone."""
    n_times, last = trials.shape[2], grid.start + (grid.size - 1) * grid.step
    reach = math.ceil(min(_COEFFICIENT_TAIL * wavelet.sigma, n_times))
    lead = -(-min(reach, max(grid.start, 0)) // grid.step)
    first, end = grid.start - lead * grid.step, max(last + 1, min(last + reach + 1, n_times))
    signals = trials.reshape(-1, n_times)[:, max(first, 0) : end]
    padded = np.zeros((min(len(signals), 16 * max(1, _CACHED // 16 // (end - first))), end - first))
    frequency, n_cycles = np.array([[wavelet.frequency], [wavelet.n_cycles]])
    plan = Plan(
        padded,
        wavelet.sfreq,
        frequency,
        n_cycles,
        unit_energy=True,
        zero_mean=True,
        decim=grid.step,
    )
    values = np.empty((len(signals), -(-(end - first) // grid.step)), complex)
    for row in range(0, len(signals), len(padded)):
        some = signals[row : row + len(padded)]
        padded[: len(some), max(-first, 0) : n_times - first] = some
        plan.transform(padded[: len(some)], values[row : row + len(some)], 1, None)
    return values.reshape(*trials.shape[:2], -1)[..., lead : lead + grid.size]


def keeps_its_digits(power: Array, grid: Grid, wanted: Grid) -> bool:
    """Whether (rows, grid.size) power can be interpolated."""
    level, first = power.sum(axis=0), (wanted.start - grid.start) // grid.step
    inside = level[first : first + 1 + wanted.size * wanted.step // grid.step]
    return bool(level.max() <= _MAX_RANGE * np.quantile(inside, 0.25))


def interpolate(power: Array, grid: Grid, wanted: Grid, out: Array) -> None:
    """From (rows, grid.size) into (rows, wanted.size)."""
    import scipy.fft

    factor, first = grid.step // wanted.step, (wanted.start - grid.start) // wanted.step

    def refined(rows: Array) -> Array:
        fine = scipy.fft.irfft(factor * scipy.fft.rfft(rows), factor * grid.size)
        return np.asarray(fine[:, first : first + wanted.size])

    matrix = refined(np.eye(grid.size)) if grid.size < min(_MOST_FOR_A_MATRIX, len(power)) else None
    step = max(1, 2 * _CACHED // wanted.size)
    for row in range(0, len(power), step):
        some = power[row : row + step]
        np.maximum(refined(some) if matrix is None else some @ matrix, 0, out=out[row : row + step])
