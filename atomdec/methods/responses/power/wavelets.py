"""Morlet wavelets on the trials' spectra, and the bands that the baseline is long enough for."""

import math

import numpy as np

from atomdec._native import responses as native
from atomdec.core.types import Array

#: Of neighbouring bands' frequencies.
RATIO = 1.2

# A wavelet has this xi, or less where the baseline would be shorter than so many of its widths.
_XI, _LEAST_XI, _WIDTHS_IN_BASELINE = 5.0, 3.0, 3.0

# A rhythm and its mirror image are out of phase, so a wavelet that reaches past the trial's end
# loses power. It keeps so many widths off: the more, the smaller a bias the trials could show.
_TRIALS, _FROM_EDGE = (50, 1000), (1.25, 2.0)

# The mirror also makes a kink, which can outweigh a weak band. A wavelet keeps far enough off to
# see only this much of it. A band whose kink is this many times its own power is in a stopband.
_EDGE_BIAS, _MOST_EDGE = 0.03, 30.0

# A notch's slopes are this share of its frequency wide, and at least so many bins.
_SLOPE, _LEAST_SLOPE = 0.1, 4

# In deviations of a wavelet's spectrum.
_PASSBAND_SLOPE = 2.0


def fft_length(least: float) -> int:
    return min(odd << max(2, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5))


def smooth_gains(used: Array) -> Array:
    """1 but at bin 0, in notches, and at the top. They end smoothly, since a step would ring."""
    from scipy.ndimage import distance_transform_edt

    gaps = distance_transform_edt(np.r_[True, used[1:], False])[:-1]
    widths = np.maximum(_SLOPE * np.arange(len(used)), _LEAST_SLOPE)
    return np.asarray(used * np.sin(np.pi / 2 * np.minimum(gaps / widths, 1)) ** 2, np.float32)


def passband(
    n_bins: int, n_times: int, band: tuple[float, ...], sigmas: tuple[float, float] | Array
) -> Array:
    """(bins,), without the notches. Its slopes are those of wavelets of these widths."""
    omegas = np.pi * np.arange(n_bins) / n_times
    inside = np.minimum((omegas - band[0]) * sigmas[0], (band[1] - omegas) * sigmas[1])
    return np.asarray(np.sin(np.pi / 2 * np.clip(0.5 + inside / _PASSBAND_SLOPE, 0, 1)), "f4")


def plan_bands(n_times: int, n_baseline: int, low: float, high: float) -> Array:
    """From ``low`` to ``high`` radians per sample, as far as the baseline holds a wavelet."""
    widest = n_baseline / _WIDTHS_IN_BASELINE
    low, high = max(low, _LEAST_XI / widest), high / RATIO
    count = max(0, 1 + math.floor(math.log(high / low) / math.log(RATIO)))
    omegas = high * RATIO ** np.arange(1.0 - count, 1)
    sigmas = np.minimum(_XI / omegas, widest)
    lengths = [fft_length(2 * n_times / sigma) for sigma in sigmas]
    rows = [(s, w, n, 0, n // 2 + 1) for s, w, n in zip(sigmas, omegas, lengths, strict=True)]
    return np.array(rows, native.BAND)


class Wavelets:
    """Each shape is one wavelet at one time. Times are in samples."""

    def __init__(self, bands: Array, n_times: int, gains: Array, n_threads: int) -> None:
        self.bands, self.n_times, self.gains, self.n_threads = bands, n_times, gains, n_threads
        self.dictionary = native.Dictionary(n_times, len(gains), bands)
        self.times = [
            (first + np.arange(count)) * 2 * n_times / n_fft - 0.5
            for _, _, n_fft, first, count in bands.tolist()
        ]

    def only(self, bands: Array | slice) -> "Wavelets":
        return Wavelets(self.bands[bands].copy(), self.n_times, self.gains, self.n_threads)

    def coefficients(self, spectra: Array) -> Array:
        """(n, shapes), complex, from (n, bins)."""
        narrow = np.ascontiguousarray(spectra, np.float32)
        return self.dictionary.coefficients(narrow, self.gains, self.n_threads).view("c8")[..., 0]

    def power(self, spectra: Array, weights: Array) -> Array:
        """(probes, shapes): the sum over (n, probes, bins) spectra, with (n,) weights."""
        n_probes = spectra.shape[1]
        roots = np.sqrt(weights, dtype=np.float32)[:, None].repeat(n_probes, axis=1)
        narrow, gains = (
            np.ascontiguousarray(spectra, np.float32),
            np.tile(self.gains, (n_probes, 1)),
        )
        return np.asarray(self.dictionary.power((narrow, roots, gains), self.n_threads).sum(-1))

    def passband(self, band: tuple[float, ...], sigmas: tuple[float, float] | Array) -> Array:
        return passband(len(self.gains), self.n_times, band, sigmas)

    def by_band(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum(self.bands["count"])[:-1], axis=-1)

    def _typical_and_ends(self, power: Array) -> tuple[Array, Array]:
        parts = self.by_band(power.astype(float))
        typical = np.stack([np.sort(own)[:, own.shape[1] // 2] for own in parts], axis=-1)
        typical += 1e-9 * typical.max(axis=1, keepdims=True) + 1e-25
        return typical, np.stack([own[:, [0, -1]].T for own in parts], axis=-1)

    def levels(self, power: Array) -> Array:
        """(probes, bands): the usual power, or more where the kinks outweigh it."""
        typical, ends = self._typical_and_ends(power)
        return np.asarray(np.maximum(typical, 2 * (ends.mean(axis=0) - typical)))

    def margins(self, power: Array, n_trials: int) -> Array:
        """(bands,): how far each must keep from the trial's ends."""
        typical, ends = self._typical_and_ends(power)
        excess = np.max(ends.min(axis=0) / typical, axis=0) - 1 - math.sqrt(8 / n_trials)
        least = np.interp(math.log(n_trials), np.log(_TRIALS), _FROM_EDGE)
        widths = np.sqrt(np.log(np.maximum(excess / _EDGE_BIAS, 1))).clip(least)
        return np.asarray(np.where(excess < _MOST_EDGE, widths * self.bands["sigma"], np.inf))
