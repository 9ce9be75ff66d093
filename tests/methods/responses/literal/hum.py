"""Mains hum, which is taken out of each trial. In a DCT it would leak into every bin."""

import numpy as np

from atomdec.core.types import Array

_MAINS = (50.0, 60.0)
_N_HARMONICS = 4

# Of its frequency. Clocks of consumer headsets put a line this far from where it belongs.
_DRIFT = 0.01

# A line has this many times the power of its neighbours on both sides. They lie just outside the
# main lobe of a Hann window, in cycles per trial, where a burst of gamma still has power.
_PROMINENCE, _NEIGHBOURS = 4.0, np.array([2.0, 2.5, 3.0])

# In a shorter trial, a line cannot be told from a burst.
_MIN_SECONDS = 0.4
_MOST_TRIALS, _FEW_TRIALS = 24, 16

# In each of so many parts of a trial, hum has this share of its power in any other.
_N_PARTS, _STEADY, _CONFIRMING_TRIALS = 4, 0.6, 64

# Among many channels, one may show a line by chance. So it is confirmed on more trials: it has that
# prominence over the power that is found so many cycles per trial beside it.
_BESIDE = np.array([0, -4, -3, -2, 2, 3, 4])

# Cycles per trial from a line's first place. Strong hum leaves nothing only if placed exactly.
_TRIED = np.linspace(-0.25, 0.25, 51)

#: The cycles per trial, on each side of a line, that its removal empties.
HALF_WIDTH = 1.0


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


def find_hum(trials: Array, sfreq: float) -> Array:
    """The frequencies of the mains lines that stand out, and last through the trials."""
    if not len(lines := _prominent_lines(trials, sfreq)):
        return lines
    # Differences keep offsets and slow waves from leaking into a line.
    steps = np.diff(trials[:: -(-len(trials) // _CONFIRMING_TRIALS)]).astype(float)
    lines = sfreq * np.array([_steady_line(steps, line / sfreq) for line in lines])
    return np.asarray(lines[~np.isnan(lines)])


def _prominent_lines(trials: Array, sfreq: float) -> Array:
    """The frequencies of the mains lines that stand out on some channel."""
    n_times = trials.shape[-1]
    span = n_times / sfreq
    nominal = np.unique(np.outer(_MAINS, np.arange(1, _N_HARMONICS + 1)))
    nominal = nominal[nominal * (1 + _DRIFT) + 1 / span < sfreq / 2]
    if span < _MIN_SECONDS or not len(nominal):
        return np.empty(0)
    reaches = _DRIFT * nominal
    steps = np.linspace(-1, 1, 3 + 2 * int(4 * _DRIFT * _MAINS[-1] * span))
    near, gaps = nominal[:, None] + np.outer(reaches, steps), reaches[:, None] + _NEIGHBOURS / span
    freqs = np.hstack([near, nominal[:, None] - gaps, nominal[:, None] + gaps])
    sample = trials[:: -(-len(trials) // _MOST_TRIALS)]
    power = np.stack([_typical_power(sample, own / sfreq) for own in freqs], axis=1)
    own, below, above = np.split(power, [len(steps), len(steps) + len(_NEIGHBOURS)], axis=-1)
    # With few trials, some channel's noise would pass for a line.
    prominence = _PROMINENCE * max(1.0, _FEW_TRIALS / len(sample))
    peaks = own.max(axis=-1)
    humming = peaks > prominence * np.maximum(below.mean(axis=-1), above.mean(axis=-1))
    votes = np.sum(own / np.where(humming, peaks, np.inf)[..., None], axis=0)
    return np.asarray(near[np.arange(len(near)), votes.argmax(axis=1)][humming.any(axis=0)])


def _typical_power(trials: Array, cycles_per_sample: Array) -> Array:
    """(channels, freqs): the median over trials, under a Hann window."""
    window = _hann(trials.shape[-1])
    angles = 2 * np.pi * np.outer(np.arange(len(window)), cycles_per_sample)
    probes = np.hstack([np.cos(angles), np.sin(angles)]) * window[:, None]
    probes -= np.outer(window / window.sum(), probes.sum(axis=0))  # blind to offsets
    power = [np.add(*np.split((trial @ probes) ** 2, 2, axis=-1)) for trial in trials]
    return np.asarray(np.sort(power, axis=0)[len(power) // 2])


def hum_model(lines: Array, n_times: int, sfreq: float) -> tuple[Array, Array]:
    """A trial's hum is ``trial @ filters @ waves``: each line, with a drift of amplitude and phase.

    The fit is under a Hann window, so that slow waves at the edges do not pass for hum.
    """
    angles = 2 * np.pi * np.outer(lines, np.arange(n_times) / sfreq)
    ramp = np.linspace(-1, 1, n_times)
    steady = np.vstack([np.ones(n_times), np.cos(angles), np.sin(angles)])
    waves = np.vstack([steady, steady * ramp])
    root = np.sqrt(_hann(n_times))
    filters = root[:, None] * np.linalg.pinv(waves * root)
    is_hum = np.arange(len(waves)) % len(steady) > 0
    return filters[:, is_hum], waves[is_hum]


def _hann(n_times: int) -> Array:
    return np.hanning(n_times + 2)[1:-1]
