"""Small scenes with a known truth, in microvolts."""

import numpy as np
import scipy.signal
import scipy.special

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


LONG = np.arange(-125, 375) / SFREQ


def rhythm(rng, band, gains, n_trials=40):
    """Narrowband noise whose power is ``gains``, over LONG."""
    sections = scipy.signal.butter(3, band, "bandpass", fs=SFREQ, output="sos")
    noise = scipy.signal.sosfilt(sections, rng.standard_normal((n_trials, 2 * len(LONG))))
    return noise[:, len(LONG) :] / noise.std() * np.sqrt(gains)


def during(onset, offset):
    return scipy.special.ndtr((LONG - onset) / 0.03) - scipy.special.ndtr((LONG - offset) / 0.03)


def line(rng, frequency, n_trials=40, spread=np.pi):
    """From 0.2 to 2.6 s, with phases within ``spread`` of 0."""
    phases = rng.uniform(-spread, spread, (n_trials, 1))
    return during(0.2, 2.6) * np.cos(2 * np.pi * frequency * LONG + phases)


def long_trials(planted, events=(), seed=0, n_trials=40):
    return signals(background(seed, n_trials, n_times=len(LONG)) + planted, events, LONG)


def all_kinds():
    """A wave; a fall of 75% in event a and 40% in b; and in b alone, a line at 31.3 Hz."""
    rng, is_a = np.random.default_rng(0), np.arange(40)[:, None] % 2 == 0
    fall = 10 * rhythm(rng, (9, 14), 1 - np.where(is_a, 0.75, 0.4) * during(0.5, 2.2))
    planted = on_map(0, gabor(LONG, 0.4, 1.5, 0.09, 8)) + on_map(2, fall)
    return long_trials(planted + on_map(1, 2 * ~is_a * line(rng, 31.3)), "ab" * 20)
