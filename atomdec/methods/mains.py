"""Mains hum in the trials of ``decompose``. It would take components from the responses."""

from dataclasses import replace

import numpy as np

from atomdec.core.levels import remove_means
from atomdec.core.signals import Signals, as_trials, bridge_bad_spans
from atomdec.core.types import Array
from atomdec.methods.responses.hum import find_hum, hum_model

# Over more seconds than this, the mains wander too far for one line with a drift.
_LONGEST = 10.0

# In each of so many parts of a trial, hum has this share of its power in any other.
_N_PARTS, _STEADY, _MOST_TRIALS = 4, 0.6, 48

# Cycles per trial from a line's first place. Strong hum leaves nothing only if placed exactly.
_TRIED = np.linspace(-0.25, 0.25, 51)


def _power(signals: Array, cycles_per_sample: Array) -> Array:
    """(trials, ..., freqs) of (trials, ..., times), under a Hann window."""
    n_times = signals.shape[-1]
    angles = 2 * np.pi * np.outer(np.arange(n_times), cycles_per_sample)
    probes = np.hstack([np.cos(angles), np.sin(angles)]) * np.hanning(n_times)[:, None]
    return np.asarray(np.add(*np.split((signals @ probes) ** 2, 2, axis=-1)))


def _steady_line(steps: Array, rough: float) -> float:
    """The exact cycles per sample, on the channel that the line dominates most.

    NaN unless the line lasts through the trials, as sustained gamma does not.
    """
    levels = np.median(np.einsum("kct,kct->kc", steps, steps), axis=0)
    power = np.median(_power(steps, np.array([rough]))[..., 0], axis=0)
    signals = steps[:, np.argmax(power / np.where(levels, levels, np.inf))]
    near = rough + _TRIED / steps.shape[-1]
    line = near[[np.argmax(np.median(_power(signals, near), axis=0))]]
    length = steps.shape[-1] // _N_PARTS
    parts = signals[:, : _N_PARTS * length].reshape(len(signals), _N_PARTS, length)
    power = np.median(_power(parts, line), axis=0)
    return float(line[0]) if power.min() > _STEADY * power.max() else np.nan


def hum_lines(trials: Signals) -> Array:
    """The frequencies of the mains lines that stand out, and last through the trials."""
    if trials.data.shape[-1] > _LONGEST * trials.sfreq:
        return np.empty(0)
    samples = as_trials(bridge_bad_spans(trials).data)
    lines = find_hum(samples, trials.sfreq)
    if not len(lines):
        return lines
    # Differences keep offsets and slow waves from leaking into a line.
    steps = np.diff(samples[:: -(-len(samples) // _MOST_TRIALS)]).astype(float)
    lines = trials.sfreq * np.array([_steady_line(steps, line / trials.sfreq) for line in lines])
    return np.asarray(lines[~np.isnan(lines)])


def without_hum(trials: Signals, lines: Array) -> Signals:
    if not len(lines):
        return trials
    centred = remove_means(bridge_bad_spans(trials).data)[0]
    model = hum_model(lines, centred.shape[-1], trials.sfreq)
    filters, waves = (part.astype(centred.dtype) for part in model)
    centred -= centred @ filters @ waves
    return replace(trials, data=centred)
