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

#: The cycles per trial, on each side of a line, that its removal empties.
HALF_WIDTH = 1.0


def find_hum(trials: Array, sfreq: float) -> Array:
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
