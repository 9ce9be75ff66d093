"""The result of a PARAFAC fit."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core.checks import check_memory
from atomdec.core.tables import select_rows
from atomdec.core.types import Array, Settings

#: Above this, two components mostly cancel each other (Krijnen, Dijkstra and Stegeman's bound).
DEGENERATE = 0.85


def outer_sum(factors: Sequence[Array]) -> Array:
    """The sum over columns of their outer products."""
    shape = tuple(len(factor) for factor in factors)
    rank = factors[0].shape[1]
    check_memory("The model", math.prod(shape) * factors[0].itemsize, "work with its factors")
    leading = functools.reduce(
        lambda a, b: (a[:, None] * b).reshape(len(a) * len(b), rank), factors[:-1]
    )
    return np.asarray(leading @ factors[-1].T).reshape(shape)


@dataclass(frozen=True, eq=False, repr=False)
class Parafac:
    """A sum of outer products, the largest first.

    Attributes
    ----------
    weights : (rank,) array
    factors : one (length, rank) array a mode, with unit columns. Without ``nonneg``, each column's
        largest entry is positive in all modes but the last.
    explained : the share of the observed entries' energy, from 0 to 1
    corcondia : core consistency; near 100 where the tensor has this many components
    residuals : one array a mode: each slice's squared error, as a share of the tensor's energy
    leverages : one array a mode: each slice's influence on the others' factors, from 0 to 1
    degeneracy : how nearly two components cancel, from 0 to 1; above 0.85, do not interpret them
    kruskal_ranks, unique : each factor's Kruskal rank, and whether they guarantee uniqueness
    surplus : (rank,) mask of the components that a lower rank can do without; their weight is 0
    agreement : the share of the starts that reached these components
    n_iter, converged, settings : the best start's sweeps, whether they met ``tol``, the options
    """

    weights: Array
    factors: tuple[Array, ...]
    explained: float
    corcondia: float
    residuals: tuple[Array, ...]
    leverages: tuple[Array, ...]
    degeneracy: float
    kruskal_ranks: Array
    unique: bool
    surplus: Array
    agreement: float
    n_iter: int
    converged: bool
    settings: Settings

    def reconstruct(self, atoms: ArrayLike | slice | None = None) -> Array:
        """The sum of the given components (default: all), missing entries included."""
        rows = select_rows(atoms, len(self.weights))
        *leading, last = (factor[:, rows] for factor in self.factors)
        return outer_sum([*leading, last * self.weights[rows]])

    def __repr__(self) -> str:
        notes = {
            "not converged": not self.converged,
            "degenerate": self.degeneracy > DEGENERATE,
            f"{self.surplus.sum()} surplus": self.surplus.any(),
        }
        shape = " × ".join(str(len(factor)) for factor in self.factors)
        return (
            f"<Parafac: rank {len(self.weights)} of {shape} "
            f"explains {self.explained:.2%}, Corcondia {self.corcondia:.1f}"
            + "".join(f", {note}" for note, holds in notes.items() if holds)
            + ">"
        )
