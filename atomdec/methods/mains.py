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
_N_PARTS, _STEADY, _MOST_TRIALS = 4, 0.6, 64

# Among many channels, one may show a line by chance. So it is confirmed on more trials: it has this
# many times the power that is found so many cycles per trial beside it.
_PROMINENCE, _BESIDE = 4.0, np.array([0, -4, -3, -2, 2, 3, 4])

# Cycles per trial from a line's first place. Strong hum leaves nothing only if placed exactly.
_TRIED = np.linspace(-0.25, 0.25, 51)

# Remnants lie in this share of a trial at each end, and so many cycles per trial from their line.
_OUTER, _REMNANT_CYCLES = 0.3, 4.0

# Nearer still to an end they are brief, and may lie so many of their spectral deviations further.
_OUTERMOST, _REMNANT_BAND = 0.1, 3.0


def _power(signals: Array, cycles_per_sample: Array) -> Array:
    """(trials, ..., freqs) of (trials, ..., times), under a Hann window."""
    n_times = signals.shape[-1]
    angles = 2 * np.pi * np.outer(np.arange(n_times), cycles_per_sample)
    probes = np.hstack([np.cos(angles), np.sin(angles)]) * np.hanning(n_times)[:, None]
    return np.asarray(np.add(*np.split((signals @ probes) ** 2, 2, axis=-1)))


def _steady_line(steps: Array, rough: float) -> float:
    """The exact cycles per sample, on the channel that the line dominates most.

    NaN unless the line stands out and lasts through the trials, as sustained gamma does not.
    """
    levels = np.median(np.einsum("kct,kct->kc", steps, steps), axis=0)
    power = np.median(_power(steps, np.array([rough]))[..., 0], axis=0)
    signals = steps[:, np.argmax(power / np.where(levels, levels, np.inf))]
    near = rough + _TRIED / steps.shape[-1]
    line = near[[np.argmax(np.median(_power(signals, near), axis=0))]]
    beside = np.median(_power(signals, line + _BESIDE / steps.shape[-1]), axis=0)
    if beside[0] <= _PROMINENCE * beside[1:].mean():
        return np.nan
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


def is_remnant(atom: Array, lines: Array, times: Array) -> bool:
    """Whether an atom may be what the removal left: its fit is poorest at the trials' ends."""
    span = times[-1] - times[0]
    place = min(atom["latency"] - times[0], times[-1] - atom["latency"]) / span
    reach = _REMNANT_CYCLES / span + (place < _OUTERMOST) * _REMNANT_BAND / (
        2 * np.pi * atom["sigma"]
    )
    return bool(place < _OUTER and np.any(np.abs(lines - atom["frequency"]) < reach))


def without_hum(trials: Signals, lines: Array) -> Signals:
    if not len(lines):
        return trials
    centred = remove_means(bridge_bad_spans(trials).data)[0]
    model = hum_model(lines, centred.shape[-1], trials.sfreq)
    filters, waves = (part.astype(centred.dtype) for part in model)
    centred -= centred @ filters @ waves
    return replace(trials, data=centred)
