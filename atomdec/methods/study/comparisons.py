"""Tests over subjects of the atoms' measures, family-wise by their greatest t-value.

The atoms of the mean were chosen without the conditions' labels, and all atoms without the groups',
so flipping or permuting those is exact.
"""

import itertools
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.stats.permutation import label_permutations, p_values, sign_flips

# A latency's t-value counts as this share of itself, since most questions are about size.
_LATENCY_WEIGHT = 0.8


class Estimate(NamedTuple):
    """Each is (rows, 2, atoms): for the size and for the latency."""

    value: Array
    error: Array
    spread: Array  # between subjects
    n_free: Array

    @property
    def t_values(self) -> Array:
        return np.asarray(np.nan_to_num(self.value / np.maximum(self.error, 1e-300)))

    def interval(self) -> tuple[Array, Array]:
        from scipy.special import stdtrit

        half = stdtrit(self.n_free, 0.975) * self.error
        return self.value - half, self.value + half

    def effect_size(self) -> tuple[Array, Array, Array]:
        """Cohen's d, and the ends of its approximate 95% interval (Hedges and Olkin, 1985)."""
        spread = np.maximum(self.spread, 1e-300)
        size = self.value / spread
        with np.errstate(over="ignore"):
            half = 1.96 * np.sqrt((self.error / spread) ** 2 + size**2 / (2 * self.n_free))
        return size, size - half, size + half


def _moments(values: Array, members: Array) -> tuple[Array, Array, Array]:
    """Count, mean and variance of values with gaps. ``members`` are (..., subjects) signs, or 0."""
    has, filled = np.isfinite(values), np.nan_to_num(values)
    count = np.tensordot(np.abs(members), has, 1)
    count = np.where(count > 1, count, np.nan)
    mean = np.tensordot(members, filled, 1) / count
    squares = np.tensordot(np.abs(members), filled**2, 1)
    return count, mean, np.maximum(squares - count * mean**2, 1e-20 * squares) / (count - 1)


def one_sample(values: Array, signs: Array | None = None) -> Estimate:
    count, mean, variance = _moments(values, np.ones(len(values)) if signs is None else signs)
    return Estimate(mean, np.sqrt(variance / count), np.sqrt(variance), count - 1)


def _two_samples(values: Array, first: Array, second: Array) -> Estimate:
    """Welch's."""
    (m, a, u), (n, b, v) = (_moments(values, own.astype(float)) for own in (first, second))
    n_free = (u / m + v / n) ** 2 / ((u / m) ** 2 / (m - 1) + (v / n) ** 2 / (n - 1) + 1e-300)
    pooled = ((m - 1) * u + (n - 1) * v) / (m + n - 2)
    return Estimate(a - b, np.sqrt(u / m + v / n), np.sqrt(pooled), n_free)


def _scores(estimate: Estimate) -> Array:
    return np.asarray(np.abs(estimate.t_values) * np.array([[1], [_LATENCY_WEIGHT]]))


def _tested(estimate: Estimate, null: list[Array]) -> Array:
    found = p_values(_scores(estimate), np.concatenate(null), 1e-6)
    return np.asarray(np.where(np.isfinite(estimate.value), found, np.nan))


def _greatest(estimate: Estimate) -> Array:
    scores = _scores(estimate)
    return np.asarray(scores.reshape(len(scores), -1).max(axis=1, initial=0))


def within_subjects(
    differences: Array, count: int, rng: np.random.Generator
) -> tuple[Estimate, Array]:
    """Of (subjects, pairs, 2, atoms) differences: their means, and the p-values."""
    differences = differences[np.isfinite(differences).any(axis=(1, 2, 3))]
    signs = sign_flips(max(len(differences), 1), count + 1, rng)[1:].astype(float)
    parts = np.array_split(signs, 1 + len(signs) // 128)
    null = [_greatest(one_sample(differences, own)) for own in parts if len(own)]
    estimate = one_sample(differences)
    return estimate, _tested(estimate, [np.empty(0), *null])


def between_subjects(
    values: Array, labels: Array, count: int, rng: np.random.Generator
) -> tuple[list[tuple[int, int]], Estimate, Array]:
    """Of (subjects, contrasts, 2, atoms) values: the pairs of groups, differences and p-values."""
    pairs = list(itertools.combinations(range(labels.max() + 1), 2))
    values = values - np.nan_to_num(one_sample(values).value)

    def compared(orders: Array) -> Estimate:
        found = [_two_samples(values, orders == a, orders == b) for a, b in pairs]
        return Estimate(*(np.stack(own, axis=-4) for own in zip(*found, strict=True)))

    null = [_greatest(compared(orders)) for orders in label_permutations(labels, count, rng)]
    return pairs, (estimate := compared(labels)), _tested(estimate, null)
