"""One subject's trials or averages, with the model of their background."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from atomdec.core.channels import unit_scales
from atomdec.core.checks import check_time_is_last
from atomdec.core.signals import Signals, as_trials, bridge_bad_spans
from atomdec.core.types import Array
from atomdec.methods.responses.copies import without_copies
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.noise import NoiseModel, Rows, fit_noise_model, hum_model, spectra_of
from atomdec.methods.responses.options import Options
from atomdec.methods.responses.setting import Setting

# An average that the earlier ones explain but for this share of its size is a difference wave.
_DERIVED = 1e-3

# A few averages say little about the channels' covariance, so it is shrunk this far.
_SHRINKAGE = 0.5


class Recording(NamedTuple):
    signals: Signals
    counts: Array | None = None  # of the trials in each average, if these are known


class Subject(NamedTuple):
    """The rows are centred on zero. Each of a subject's averages stands in them as one trial."""

    signals: Signals  # without trials that are copies
    setting: Setting
    counts: Array  # (events,): of trials; 0 if unknown
    places: Array  # each given trial's row in ``signals``; empty for averages

    @property
    def has_trials(self) -> bool:
        return bool(len(self.places))

    def means(self) -> tuple[Array, Array]:
        """Each event's weighted mean, as (events, rows, bins), and its share of the weight."""
        rows, design = self.setting.rows, self.setting.design
        members = design.events == np.arange(len(design.names))[:, None]
        totals = np.maximum(members @ rows.weights, np.finfo(np.float32).tiny)
        means = rows.sums(members, rows.weights) / totals[..., None]
        means += rows.centre[design.labels[members.argmax(axis=1)]]
        return means, totals.mean(axis=1, dtype=float) / totals.mean(axis=1, dtype=float).sum()


def _are_averages(recording: Recording) -> bool:
    events, n_trials = recording.signals.events, len(recording.signals.data)
    return recording.counts is not None or n_trials == 1 or len(set(events)) == n_trials


def _without_differences(recording: Recording) -> Recording:
    signals, counts = recording
    if len(set(signals.events)) < len(signals.data) > 1:
        raise ValueError("the averages need a name each: set each Evoked's comment")
    flat, kept = signals.data.reshape(len(signals.data), -1).astype(float), [0]
    for row in range(1, len(flat)):
        left = flat[row] - np.linalg.lstsq(flat[kept].T, flat[row], rcond=None)[0] @ flat[kept]
        is_derived = len(kept) > 1 and left @ left < _DERIVED**2 * (flat[row] @ flat[row])
        kept += [row] * (not is_derived)
    notes = [
        f"{event}: a sum or a difference of the other averages"
        for row, event in enumerate(signals.events)
        if row not in kept
    ]
    signals = replace(signals[kept], excluded=(*signals.excluded, *notes))
    return Recording(signals, None if counts is None else counts[kept])


def _noise_of_averages(recording: Recording, n_bins: int) -> tuple[NoiseModel, Rows]:
    """Without trials, the rows are the channels, partly whitened."""
    signals, counts = recording
    spectra = spectra_of(signals.data - signals.data[..., :1].astype(float), n_bins)
    spectra[..., 0] = 0
    spreads = np.sqrt(np.mean(spectra**2, axis=(0, 2)))
    scales = unit_scales(spreads, signals.ch_types)
    spectra /= scales[:, None]
    power = np.mean(spectra[..., 1:] ** 2, axis=1) + 1e-30
    # Most bins hold only noise, whose power tells how many trials an average has.
    weights = 1 / np.exp(np.log(power).mean(axis=1)) if counts is None else counts.astype(float)
    weights /= weights.max()
    even = spectra[..., 1:] * np.sqrt(weights[:, None] / (weights @ power))[:, None]
    variances, axes = np.linalg.eigh(np.einsum("jck,jdk->cd", even, even))
    roots = np.sqrt((1 - _SHRINKAGE) * variances / (variances.mean() + 1e-300) + _SHRINKAGE)
    by_row = ((axes / roots).T @ spectra).astype(np.float32)
    no_hum = np.empty(0), hum_model(np.empty(0), len(signals.times), signals.sfreq)
    noise = NoiseModel((axes / roots).T / scales, scales[:, None] * axes * roots, scales, *no_hum)
    return noise, Rows(
        by_row,
        np.repeat(weights[:, None], len(roots), axis=1).astype(np.float32),
        np.zeros(len(by_row), int),
        np.zeros((1, len(roots), n_bins)),
        np.arange(n_bins) > 0,
        np.full((len(roots), 1), 1e-7 * np.mean(by_row**2)),
    )


def own_options(signals: Signals, asked: dict[str, Any]) -> Options:
    """A subject of a low rate is looked at as far as it goes."""
    fmax = asked["fmax"] and min(asked["fmax"], signals.sfreq / 2)
    own: dict[str, Any] = asked | {"fmax": fmax}
    return Options.checked(signals, **own)


def model_subject(
    recording: Recording,
    asked: dict[str, Any],
    n_threads: int,
    known: tuple[Array, Array] | None = None,
) -> Subject:
    """``asked`` are the study's options, and ``known`` is as in ``fit_noise_model``."""
    signals = recording.signals
    check_time_is_last(signals.data.shape)
    signals = bridge_bad_spans(replace(signals, data=as_trials(signals.data)))
    recording, options = recording._replace(signals=signals), own_options(signals, asked)
    n_bins, rng = options.count_bins(signals), np.random.default_rng(options.random_state)
    if _are_averages(recording):
        signals, counts = recording = _without_differences(recording)
        n_events, places = len(signals.data), np.empty(0, int)
        events, names = np.arange(n_events), list(signals.events or [""])
        design = Design(names, events, events >= 0, 0 * events, 0.0, 1, np.empty((0, n_events)))
        noise, rows = _noise_of_averages(recording, n_bins)
        counts = 0 * events if counts is None else counts
    else:
        signals, places = without_copies(signals)
        design = Design.of(signals, 1, 0)
        noise, rows = fit_noise_model(signals, design.labels, n_bins, n_threads, known)
        counts = np.bincount(design.events)
    if not rows.spectra.any():
        raise ValueError("the data are flat")
    sizes = len(signals.times), signals.sfreq
    setting = Setting(rows, noise, design, options, *sizes, n_threads, rng, lambda: None)
    return Subject(signals, setting, counts, places)


def centre_trials(subject: Subject) -> None:
    """On their conditions' means. Weights from the trials about zero would shrink a response."""
    rows = subject.setting.rows
    rows.centre_on(rows.means()[0])
    rows.weights = rows.robust_weights()
    rows.centre_on(rows.means()[0])
