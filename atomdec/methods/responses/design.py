"""Which trials are compared with which, and which are flipped together."""

from typing import NamedTuple

import numpy as np

from atomdec._native import waves as native
from atomdec.core.signals import Signals
from atomdec.core.types import Array
from atomdec.stats.permutation import with_share

#: With conditions, the search in their differences gets this share of the evoked error rate.
CONTRAST_SHARE = native.CONTRAST_SHARE


def measure_overlap(trials: Array) -> float:
    """The mean share of a trial that its successors hold too, summed over them. 0 if none does."""
    return native.measure_overlap(trials)


def block_length(n_trials: int, overlap: float) -> int:
    """How many successive trials are flipped as one, since those that overlap are dependent."""
    return native.block_length(n_trials, overlap)


class Design(NamedTuple):
    names: list[str]  # the events, as they first occur
    events: Array  # (trials,): each one's place among those
    is_condition: Array  # (events,): whether it has enough trials to be compared
    labels: Array  # (trials,): each one's condition. A rare event counts with the commonest.
    overlap: float
    block_length: int
    signs: Array  # (flips, blocks), without the unflipped one

    @classmethod
    def of(cls, trials: Signals, n_flips: int, seed: int) -> "Design":
        n_trials = len(trials.data)
        names = {name: place for place, name in enumerate(dict.fromkeys(trials.events or [""]))}
        events = np.array([names[event] for event in trials.events or [""] * n_trials])
        return cls(list(names), events, *native.plan_design(trials.data, events, n_flips, seed))

    @property
    def blocks(self) -> Array:
        """The first trial of each run that is flipped as one."""
        return np.arange(0, len(self.events), self.block_length)

    @property
    def has_contrasts(self) -> bool:
        return bool(self.labels.any())

    def least_p_value(self, share: float) -> float:
        """That of the evoked search with the least share. It holds for all, so none leads by it."""
        least = share * (CONTRAST_SHARE if self.has_contrasts else 1)
        return float(with_share(1 / (len(self.signs) + 1), least))
