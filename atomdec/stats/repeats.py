"""Trials that are copies of others, and so no independent evidence."""

import numpy as np

from atomdec.core.types import Array

# So many samples of a trial tell nearly all others from it.
_SAMPLES = 64


def first_copies(trials: Array) -> Array:
    """For each of the trials, the first one that equals it. A flat trial is its own."""
    firsts, seen = np.arange(len(trials)), dict[bytes, list[int]]()
    for index, trial in enumerate(trials):
        alike = seen.setdefault(trial.flat[:: max(1, trial.size // _SAMPLES)].tobytes(), [])
        if not alike or np.ptp(trial, axis=-1).any():
            same = (other for other in alike if np.array_equal(trials[other], trial))
            firsts[index] = next(same, index)
            alike.extend([index] * bool(firsts[index] == index))
    return firsts
