"""An induced or a steady atom, as it was measured in each trial."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from atomdec.core.types import Array
from atomdec.methods.responses.power.filters import SpatialFilter

#: The size of a picture along time.
N_COLUMNS = 120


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
