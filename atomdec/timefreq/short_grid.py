"""Morlet power is band-limited: a few samples a wavelet hold it, and the rest is interpolation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atomdec._native.morlet import Plan
from atomdec._native.power import Band, dft_bins, resample
from atomdec.core.types import Array

# Beyond this many of its deviations lies 1e-11 of a wavelet, in time and in frequency, and of the
# spectrum of its power.
_TAIL, _POWER_TAIL = 6.8, 9.6

# So interpolation is exact to 1e-11 of the peak. Beside an offset or an artifact that is this much
# stronger than the usual power, the rest would lose its digits.
_MAX_RANGE = 1e5

# A circle serves if it has at most this share of the wanted points. It takes another's period if
# its own is this share of that, which on 64 channels costs about as much as a DFT of its own.
_MOST_POINTS, _SHARED_PERIOD = 0.7, 0.94

# A wavelet whose deviation is so many signals long would need a period of mostly zeros.
_WIDEST = 2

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


def _segment(wavelet: Wavelet, wanted: Grid, n_times: int) -> tuple[int, int, int]:
    """The first and the end of the samples that reach the grid, and the least period for them."""
    reach, end = (
        math.ceil(_TAIL * wavelet.sigma),
        wanted.start + (wanted.size - 1) * wanted.step + 1,
    )
    start, stop = max(wanted.start - reach, 0), min(end + reach, n_times)
    return start, stop, reach + max(stop - wanted.start, end - start)


class Circle(NamedTuple):
    """One period of a wavelet's coefficients, from the first wanted time on."""

    wavelet: Wavelet
    period: int  # in samples
    size: int  # the fewest points that hold the power

    @classmethod
    def of(cls, wavelet: Wavelet, period: int, wanted: Grid) -> "Circle | None":
        """None unless it is clearly shorter than ``wanted``."""
        import scipy.fft

        # The term that zeroes the wavelet's mean beats with the rest, at up to this distance.
        room = _POWER_TAIL**2 - 2 * min(wavelet.n_cycles, _POWER_TAIL) ** 2
        tail = max(_POWER_TAIL, wavelet.n_cycles + math.sqrt(room) if room > 0 else 0)
        size = scipy.fft.next_fast_len(math.ceil(period * tail / (math.pi * wavelet.sigma)))
        return cls(wavelet, period, size) if size <= _MOST_POINTS * wanted.size else None

    @property
    def bins(self) -> range:
        """The wavelet's band, in a DFT of the period."""
        xi, unit = self.wavelet.n_cycles, self.period / (2 * math.pi * self.wavelet.sigma)
        low = xi - _TAIL if xi > _TAIL else -math.sqrt(_TAIL**2 - xi**2)
        return range(math.ceil(low * unit), math.floor((xi + _TAIL) * unit) + 1)

    def band(self) -> Band:
        omega = 2 * math.pi * self.wavelet.frequency / self.wavelet.sfreq
        return Band(omega, self.wavelet.n_cycles, self.period, self.bins.start, self.size)

    def keeps_its_digits(self, power: Array, wanted: Grid) -> bool:
        """Whether (rows, size) power can be interpolated."""
        level = power.sum(axis=0)
        inside = np.sort(level[: wanted.size * wanted.step * self.size // self.period + 1])
        return bool(level.max() <= _MAX_RANGE * inside[(len(inside) - 1) // 4])

    def interpolate(self, power: Array, wanted: Grid, out: Array) -> None:
        """From (rows, size) into (rows, wanted.size)."""
        resample(power, self.period // wanted.step, out, nonneg=True)


def circles(wavelets: Sequence[Wavelet], wanted: Grid, n_times: int) -> list[Circle | None]:
    """Wavelets of nearly one length get one period, and so can share the signals' DFTs."""
    import scipy.fft

    found: list[Circle | None] = [None] * len(wavelets)
    unit, period = math.lcm(2, wanted.step), 0
    if scipy.fft.next_fast_len(unit) != unit:
        return found
    for index in sorted(range(len(wavelets)), key=lambda i: -wavelets[i].sigma):
        if wavelets[index].sigma > _WIDEST * n_times:
            continue
        least = _segment(wavelets[index], wanted, n_times)[2]
        own = unit * scipy.fft.next_fast_len(-(-least // unit))
        period = period if period and own > _SHARED_PERIOD * period else own
        found[index] = Circle.of(wavelets[index], period, wanted)
    return found


def bands(trials: Array, group: Sequence[Circle], wanted: Grid) -> list[Array]:
    """For circles of one period: each one's bins of float64 (trials, channels, times).

    They have the shape (trials, bins, 2, channels), with the real part first.
    """
    widest = max((circle.wavelet for circle in group), key=lambda wavelet: wavelet.sigma)
    start, stop, _ = _segment(widest, wanted, trials.shape[2])
    low, high = min(c.bins.start for c in group), max(c.bins.stop for c in group)
    values = dft_bins(trials, start, wanted.start, stop, group[0].period, low, high - low)
    return [values[:, c.bins.start - low : c.bins.stop - low] for c in group]


def coefficients(trials: Array, wavelet: Wavelet, grid: Grid) -> Array:
    """Of float64 (trials, channels, times), from the samples that reach the grid alone."""
    n_times, last = trials.shape[2], grid.start + (grid.size - 1) * grid.step
    reach = math.ceil(min(_TAIL * wavelet.sigma, n_times))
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
