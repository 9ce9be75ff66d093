"""How each block of trials moves the fit, to first order. Their squares sum to its variance."""

from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.maps import normal_equations
from atomdec.methods.responses.model import RIDGE, Means, Model
from atomdec.methods.responses.noise import Rows, chunks, spectra_of
from atomdec.methods.responses.shapes import CENTRE, GAIN, LOG_SIGMA, sample_derivatives


class Influence(NamedTuple):
    shapes: Array  # (blocks, atoms, 5)
    loadings: Array  # (blocks, rows, maps)
    reliability: Array  # (maps,)

    @classmethod
    def empty(cls, n_blocks: int, n_rows: int) -> "Influence":
        return cls(np.empty((n_blocks, 0, 5)), np.empty((n_blocks, n_rows, 0)), np.empty(0))


def _block_scores(rows: Rows, filters: Array, patterns: Array, blocks: Array) -> Array:
    """(blocks, rows, n): their shares of the mean, through (rows, bins, n) filters."""
    n_trials = len(rows.labels)
    owners = np.searchsorted(blocks, np.arange(n_trials), "right") - 1
    shares = rows.weights / rows.weights.sum(axis=0)
    scores = np.zeros((len(blocks), *filters.shape[::2]), np.float32)
    for part in chunks(rows.spectra):
        own = (rows.spectra[part].transpose(1, 0, 2) @ filters).transpose(1, 0, 2)
        own *= shares[part, :, None] * patterns[rows.labels[part], None]
        present, starts = np.unique(owners[part], return_index=True)
        scores[present] += np.add.reduceat(own, starts)
    return scores


def _covariance(model: Model) -> Array:
    """Of the shapes. A weak prior holds what the data leave free, such as a lone lobe's phase."""
    prior = np.ones(model.shapes.shape)
    prior[:, CENTRE] = np.exp(-2 * model.shapes[:, LOG_SIGMA])
    prior[:, GAIN] = model.shapes[:, GAIN] ** -2.0
    free = np.ones(model.shapes.shape, bool)
    free[np.unique(model.maps[model.responses], return_index=True)[1], GAIN] = False
    cells = np.ix_(free.ravel(), free.ravel())
    covariance = np.zeros(model.information.shape)
    covariance[cells] = np.linalg.inv((model.information + np.diag(prior.ravel()))[cells])
    return covariance


def measure_influence(
    rows: Rows, means: Means, model: Model, sizes: Array, blocks: Array
) -> Influence:
    """Of a model as the refit left it. The rows are left centred on their conditions' means."""
    n_atoms, n_bins = len(model.shapes), len(rows.used)
    rows.centre_on(means.spectra)
    derivatives = spectra_of(sample_derivatives(model.shapes, np.arange(means.n_times)), n_bins)
    derivatives = derivatives.reshape(-1, n_bins)
    maps, patterns = model.maps[model.responses], model.patterns[model.responses]
    by_map = np.eye(model.loadings.shape[1])[maps] * model.shapes[:, [GAIN]]
    filters = means.precision.astype(np.float32)[..., None] * derivatives.T.astype(np.float32)
    scores = _block_scores(rows, filters, patterns.T.repeat(5, axis=1), blocks)
    n_free = max(len(blocks) - len(means.shares) * len(blocks) / means.n_trials, 1)
    scores *= np.sqrt(len(blocks) / n_free)

    grams = normal_equations(means, model)[0] * (1 + RIDGE * np.eye(by_map.shape[1]))
    inverses = np.linalg.inv(grams)
    overlaps = ((patterns * means.shares) @ patterns.T).repeat(5, axis=0)
    cross = (
        filters.transpose(0, 2, 1) @ derivatives[GAIN::5].T.astype(np.float32) * overlaps
    ) @ by_map
    own = model.loadings[:, maps].repeat(5, axis=1)
    cross *= own[..., None]  # (rows, parameters, maps)

    with_shapes_held = (scores[..., GAIN::5] @ by_map).transpose(1, 0, 2) @ inverses
    gradients = np.einsum("bcq,cq->bq", scores, own)
    gradients -= np.tensordot(with_shapes_held, cross, ([0, 2], [0, 2]))
    shapes = gradients @ _covariance(model)
    loadings = with_shapes_held - shapes @ cross @ inverses
    # Over all ways to halve the trials, this is the halves' agreement, stepped up to the whole.
    noise = sizes @ np.sum(with_shapes_held**2, axis=1)
    reliability = np.clip(1 - noise / (sizes @ model.loadings**2), 0, 1)
    return Influence(shapes.reshape(-1, n_atoms, 5), loadings.transpose(1, 0, 2), reliability)
