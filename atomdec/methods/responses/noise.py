"""The model of the background, and the trials in its rows. csrc/responses/noise.c fits it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from atomdec._native import waves as native
from atomdec.core.channels import unit_scales
from atomdec.core.signals import Signals
from atomdec.core.types import Array

_VALUES_AT_ONCE = 1 << 16

#: The cycles per trial, on each side of a line of hum, that its removal empties.
HUM_HALF_WIDTH = native.HUM_HALF_WIDTH


def chunks(trials: Array, longer: int = 1) -> Iterator[slice]:
    """Runs of trials whose copies are small."""
    step = max(1, longer * _VALUES_AT_ONCE // max(1, trials[0].size))
    return (slice(first, first + step) for first in range(0, len(trials), step))


def spectra_of(waves: Array, n_bins: int) -> Array:
    """The first bins of the orthonormal DCT."""
    import scipy.fft

    return np.asarray(scipy.fft.dct(waves, norm="ortho")[..., :n_bins])


def waves_of(spectra: Array, n_times: int) -> Array:
    import scipy.fft

    return np.asarray(scipy.fft.idct(spectra, n=n_times, norm="ortho"))


def find_hum(trials: Array, sfreq: float) -> Array:
    """The frequencies of the mains lines that stand out, and last through the trials."""
    return native.find_hum(trials, sfreq)


def hum_model(lines: Array, n_times: int, sfreq: float) -> tuple[Array, Array]:
    """A trial's hum is ``trial @ filters @ waves``: each line, with a drift of size and phase."""
    return native.hum_model(lines, n_times, sfreq)


@dataclass(frozen=True)
class NoiseModel:
    """The way from the channels to the rows and back."""

    unmixing: Array  # (rows, channels)
    mixing: Array  # (channels, rows)
    scales: Array  # (channels,): the typical level of the channels that share each one's unit
    hum: Array  # the frequencies that were taken out
    hum_fit: tuple[Array, Array]  # as hum_model gives it

    def channel_filters(self, filters: Array) -> Array:
        """From (..., rows, bins) filters, the (..., channels, times) ones that do the same."""
        hum_filters, lines = self.hum_fit
        in_time = waves_of(self.unmixing.T @ filters, len(hum_filters))
        in_time -= (in_time @ lines.T) @ hum_filters.T
        return in_time

    @property
    def sizes(self) -> Array:
        """(rows,): the power at the sensors of a unit of each row."""
        return np.asarray(np.sum((self.mixing / self.scales[:, None]) ** 2, axis=0))


@dataclass
class Rows:
    """The trials' spectra by row, less ``centre``. They are changed in place, to save a copy."""

    spectra: Array  # (trials, rows, bins), float32
    weights: Array  # (trials, rows): at most 1
    labels: Array  # (trials,): each one's condition
    centre: Array  # (conditions, rows, bins)
    used: Array  # (bins,): False for the mean over time, and where hum was
    floor: Array  # (rows, 1): the least variance
    is_white: bool = False  # the noise is taken as the same in all rows and bins

    def centre_on(self, centre: Array) -> None:
        """``centre`` is one for each condition, or one for all."""
        centre = np.broadcast_to(centre, self.centre.shape)
        change = (centre - self.centre).astype(np.float32)
        for part in chunks(self.spectra):
            self.spectra[part] -= change[self.labels[part]]
        self.centre = self.centre + change

    def sums(self, groups: Array, weights: Array) -> Array:
        """(n, rows, bins): the weighted sum of each of (n, trials) groups."""
        scaled = np.multiply(groups, weights.T[:, None], dtype=np.float32)
        return np.asarray((scaled @ self.spectra.transpose(1, 0, 2)).transpose(1, 0, 2), float)

    def members(self) -> Array:
        """(conditions, trials): 1 where the trial is in the condition."""
        return np.asarray(self.labels == np.arange(len(self.centre))[:, None], np.float32)

    def means(self) -> tuple[Array, Array]:
        """Each condition's weighted mean, and its total weight in each row."""
        members = self.members()
        totals = np.maximum(members @ self.weights, np.finfo(np.float32).tiny)[..., None]
        return self.centre + self.sums(members, self.weights) / totals, totals.astype(float)

    def variance(self, weights: Array) -> Array:
        """(rows, bins): the variance of the sum with these weights. Infinite in unused bins."""
        return native.sum_variance(self, weights)

    def robust_weights(self) -> Array:
        """A trial that is louder than most, in a row, counts less there in proportion."""
        return native.robust_weights(self)


def fit_noise_model(
    signals: Signals,
    labels: Array,
    n_bins: int,
    n_threads: int,
    known: tuple[Array, Array] | None = None,
) -> tuple[NoiseModel, Rows]:
    """The rows are centred on zero. ``known`` is an unmixing and its inverse, to keep."""
    fit = native.fit_noise(signals.data, signals.sfreq, n_bins, known, n_threads)
    scales = unit_scales(fit["spreads"], signals.ch_types)
    hum_fit = hum_model(fit["hum"], len(signals.times), signals.sfreq)
    centre = np.zeros((labels.max() + 1, len(fit["unmixing"]), n_bins))
    return (
        NoiseModel(fit["unmixing"], fit["mixing"], scales, fit["hum"], hum_fit),
        Rows(fit["spectra"], fit["weights"], labels, centre, fit["used"], fit["floor"]),
    )
