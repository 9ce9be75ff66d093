"""Offsets, which become a step at each end of a signal that is taken as zero beyond them."""

from dataclasses import replace

import numpy as np

from atomdec.core.signals import Signals, bridge_bad_spans, good_samples
from atomdec.core.types import Array

# A mean of up to this many deviations makes no greater step than the signal's own ends do.
_DEVIATIONS = 2.0

# So many samples clear nearly every signal that has no offset. Fewer tell no offset from a wave.
_SAMPLES = 16


def find_offsets(samples: Array, good: Array, deviations: float = _DEVIATIONS) -> Array:
    """(..., 1): each signal's mean over the good times if that dwarfs its deviation, or else 0."""
    offsets, kept = np.zeros((*samples.shape[:-1], 1), samples.dtype), np.flatnonzero(good)
    if len(kept) < _SAMPLES:
        return offsets
    few = samples[..., kept[:: len(kept) // _SAMPLES]].astype(float)
    is_suspect = np.abs(few.mean(axis=-1)) > few.std(axis=-1)
    for index in map(tuple, np.argwhere(is_suspect)):
        signal = samples[index][kept].astype(float)
        mean = signal.mean()
        signal -= mean
        offsets[index] = mean * (mean**2 * len(kept) > deviations**2 * (signal @ signal))
    return offsets


def without_offsets(signals: Signals) -> Signals:
    """Bad spans are then bridged too, since a gap that holds zeros would be a step of its own."""
    offsets = find_offsets(signals.data, good_samples(signals))
    if not offsets.any():
        return signals
    return bridge_bad_spans(replace(signals, data=signals.data - offsets))
