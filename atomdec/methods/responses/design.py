"""Which trials are compared with which, and which are flipped together."""

from typing import NamedTuple

import numpy as np

from atomdec.core.signals import Signals
from atomdec.core.types import Array
from atomdec.methods.responses.overlap import block_length, measure_overlap
from atomdec.stats.permutation import sign_flips, with_share

# An event with fewer trials has no noise level of its own to be tested by.
_FEWEST_TRIALS = 4

#: With conditions, the search in their differences gets this share of the evoked error rate.
CONTRAST_SHARE = 1 / 3


class Design(NamedTuple):
    names: list[str]  # the events, as they first occur
    events: Array  # (trials,): each one's place among those
    is_condition: Array  # (events,): whether it has enough trials to be compared
    labels: Array  # (trials,): each one's condition. A rare event counts with the commonest.
    overlap: float
    block_length: int
    signs: Array  # (flips, blocks), without the unflipped one

    @classmethod
    def of(cls, trials: Signals, n_flips: int, rng: np.random.Generator) -> "Design":
        n_trials = len(trials.data)
        names = {name: place for place, name in enumerate(dict.fromkeys(trials.events or [""]))}
        events = np.array([names[event] for event in trials.events or [""] * n_trials])
        counts = np.bincount(events)
        is_condition = (counts >= _FEWEST_TRIALS) | (np.arange(len(counts)) == np.argmax(counts))
        kept = np.where(is_condition[events], events, np.argmax(counts))
        labels = np.unique(kept, return_inverse=True)[1]
        overlap = measure_overlap(trials.data)
        length = block_length(n_trials, overlap)
        signs = sign_flips(-(-n_trials // length), n_flips, rng)[1:]
        return cls(list(names), events, is_condition, labels, overlap, length, signs)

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
