"""What the induced and the steady search share: their setting, and an atom's measures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.noise import NoiseModel, Rows
from atomdec.methods.responses.options import Options
from atomdec.methods.responses.power.contrasts import groups_of
from atomdec.methods.responses.power.filters import N_FOLDS, SpatialFilter

#: The size of a picture along time.
N_COLUMNS = 120

# A trial with this many times the median power is an artifact, and counts less in proportion.
_LOUD = 8.0


@dataclass(frozen=True)
class Setting:
    rows: Rows
    noise: NoiseModel
    design: Design
    options: Options
    n_times: int
    sfreq: float
    share: float  # of the error rate
    n_flips: int
    n_threads: int
    rng: np.random.Generator
    tick: Callable[[], None]

    @cached_property
    def weights(self) -> Array:
        """(trials,)."""
        return np.asarray(self.rows.weights.mean(axis=1, dtype=float))

    @cached_property
    def groups(self) -> list[Array]:
        return groups_of(self.design, self.weights > 0)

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


class Harmonic(NamedTuple):
    order: float
    coefficients: Array  # (trials,), complex
    reference: Array  # (trials,): the power beside it
    wave: Array  # (times,), complex: a trial has the real part of its coefficient times this


@dataclass(frozen=True)
class PowerAtom:
    """Times are in samples, and frequencies in radians per sample. Power is the filter's."""

    kind: str
    p_value: float
    filter: SpatialFilter
    patterns: Array  # (1 + folds, rows): the whole filter's map, then each held-out one's
    span: tuple[float, float]
    band: tuple[float, float]
    latency: float
    omega: float
    passband: Array  # (bins,)
    active: Array  # (trials,): each through a filter that has not seen it
    reference: Array  # (trials,)
    errors: Array  # (trials,): of the active power
    weights: Array  # (trials,)
    courses: Array  # (events, columns): the change over time
    picture: Array  # induced: the (bands, columns) change. Steady: the (bins,) spectrum.
    # For an atom that one condition gave: the p-value that a z would have had in that search.
    search_p_value: Callable[[float], float] | None
    harmonics: tuple[Harmonic, ...] = ()  # the fundamental first
    is_broadband: bool = False
