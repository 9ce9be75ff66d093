"""The Gabor atom: its waveform and its energy in the time-frequency plane."""

import numpy as np

from atomdec.core.types import Array

# The envelope is below float64's resolution beyond this many deviations.
_REACH = 8.5


def _span(fits: Array, times: Array) -> slice:
    reach = _REACH * fits["sigma"]
    first, last = np.min(fits["latency"] - reach), np.max(fits["latency"] + reach)
    return slice(int(np.searchsorted(times, first)), int(np.searchsorted(times, last, "right")))


def waveforms(trials: Array, times: Array) -> Array:
    """The sum of the atoms in an (atoms, trials) table, as (trials, times)."""
    total = np.zeros((trials.shape[1], len(times)))
    for fits in trials:
        span, fit = _span(fits, times), fits[:, None]
        lag = times[span] - fit["latency"]
        envelope = fit["amplitude"] * np.exp(-0.5 * (lag / fit["sigma"]) ** 2)
        total[:, span] += envelope * np.cos(2 * np.pi * fit["frequency"] * lag + fit["phase"])
    return total


def energy_map(trials: Array, times: Array, freqs: Array, sfreq: float) -> Array:
    """The atoms' own Wigner distributions, summed, and averaged over trials, as (freqs, times).

    Over positive frequencies and all times, it integrates to the atoms' sums of squares.
    """
    total = np.zeros((len(freqs), len(times)))
    for fits in trials:
        span, sigma, frequency = _span(fits, times), fits["sigma"], fits["frequency"]
        overlap = np.exp(-((2 * np.pi * frequency * sigma) ** 2)) * np.cos(2 * fits["phase"])
        peaks = fits["amplitude"] ** 2 * (1 + overlap) * np.sqrt(np.pi) * sigma * sfreq
        in_time = np.exp(-(((times[span] - fits["latency"][:, None]) / sigma[:, None]) ** 2))
        in_frequency = sum(
            np.exp(-((2 * np.pi * sigma * (freqs[:, None] + side * frequency)) ** 2))
            for side in (-1, 1)
        )
        total[:, span] += (in_frequency * peaks / len(fits)) @ in_time
    return total
