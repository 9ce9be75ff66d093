"""What the shared induced and steady atoms have in common: their description, and their test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from atomdec._native import responses as native
from atomdec.core.types import Array

# A channel's variance over the subjects is moderated by the typical channel's, as if that were so
# many more subjects.
_COMMON_SUBJECTS = 10

# In log power. Edges and filters can leave a bias of this size, so it counts as noise.
_LEAST_ERROR = 0.01

# A subject is measured on the channels that have more than this share of the greatest change.
_STRONG = 0.5


class Change(NamedTuple):
    """In seconds and hertz."""

    kind: str
    p_value: float
    contrast: str  # the difference that it was found in, or "" for the mean of all trials
    span: tuple[float, float]
    band: tuple[float, float]
    latency: float
    frequency: float
    sigma: float  # the width of its wavelets
    map: Array  # (channels,): the change in log power, over that of its peak
    picture: Array  # induced: the (events, bands, slots) change. Steady: (events, freqs) log power.

    @property
    def weights(self) -> Array:
        return channel_weights(self.map)


def channel_weights(map: Array) -> Array:
    weights = np.maximum(map / map.max() - _STRONG, 0)
    return np.asarray(weights / weights.sum())


class FlipTest:
    """Sign flips of subjects, over probes whose values come as (subjects, contrasts), one by one.

    ``z_values`` are (probes, contrasts). A rise counts only beyond its ``allowance``, a sum.
    """

    def __init__(
        self, values: Callable[[int], Array], n_probes: int, allowance: Array | float = 0.0
    ) -> None:
        self._values = values
        parts = (values(probe) for probe in range(n_probes))
        moments = [(own.sum(0), np.sum(own**2, 0), np.count_nonzero(own, 0)) for own in parts]
        sums, squares, counts = np.array(moments, np.float32).transpose(1, 0, 2)
        share, counts = counts / (counts + _COMMON_SUBJECTS), np.maximum(counts, 1)
        common = np.median(squares / counts, axis=0) * counts
        self._scales = 1 / np.sqrt(
            share * squares + (1 - share) * common + (_LEAST_ERROR * counts) ** 2
        )
        self.z_values = (sums - np.clip(sums, 0, allowance)) * self._scales

    def null(self, signs: Array, thresholds: Array, two_sided: bool, n_threads: int) -> Array:
        """The greatest z over its threshold, under each flip."""
        null = np.zeros(len(signs))
        for probe, scales in enumerate(self._scales / thresholds):
            values = np.ascontiguousarray(self._values(probe).T, np.float32)
            own = np.ascontiguousarray(scales, np.float32)
            null = np.maximum(null, native.flip_maxima(values, own, signs, two_sided, n_threads))
        return null


def interpolation(wanted: Array, given: Array) -> Array:
    """(wanted, given): linear, and 0 more than half a step beyond the given ones."""
    if len(given) == 1:
        return np.ones((len(wanted), 1), np.float32)
    places = np.interp(wanted, given, np.arange(len(given)))
    reach = np.diff(given).mean() / 2
    is_inside = (wanted > given[0] - reach) & (wanted < given[-1] + reach)
    matrix = np.maximum(1 - np.abs(places[:, None] - np.arange(len(given))), 0)
    return np.asarray(matrix * is_inside[:, None], np.float32)
