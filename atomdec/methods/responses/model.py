"""The mean of the trials as atoms.

Atoms that overlap and share a map are one response. They also share its amplitude in each
condition, and its amplitude and latency in each trial.
"""

from dataclasses import dataclass, replace

import numpy as np

from atomdec._native import waves as native
from atomdec.core.types import Array
from atomdec.methods.responses.noise import spectra_of
from atomdec.methods.responses.shapes import (
    CENTRE,
    GAIN,
    Bounds,
    sample_shapes,
    sample_terms,
)

#: Of each atom's own energy. It stops pairs of large atoms that cancel.
RIDGE = native.RIDGE


@dataclass(frozen=True)
class Model:
    shapes: Array  # (atoms, 5)
    responses: Array  # (atoms,): the response that each is part of
    maps: Array  # (responses,): each one's column of the loadings
    patterns: Array  # (responses, conditions): with a mean square of 1
    from_contrast: Array  # (responses,): whether it was found in a difference between conditions
    loadings: Array  # (rows, maps)
    explained: float = 0.0

    @classmethod
    def empty(cls, n_rows: int, n_conditions: int = 1) -> "Model":
        whole = np.empty(0, int)
        return cls(
            np.empty((0, 5)),
            whole,
            whole,
            np.empty((0, n_conditions)),
            np.empty(0, bool),
            np.empty((n_rows, 0)),
        )

    @property
    def members(self) -> Array:
        """(responses, atoms): 1 where the atom is part of the response."""
        return np.asarray(self.responses == np.arange(len(self.maps))[:, None], float)

    def normalised(self) -> "Model":
        """With maps of unit length. The refit leaves their scale free, and float32 could not."""
        lengths, shapes = np.linalg.norm(self.loadings, axis=0), self.shapes.copy()
        shapes[:, GAIN] *= lengths[self.maps[self.responses]]
        return replace(self, shapes=shapes, loadings=self.loadings / lengths)


@dataclass(frozen=True)
class Means:
    """What the atoms are fitted to."""

    spectra: Array  # (conditions, rows, bins)
    precision: Array  # (rows, bins): of the mean of all trials
    sizes: Array  # (rows,): as in NoiseModel
    shares: Array  # (conditions,): of the trials' weight
    n_trials: int
    n_times: int
    bounds: Bounds
    shift_terms: Array | float = 0.0  # what the spectra lost when responses were aligned

    def atom_spectra(self, model: Model) -> Array:
        waves = sample_shapes(model.shapes, np.arange(self.n_times))
        return spectra_of(waves, self.precision.shape[1])

    def waves(self, model: Model) -> Array:
        """(responses, bins)."""
        return np.asarray(model.members @ self.atom_spectra(model))

    def templates(self, model: Model) -> Array:
        """(responses, rows, bins): each one's map times its wave."""
        return np.asarray(model.loadings[:, model.maps].T[..., None] * self.waves(model)[:, None])

    def slopes(self, model: Model) -> Array:
        """(responses, bins): the waves' derivatives by a shift."""
        derivatives = sample_terms(model.shapes, np.arange(self.n_times))
        return spectra_of(model.members @ derivatives[:, CENTRE], self.precision.shape[1])

    def fitted(self, model: Model) -> Array:
        """(conditions, rows, bins)."""
        scaled = model.loadings[:, model.maps] * model.patterns.T[:, None]
        return np.asarray((1 + RIDGE) * scaled @ self.waves(model))

    def shrunk(self, model: Model, levels: Array) -> Model:
        """With the maps' posterior means. ``levels`` are the rows' background variances."""
        return Model(*native.shrink_maps(self, model, levels))
