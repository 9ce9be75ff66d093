"""Each column's largest entry, which settles a component's sign."""

import numpy as np

from atomdec.core.types import Array

#: Entries within this share of each other differ only by rounding.
TIE = 1e-6


def peak_rows(columns: Array, tie: float = 0.0) -> Array:
    """The first of the entries that are within the share ``tie`` of the largest."""
    sizes = np.abs(columns)
    return np.asarray(np.argmax(sizes >= (1 - tie) * sizes.max(axis=0), axis=0))


def peak_signs(columns: Array, tie: float = 0.0) -> Array:
    return np.asarray(np.sign(columns[peak_rows(columns, tie), np.arange(columns.shape[1])]))
