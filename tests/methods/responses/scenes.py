"""Small scenes with a known truth, in microvolts."""

import numpy as np

import atomdec as ad
from tests.helpers import coloured_noise
from tests.oracles import gabor

SFREQ = 125.0
TIMES = np.arange(-50, 113) / SFREQ
NAMES = ("Fz", "Cz", "Pz", "Oz", "C3", "C4", "P3", "P4")
MAPS = np.array(
    [
        [0.2, 0.6, 1.0, 0.6, 0.3, 0.3, 0.7, 0.7],
        [-0.3, -0.1, 0.3, 1.0, -0.1, -0.1, 0.5, 0.6],
        [0.0, 0.0, 0.0, 0.0, 1.0, -0.9, 0.4, -0.4],
    ]
)
LATE, EARLY = gabor(TIMES, 0.4, 1.5, 0.09, 8), gabor(TIMES, 0.15, 7, 0.035, -5)


def background(seed=0, n_trials=60, n_channels=8, n_times=None, level=5.0):
    """Mixed 1/f sources, whose maps are unlike any response's, and a little sensor noise."""
    rng, n_times = np.random.default_rng(seed), n_times or len(TIMES)
    sources = coloured_noise(rng, (n_trials, n_channels, n_times), 0.5)
    mixing = rng.standard_normal((n_channels, n_channels)) / np.sqrt(n_channels)
    return level * (mixing @ sources + 0.3 * rng.standard_normal(sources.shape))


def on_map(number, waves):
    return MAPS[number][:, None] * np.asarray(waves)[..., None, :]


def two_waves(seed=0, n_trials=60):
    return background(seed, n_trials) + on_map(0, LATE) + on_map(1, EARLY)


def signals(data, events=(), times=TIMES):
    names = NAMES if data.shape[1] == len(NAMES) else ()
    return ad.Signals(data, SFREQ, tmin=times[0], ch_names=names, events=tuple(events))


def fit(data, events=(), **options):
    return ad.response_atoms(signals(data, events), **options)


def map_correlations(result, truth):
    return np.abs(np.corrcoef(truth, result.topographies.T)[0, 1:])


def relative_error(result, truth):
    error = result.reconstruct().mean(axis=0) - truth
    return error.var(axis=1).sum() / truth.var(axis=1).sum()
