"""How the searches share one error rate, when the subjects allow only so many sign flips."""

from typing import NamedTuple, TypeVar

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.options import Options
from atomdec.stats.permutation import p_values, sign_flips, with_share

# With fewer flips than so many, the atom that beats them all is listed, significant or not.
_FEW_FLIPS = 256

# A study too small for any significance can still be described. It lists the atoms that beat all
# but this share of the flips.
_DESCRIPTIVE = 0.15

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

    def level(self, n_flips: int) -> float:
        """The p-value up to which atoms are listed."""
        least, alpha = 1 / (n_flips + 1), self.options.alpha
        if n_flips >= _FEW_FLIPS:
            return alpha
        listed = max(least, _DESCRIPTIVE * (least > max(alpha, 0.05)))
        return max(alpha, min(float(with_share(listed, self.share)) + 1e-9, 1))

    def p_value(self, score: float, null: Array) -> float:
        return float(with_share(p_values(score, null, _TIE), self.share))


def least_p_value(n_subjects: int) -> float:
    """Of a two-sided test by sign flips."""
    return 2.0 ** (1 - min(n_subjects, 60))


def divide(shares: dict[_Key, float], n_subjects: int, alpha: float) -> dict[_Key, float]:
    """A search that cannot reach ``alpha`` leaves its share to the others (Tarone, 1990).

    It keeps the share that it had, and so its p-values stay above ``alpha``.
    """
    least, divided = least_p_value(n_subjects), dict(shares)
    able = sorted(shares, key=lambda search: -shares[search])
    while able:
        total = sum(shares[search] for search in able)
        divided |= {search: shares[search] / total for search in able}
        if with_share(least, divided[able[-1]]) <= alpha:
            break
        able.pop()
    return divided
