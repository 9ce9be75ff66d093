"""How the searches share one error rate, when the subjects allow only so many sign flips."""

from typing import NamedTuple, TypeVar

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.options import Options
from atomdec.stats.permutation import p_values, sign_flips, with_share

# Fewer flips than so many are all that there are. The best of them is then listed, though it cannot
# be significant.
_FEW_FLIPS = 256

# The observed score and the flips' are summed in different orders, in float32.
_TIE = 1e-4

_Key = TypeVar("_Key")


class Budget(NamedTuple):
    """One search's part."""

    share: float
    options: Options
    rng: np.random.Generator

    def signs(self, n_subjects: int) -> Array:
        """(flips, subjects), without the unflipped one."""
        n_flips = max(self.options.n_flips, round(4 / (self.share * self.options.alpha)))
        return sign_flips(n_subjects, n_flips, self.rng)[1:]

    def least_p_value(self, n_flips: int) -> float:
        return float(with_share(1 / (n_flips + 1), self.share))

    def level(self, n_flips: int) -> float:
        """The p-value up to which atoms are listed."""
        least = self.least_p_value(n_flips) * (1 + 1e-9) * (n_flips < _FEW_FLIPS)
        return min(max(self.options.alpha, least), 1)

    def p_value(self, score: float, null: Array) -> float:
        return float(with_share(p_values(score, null, _TIE), self.share))


def divide(shares: dict[_Key, float], n_subjects: int, alpha: float) -> dict[_Key, float]:
    """A search that cannot reach ``alpha`` leaves its share to the others (Tarone, 1990).

    It keeps the share that it had, and so its p-values stay above ``alpha``.
    """
    least, divided = 2.0 ** (1 - min(n_subjects, 60)), dict(shares)
    able = sorted(shares, key=lambda search: -shares[search])
    while able:
        total = sum(shares[search] for search in able)
        divided |= {search: shares[search] / total for search in able}
        if with_share(least, divided[able[-1]]) <= alpha:
            break
        able.pop()
    return divided
