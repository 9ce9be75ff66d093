"""Trials that share samples. They are not independent, so they are flipped in blocks."""

import math

import numpy as np

from atomdec.core.types import Array

# A trial's first steps are sought in the trial before. Steps ignore each trial's own baseline.
_N_STEPS, _MOST_PAIRS = 6, 200

# Of those steps' energy. Rounding to float32 stays below it, and chance above.
_MISMATCH = 1e-4

# A block spans this many times the trials' summed overlap with their successors.
_TRIALS_PER_OVERLAP = 6

# More blocks would only cost time. With fewer, no p-value could be small.
_MOST_BLOCKS, _FEWEST_BLOCKS = 128, 16


def _lag(earlier: Array, later: Array) -> int:
    """The samples from the start of one (channels, times) trial to the next, at most its length."""
    steps, head = np.diff(earlier[:, 1:]).astype(float), np.diff(later[:, : _N_STEPS + 1])
    sizes = np.abs(head).max(axis=1).astype(float)
    if not sizes.any():
        return int(earlier.shape[1])
    steps, head = (part[sizes > 0] / sizes[sizes > 0, None] for part in (steps, head))
    windows = np.lib.stride_tricks.sliding_window_view(steps, _N_STEPS, axis=1)
    mismatch = np.sum((windows - head[:, None]) ** 2, axis=(0, 2))
    lag = 1 + int(np.argmin(mismatch))
    shared = np.diff(earlier[:, lag:].astype(float) - later[:, :-lag])
    is_same = np.sum(shared**2) < _MISMATCH * np.sum(np.diff(later[:, :-lag]).astype(float) ** 2)
    return lag if is_same else int(earlier.shape[1])


def measure_overlap(trials: Array) -> float:
    """The mean share of a trial that its successors hold too, summed over them. 0 if none does."""
    n_trials, n_channels, n_times = trials.shape
    few = trials[:, :: -(-n_channels // 3)]
    firsts = range(0, n_trials - 1, max(1, -(-n_trials // _MOST_PAIRS)))
    lags = [_lag(few[first], few[first + 1]) for first in firsts]
    if min(lags, default=n_times) == n_times:
        return 0.0
    starts = np.r_[0, np.cumsum(lags)]
    return float(np.sum(np.triu(1 - (starts - starts[:, None]) / n_times, 1).clip(0)) / len(lags))


def block_length(n_trials: int, overlap: float) -> int:
    """How many successive trials are flipped as one."""
    wanted = min(round(_TRIALS_PER_OVERLAP * overlap), n_trials // _FEWEST_BLOCKS)
    return max(wanted, math.ceil(n_trials / _MOST_BLOCKS))
