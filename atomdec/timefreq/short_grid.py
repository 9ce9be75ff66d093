"""Morlet power is band-limited: a few samples a wavelet hold it, and the rest is interpolation."""

import math
from typing import NamedTuple

import numpy as np

from atomdec._native.morlet import Plan
from atomdec._native.power import resample
from atomdec.core.types import Array

# Power falls to 1e-11 this many of the wavelet's deviations away, in time and in frequency.
_TIME_TAIL, _FREQUENCY_TAIL = 5.0, 10.0
_COEFFICIENT_TAIL = 7.0

# So interpolation is exact to 1e-11 of the peak. Beside an offset or an artifact that is this much
# stronger than the usual power, the rest would lose its digits.
_MAX_RANGE = 1e5

_CACHED = 1 << 15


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


class Circle(NamedTuple):
    """All the power of a signal as one period, with its two tails laid over each other."""

    grid: Grid  # where the power is computed
    period: int  # in the grid's steps
    size: int  # the fewest samples that hold a period

    @classmethod
    def of(cls, wavelet: Wavelet, wanted: Grid, n_times: int) -> "Circle | None":
        """None unless it is clearly shorter than ``wanted``."""
        import scipy.fft

        # The term that zeroes the wavelet's mean beats with the rest, at up to this distance.
        room = _FREQUENCY_TAIL**2 - 2 * min(wavelet.n_cycles, _FREQUENCY_TAIL) ** 2
        tail = max(_FREQUENCY_TAIL, wavelet.n_cycles + math.sqrt(room) if room > 0 else 0)
        longest = math.pi * wavelet.sigma / tail
        step = wanted.step * int(min(longest, n_times) / wanted.step)
        if step == 0:
            return None
        lead = step * math.ceil(_TIME_TAIL * wavelet.sigma / step)
        grid = Grid(-lead, step, -(-(n_times + 2 * lead) // step))
        period = scipy.fft.next_fast_len(-(-(n_times + lead) // step))
        size = min(period, scipy.fft.next_fast_len(math.ceil(period * step / longest) + 1))
        return cls(grid, period, size) if size <= 0.7 * wanted.size else None

    def wrap(self, power: Array) -> Array:
        """From (rows, grid.size) power to (rows, size)."""
        period = np.zeros((len(power), self.period))
        tail = power[:, self.period :]
        period[:, : self.grid.size] = power[:, : self.period]
        period[:, : tail.shape[1]] += tail
        if self.size == self.period:
            return period
        out = np.empty((len(power), self.size))
        resample(period, self.size, out)
        return out

    def _place(self, wanted: Grid) -> tuple[int, int]:
        """The period, and the first wanted sample, in the wanted steps."""
        factor = self.grid.step // wanted.step
        return factor * self.period, (wanted.start - self.grid.start) // wanted.step

    def keeps_its_digits(self, power: Array, wanted: Grid) -> bool:
        """Whether (rows, size) power can be interpolated."""
        level, (length, first) = power.sum(axis=0), self._place(wanted)
        start, last = first * self.size // length, (first + wanted.size) * self.size // length
        inside = level[start : last + 1]
        return bool(level.max() <= _MAX_RANGE * np.quantile(inside, 0.25))

    def interpolate(self, power: Array, wanted: Grid, out: Array) -> None:
        """From (rows, size) into (rows, wanted.size)."""
        length, first = self._place(wanted)
        resample(power, length, out, first, nonneg=True)


def coefficients(trials: Array, wavelet: Wavelet, grid: Grid) -> Array:
    """Of float64 (trials, channels, times), from the samples that reach the grid alone."""
    n_times, last = trials.shape[2], grid.start + (grid.size - 1) * grid.step
    reach = math.ceil(min(_COEFFICIENT_TAIL * wavelet.sigma, n_times))
    lead = -(-min(reach, max(grid.start, 0)) // grid.step)
    first = grid.start - lead * grid.step
    end = max(last + 1, min(last + reach + 1, n_times))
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
