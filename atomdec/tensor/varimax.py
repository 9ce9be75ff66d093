"""Kaiser's varimax rotation."""

import numpy as np

from atomdec.core.types import Array

_TOLERANCE, _MAX_SWEEPS = 1e-12, 1000


def varimax(loadings: Array) -> Array:
    """The rotation that maximises the variance of each column's squares, without row weighting.

    It turns one pair of columns at a time, by the angle that is best for that pair.
    """
    n_rows, n = loadings.shape
    turned = np.array(loadings.T / (np.abs(loadings).max(initial=0) or 1.0), float, order="C")
    rotation = np.eye(n)
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for pair in map(list, zip(*np.triu_indices(n, 1), strict=True)):
            squares = (turned[pair[0]] + 1j * turned[pair[1]]) ** 2
            moment = squares @ squares - squares.sum() ** 2 / n_rows
            if abs(moment) <= _TOLERANCE * np.vdot(squares, squares).real:
                continue  # every angle is as good
            angle = np.angle(moment) / 4
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            turned[pair], rotation[pair] = turn @ turned[pair], turn @ rotation[pair]
            largest = max(largest, abs(angle))
        if largest < 1e3 * _TOLERANCE:
            break
    return rotation.T
