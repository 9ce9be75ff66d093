"""What the tests of a ``Decomposition`` allow its figures and its report to say."""

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.decomposition import Decomposition
from atomdec.viz.words import SIGNIFICANT, number

_FEWEST, _MOST = 3, 6


def p_values(result: Decomposition) -> Array:
    if "p_value" not in (result.atoms.dtype.names or ()):
        return np.full(len(result.atoms), np.nan)
    return result.atoms["p_value"]


def significant(result: Decomposition) -> Array:
    return np.asarray(p_values(result) <= SIGNIFICANT)


def leading_atoms(result: Decomposition) -> Array:
    """The first significant atoms, made up with the next best where there are few."""
    passed = significant(result)
    count = _MOST if np.isnan(p_values(result)).all() else np.clip(passed.sum(), _FEWEST, _MOST)
    return np.argsort(~passed, kind="stable")[:count]


def p_text(result: Decomposition, row: int) -> str:
    p_value = p_values(result)[row]
    if np.isnan(p_value):
        return ""
    return f"p = {number(p_value, 2)}" + " (not significant)" * bool(p_value > SIGNIFICANT)
