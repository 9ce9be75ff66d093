"""How loud each channel and each trial is, so that neither units nor artifacts decide a fit."""

from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array

# Ordinary trials differ by less than this from the median, and keep their full weight.
_LOUD = 1.5


class Levels(NamedTuple):
    spreads: Array  # (channels,): the deviation in a typical trial; 0 for a flat channel
    gains: Array  # (channels,): 1 / spread; 0 for a flat channel
    weights: Array  # (trials,): at most 1


def remove_means(data: Array) -> tuple[Array, Array]:
    """A copy without its means over time, and those means. A flat signal becomes exactly zero."""
    centred = data - data[..., :1]
    means = centred.mean(axis=-1, keepdims=True)
    centred -= means
    return centred, means + data[..., :1]


def measure_levels(centred: Array) -> Levels:
    """The levels of (trials, channels, times) data with no means."""
    variances = np.einsum("kct,kct->kc", centred, centred, dtype=np.float64) / centred.shape[-1]
    typical = np.median(variances, axis=0)
    # A channel that is dead or clipped for most of the time has no typical trial.
    typical = np.where(typical > 1e-8 * variances.mean(axis=0), typical, variances.mean(axis=0))
    spreads = np.sqrt(typical)
    gains = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    loudness = np.sqrt((variances * gains**2).mean(axis=1))
    limit = _LOUD * np.median(loudness[loudness > 0]) if loudness.any() else 1.0
    return Levels(spreads, gains, limit / np.maximum(loudness, limit))
