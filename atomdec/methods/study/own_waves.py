"""One subject's own map, size and latency for each shared evoked response.

A map is the study's times a level, plus a departure that the sensors see as orthogonal to it. How
far a subject departs is learned from that subject. All this is fitted on the mean of all its
trials, so it cannot favour a difference between the conditions.
"""

from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.amplitudes import separate_filters
from atomdec.methods.responses.model import Means, Model
from atomdec.methods.responses.noise import spectra_of
from atomdec.methods.responses.shapes import CENTRE, sample_shapes, sample_terms
from atomdec.methods.responses.single_trials import SingleTrials, measure_trials
from atomdec.methods.study.evoked import Waves
from atomdec.methods.study.subject import Subject

# The sizes of a departure that are tried, as shares of the map; and the one that is assumed.
_DEPARTURES, _USUAL_DEPARTURE = np.geomspace(0.15, 3, 10), 0.5

# Departures vary between channels as the subjects' means do, but for this share, which is white.
_WHITE = 0.2

# A subject's wave is not exactly the shared one. This share of its power counts as noise.
_MODEL_ERROR = 0.05

# An average's spectrum is mostly that of its waves, so it is whitened by only this power of it.
_WHITENING = 0.5

# The shifts that are tried, in deviations of their prior. That deviation is the subjects' spread,
# but at least so many radians of the wave.
_SHIFTS, _LEAST_RADIANS = np.linspace(-3, 3, 25), 0.3

# A level below this says too little to scale a departure or a shift by.
_LEAST_LEVEL = 0.5

# A subject's own map is not the same response as the study's below the first cosine between them,
# and is above the second.
_COSINES = 0.4, 0.75

_SWEEPS = 3


class OwnWaves(NamedTuple):
    """Gains are on the study's amplitudes, and shifts are in seconds."""

    maps: Array  # (channels, responses), at a gain of 1
    gains: Array  # (responses, events)
    gain_errors: Array
    shifts: Array
    shift_errors: Array
    trials: SingleTrials | None  # with each trial's gain, and its shift in seconds


class _Fit(NamedTuple):
    level: float
    shift: float  # in samples
    shift_error: float
    departure: Array  # (rows,)
    loadings: Array  # (rows,): the map that the conditions are taken to scale, at a gain of 1
    matched: Array  # (rows,): what the filter is matched to


class _Response:
    def __init__(
        self,
        shapes: Array,
        jitter: float,
        loadings: Array,
        prior: Array,
        subject: Subject,
        precision: Array,
    ) -> None:
        self._shapes, self.shared, self._precision = shapes, loadings, precision
        self._mixing = subject.setting.noise.mixing / subject.setting.noise.scales[:, None]
        self._samples, self._used = np.arange(subject.setting.n_times), subject.setting.rows.used
        (wave,), slope = self.waves(np.zeros(1)), self.slope(0)
        spread = max(jitter, _LEAST_RADIANS * np.sqrt((wave @ wave) / (slope @ slope + 1e-300)))
        self._shifts = spread * _SHIFTS
        self._waves = self.waves(self._shifts)
        self._roots = np.sqrt(precision @ wave**2)
        self._variances, self._axes = np.linalg.eigh(self._roots[:, None] * prior * self._roots)
        self._variances = np.maximum(self._variances, 0)

    def waves(self, shifts: Array) -> Array:
        waves = sample_shapes(self._shapes, self._samples - shifts[:, None, None]).sum(axis=1)
        return np.asarray(spectra_of(waves, len(self._used)) * self._used)

    def slope(self, shift: float) -> Array:
        slopes = sample_terms(self._shapes, self._samples - shift)[:, CENTRE]
        return np.asarray(spectra_of(slopes.sum(axis=0), len(self._used)) * self._used)

    def _scores(self, spectra: Array, waves: Array) -> Array:
        """(waves, axes): each has a noise of variance 1."""
        products = (spectra * self._precision) @ waves.T
        return np.asarray(
            (products / np.sqrt(self._precision @ waves.T**2 + 1e-300)).T @ self._axes
        )

    def fit(self, spectra: Array) -> _Fit:
        scores, shared = (
            self._scores(spectra, self._waves),
            self._roots * self.shared @ self._axes,
        )
        kept = 1 / (1 + _DEPARTURES[:, None] ** 2 * self._variances)  # (departures, axes)
        norms = kept @ shared**2
        logs = scores**2 @ (1 - kept).T + np.maximum(scores * shared @ kept.T, 0) ** 2 / norms
        logs = (logs + np.log(kept).sum(axis=1) - np.log(norms) - _SHIFTS[:, None] ** 2) / 2
        best = int(np.argmax(logs.max(axis=0)))
        # Between the tried shifts, since a clear wave's posterior is narrower than their step.
        from scipy.interpolate import CubicSpline

        shifts = np.linspace(self._shifts[0], self._shifts[-1], 40 * len(self._shifts))
        fine = CubicSpline(self._shifts, logs[:, best])(shifts)
        chances = np.exp(fine - fine.max())
        shift = float(np.average(shifts, weights=chances))
        error = float(np.sqrt(np.average((shifts - shift) ** 2, weights=chances)))
        (score,) = self._scores(spectra, self.waves(np.r_[shift]))
        level = float(score * shared @ kept[best] / norms[best])
        departure = self._axes @ ((1 - kept[best]) * (score - level * shared)) / self._roots
        ratio = np.linalg.norm(self._mixing @ departure) / np.linalg.norm(
            self._mixing @ self.shared
        )
        trust = float(np.interp(level / np.hypot(level, ratio + 1e-30), _COSINES, (0, 1)))
        loadings = self.shared + trust * departure / max(level, _LEAST_LEVEL)
        own = loadings / np.sum((self._roots * loadings) ** 2)
        matched = trust * own + (1 - trust) * self._spared(kept[best])
        return _Fit(level, shift, error, departure, loadings, matched)

    def _spared(self, kept: Array) -> Array:
        """The study's map, less the patterns that departures have. It measures the level alone."""
        shared = self._roots * self.shared @ self._axes
        return np.asarray(self._axes @ (kept * shared) / (kept @ shared**2) / self._roots)

    def unfitted(self, level: float = 0.0) -> _Fit:
        spared = self._spared(1 / (1 + _USUAL_DEPARTURE**2 * self._variances))
        return _Fit(level, 0.0, 0.0, 0 * self.shared, self.shared, spared)

    def equivalent(self, fit: _Fit) -> Array:
        """The map whose matched filter is the fit's."""
        weighted = self._roots**2 * fit.matched
        return np.asarray(fit.matched * (weighted @ fit.loadings) / (weighted @ fit.matched))

    def fitted(self, fit: _Fit) -> Array:
        return np.outer(fit.level * self.shared + fit.departure, self.waves(np.r_[fit.shift]))


def _smooth_power(spectra: Array) -> Array:
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(spectra**2, 2.0, mode="nearest"))


def _noise_variance(subject: Subject, means: Array, shares: Array) -> Array:
    """(rows, bins): of the mean of all trials. Averages give only its shape, common to all rows."""
    rows = subject.setting.rows
    if subject.has_trials:
        return np.asarray(rows.variance(rows.weights) / rows.weights.sum(axis=0)[:, None] ** 2)
    shape = _smooth_power(np.sqrt(np.einsum("j,jrk->k", shares**2, means**2) / len(means[0])))
    shape = shape**_WHITENING * np.average(shape ** (1 - _WHITENING), weights=shape)
    variance = np.where(rows.used, _MODEL_ERROR * shape + rows.floor, np.inf)
    return np.asarray(variance)


def _responses(
    waves: Waves, covariance: Array, scales: Array, subject: Subject, precision: Array
) -> list[_Response]:
    signals, mixing = subject.signals, subject.setting.noise.mixing / scales[:, None]
    to_rows, shapes = np.linalg.pinv(mixing), waves.shapes(signals.tmin, signals.sfreq)
    covariance = (1 - _WHITE) * covariance + _WHITE * np.eye(len(scales))
    found = []
    for response, members, own in zip(waves.responses, waves.members, waves.maps.T, strict=True):
        loadings = to_rows @ (own / scales)
        seen = mixing @ loadings
        apart = np.eye(len(seen)) - np.outer(seen, seen) / (seen @ seen + 1e-300)
        prior = apart @ covariance @ apart
        prior *= (seen @ seen) / max(np.trace(prior), 1e-6)
        jitter = response["jitter"] * signals.sfreq
        prior = to_rows @ prior @ to_rows.T
        found.append(_Response(shapes[members > 0], jitter, loadings, prior, subject, precision))
    return found


def _backfit(responses: list[_Response], pooled: Array) -> list[_Fit]:
    """Each response is fitted in turn to what the others leave."""
    fits = [own.unfitted(1.0) for own in responses]
    parts = [own.fitted(fit) for own, fit in zip(responses, fits, strict=True)]
    for _ in range(_SWEEPS):
        for place, own in enumerate(responses):
            fits[place] = own.fit(pooled - sum(parts) + parts[place])
            parts[place] = own.fitted(fits[place])
    return fits


def _errors(subject: Subject, pairs: Array, left: Array) -> Array:
    """(responses, 2, events): of the filters' products with each event's mean."""
    setting = subject.setting
    if not subject.has_trials:  # the noise is what the model leaves of each average
        through = np.einsum("aick,jck->aijk", pairs, left)
        return np.asarray(np.sqrt(np.sum(through**2, axis=-1)))
    products = np.tensordot(setting.rows.spectra, pairs, ((1, 2), (2, 3)))
    members = setting.by_event(np.eye(len(products)), setting.weights)
    variances = (
        np.tensordot(members**2, products**2, 1)
        / np.maximum(1 - np.sum(members**2, axis=1), 1e-3)[:, None, None]
    )
    return np.asarray(np.sqrt(variances).transpose(1, 2, 0))


def _measure_trials(
    subject: Subject, waves: Waves, fits: list[_Fit], loadings: Array, gains: Array, variance: Array
) -> SingleTrials:
    """With the subject's own maps, moved so that each event's mean is the subject's measure."""
    setting, signals = subject.setting, subject.signals
    rows, events = setting.rows, setting.design.events
    shapes, shifts = waves.shapes(signals.tmin, signals.sfreq), np.array([f.shift for f in fits])
    shapes[:, CENTRE] += shifts[waves.atoms["response"]]
    members = rows.members() * setting.weights
    patterns = gains[:, events] @ members.T / (members.sum(axis=1) + 1e-300)
    order = np.arange(len(fits))
    model = Model(shapes, waves.atoms["response"], order, patterns, order < 0, loadings)
    means = Means(
        rows.centre,
        1 / variance,
        setting.noise.sizes,
        members.sum(axis=1) / members.sum(),
        len(events),
        setting.n_times,
        setting.options.bounds(signals),
    )
    single = measure_trials(rows, means, model.normalised(), events, setting.n_threads)
    own = np.array(
        [setting.by_event(*pair) for pair in zip(single.gains, single.weights, strict=True)]
    )
    return single._replace(
        gains=single.gains + (gains - own)[:, events],
        shifts=(single.shifts + shifts[:, None]) / signals.sfreq,
        shift_errors=single.shift_errors / signals.sfreq,
    )


def fit_own_waves(subject: Subject, waves: Waves, covariance: Array, scales: Array) -> OwnWaves:
    """``waves``, ``covariance`` and ``scales`` are the study's, on this subject's channels."""
    (means, shares), sfreq = subject.means(), subject.signals.sfreq
    pooled, variance = np.tensordot(shares, means, 1), _noise_variance(subject, means, shares)
    variance = variance + _MODEL_ERROR * _smooth_power(pooled) * subject.has_trials
    responses = _responses(waves, covariance, scales, subject, 1 / variance)
    n_first = np.count_nonzero(waves.responses["event"] == "")  # those of the mean
    fits = _backfit(responses[:n_first], pooled) + [own.unfitted() for own in responses[n_first:]]

    levels, shifts, spreads = np.array([fit[:3] for fit in fits]).T[..., None]
    in_time = [
        [*own.waves(np.r_[f.shift]), own.slope(f.shift)]
        for own, f in zip(responses, fits, strict=True)
    ]
    terms = np.einsum("ac,aik->aick", [fit.loadings for fit in fits], in_time)
    pairs = np.einsum("ac,aik->aick", [fit.matched for fit in fits], in_time) / variance
    pairs /= np.einsum("aick,aick->ai", pairs, terms)[..., None, None] + 1e-300
    # What a difference gave was chosen with the labels, and must not touch the others' measures.
    first = pairs[:n_first].copy()
    separate_filters(pairs, terms[:, 0])
    if n_first:
        separate_filters(first, terms[:n_first, 0])
    pairs[:n_first] = first
    levels[n_first:, 0] = np.tensordot(pairs[n_first:, 0], pooled, 2)
    with_wave, with_slope = np.einsum("aick,jck->iaj", pairs, means - pooled)
    gains = levels + with_wave
    left = means - np.tensordot(gains.T, terms[:, 0], 1)
    gain_errors, slope_errors = _errors(subject, pairs, left).transpose(1, 0, 2)
    sizes = np.maximum(levels, _LEAST_LEVEL)
    equivalents = [own.equivalent(fit) for own, fit in zip(responses, fits, strict=True)]
    maps = [
        own.shared + fit.departure / max(fit.level, _LEAST_LEVEL)
        for own, fit in zip(responses, fits, strict=True)
    ]
    return OwnWaves(
        subject.setting.noise.mixing @ np.transpose(maps),
        gains,
        gain_errors,
        (shifts + with_slope / sizes) / sfreq,
        np.hypot(spreads, slope_errors / sizes * np.sqrt(1 - shares)) / sfreq,
        _measure_trials(subject, waves, fits, np.transpose(equivalents), gains, variance)
        if subject.has_trials
        else None,
    )
