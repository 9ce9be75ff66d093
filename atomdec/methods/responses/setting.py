"""What the searches for all kinds of atom work on."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atomdec.core.types import Array, Reporter
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.noise import NoiseModel, Rows
from atomdec.methods.responses.options import Options

#: Of the cross-validation of spatial filters.
N_FOLDS = 5

# A trial with this many times the median power is an artifact, and counts less in proportion.
_LOUD = 8.0

# The number of steps is not known beforehand, so each is shown as a share of what is left.
_LEFT_PER_STEP = 0.92


def ticker(report: Reporter | None) -> Callable[[], None]:
    steps = itertools.count(1)

    def tick() -> None:
        if report:
            report(1 - _LEFT_PER_STEP ** next(steps))

    return tick


@dataclass(frozen=True)
class Setting:
    """Times are in samples, and frequencies in radians per sample."""

    rows: Rows
    noise: NoiseModel
    design: Design
    options: Options
    n_times: int
    sfreq: float
    n_threads: int
    rng: np.random.Generator
    tick: Callable[[], None]
    share: float = 1.0  # of the error rate
    n_flips: int = 0  # of an induced or a steady search

    @cached_property
    def weights(self) -> Array:
        """(trials,)."""
        return np.asarray(self.rows.weights.mean(axis=1, dtype=float))

    @cached_property
    def groups(self) -> list[Array]:
        """All trials that are not flat, then each condition's."""
        design, is_live = self.design, self.weights > 0
        conditions = range(design.labels.max() + 1 if design.has_contrasts else 0)
        groups = [is_live, *(is_live & (design.labels == label) for label in conditions)]
        return [np.flatnonzero(group) for group in groups if group.any()]

    @cached_property
    def folds(self) -> Array:
        """Trials that overlap stay together, and each condition is spread over all folds."""
        design, places = self.design, np.arange(len(self.weights))
        if not design.overlap:
            places = np.argsort(np.argsort(design.labels, kind="stable"))
        return np.asarray(places // (design.block_length if design.overlap else 1) % N_FOLDS)

    def omega(self, hertz: float) -> float:
        return 2 * np.pi * hertz / self.sfreq

    def trial_weights(self, *powers: Array) -> Array:
        """Less for a trial that is loud in any of these (trials,) measures, for its condition."""
        labels, loudness = self.design.labels, np.ones(len(self.weights))
        for power in powers:
            typical = np.array([np.median(power[labels == own]) for own in np.unique(labels)])
            loudness = np.maximum(loudness, power / (_LOUD * typical[labels] + 1e-30))
        return np.asarray(np.minimum(2 * self.weights, 1) / loudness)

    def by_event(self, values: Array, weights: Array) -> Array:
        """The weighted mean of (trials, ...) values for each event."""
        members = (self.design.events == np.arange(len(self.design.names))[:, None]) * weights
        return np.asarray(members / (members.sum(axis=1, keepdims=True) + 1e-300) @ values)
