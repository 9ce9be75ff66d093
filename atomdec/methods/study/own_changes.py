"""One subject's own map and size for a shared induced or steady atom, by event and by trial."""

from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import chunks
from atomdec.methods.responses.power.lines import NEIGHBOURS
from atomdec.methods.responses.power.measures import envelopes, line_filters, span_weights
from atomdec.methods.responses.power.tables import power_ratio
from atomdec.methods.responses.power.wavelets import passband, smooth_gains
from atomdec.methods.study.changes import Change
from atomdec.methods.study.subject import Subject

# In widths of the atom's wavelets: how far the baseline keeps from its own ends.
_INSIDE = 1.0


class OwnChange(NamedTuple):
    map: Array  # (channels,): the change in log power
    logs: Array  # (events,): the log of the power over its reference
    log_errors: Array
    amplitudes: Array  # (events,): a line's, at the atom's channels
    trials: Array  # (trials,): the change from the mean reference of the trial's event


def _powers(subject: Subject, change: Change) -> tuple[Array, Array]:
    """Each (trials, channels): the power in the atom's span, and its reference."""
    setting, signals = subject.setting, subject.signals
    rows, n_times, sfreq = setting.rows, setting.n_times, signals.sfreq
    onset, offset = (np.clip(change.span, *signals.times[[0, -1]]) - signals.tmin) * sfreq
    mixing = (setting.noise.mixing / setting.noise.scales[:, None]).astype(np.float32)
    powers = np.empty((2, len(rows.spectra), len(mixing)))
    if change.kind == "steady":
        omegas = setting.omega(change.frequency) + 2 * np.pi * np.r_[0, NEIGHBOURS] / (
            offset - onset
        )
        filters = line_filters(omegas, (onset, offset), n_times, len(rows.used)).T
        for part in chunks(rows.spectra, 16):
            whole = rows.spectra[part] + rows.centre[rows.labels[part]].astype(np.float32)
            power = np.abs(mixing @ (whole @ filters)) ** 2 / 2
            powers[:, part] = power[..., 0], power[..., 1:].mean(axis=-1)
        return powers[0], powers[1]
    sigma, band = change.sigma * sfreq, tuple(map(setting.omega, change.band))
    gains = passband(len(rows.used), n_times, band, (sigma, sigma)) * smooth_gains(rows.used)
    start, stop = (np.array(setting.options.baseline) - signals.tmin) * sfreq
    inset = min(_INSIDE * sigma, (stop - start) / 2)
    spans = np.clip((onset, offset), inset, n_times - 1 - inset), (start + inset, stop - inset)
    for part in chunks(rows.spectra, 16):
        power, times = envelopes(mixing @ rows.spectra[part], gains, n_times)
        powers[:, part] = [power @ span_weights(times, tuple(span)) for span in spans]
    return powers[0], powers[1]


def measure_change(subject: Subject, change: Change) -> OwnChange | None:
    """The trials must be centred on their conditions' means. None if the subject cannot show it."""
    setting, design = subject.setting, subject.setting.design
    lacks_baseline = change.kind == "induced" and not setting.options.baseline
    if not subject.has_trials or lacks_baseline or change.map.max() <= 0:
        return None
    active, reference = _powers(subject, change)
    levels = np.median(reference[setting.weights > 0], axis=0) + 1e-30
    own, before = (power @ (change.weights / levels) for power in (active, reference))
    weights = setting.trial_weights(own, before)
    members = design.events == np.arange(len(design.names))[:, None]
    ratios = [power_ratio(own, before, weights * each, design.blocks) for each in members]
    logs, errors, references = np.array(ratios).T
    unit = change.weights @ (levels * setting.noise.scales**2)
    amplitudes = np.sqrt(2 * unit * references * np.maximum(np.expm1(logs), 0))
    return OwnChange(
        np.log((weights @ active + 1e-30) / (weights @ reference + 1e-30)),
        logs,
        errors,
        amplitudes if change.kind == "steady" else np.nan * amplitudes,
        own / references[design.events] - 1,
    )
