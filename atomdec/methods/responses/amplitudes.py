"""Filters that measure the responses in single trials. See csrc/responses/amplitudes.h."""

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import Rows, chunks

# Of the diagonal. It only keeps two responses that are all but the same from dividing by zero.
_RIDGE = 1e-9


def gains_from(products: Array, damping: Array) -> Array:
    """(responses, trials), from the (trials, responses, 2) products with the filters."""
    with_wave, with_slope = products.transpose(2, 1, 0)
    shift = with_wave * with_slope / (with_wave**2 + damping[:, None])
    return np.asarray(with_wave * np.hypot(1, shift))


def separate_filters(pairs: Array, templates: Array) -> None:
    """Make (n, 2, rows, bins) filters blind to all templates, but each first one to its own."""
    flat, columns = pairs.reshape(len(pairs), 2, -1), templates.reshape(len(pairs), -1).T
    flat[:, 0] = np.linalg.inv(flat[:, 0] @ columns + _RIDGE * np.eye(len(pairs))) @ flat[:, 0]
    flat[:, 1] -= (flat[:, 1] @ columns) @ flat[:, 0]


def apply_filters(trials: Array, filters: Array) -> Array:
    """(trials, ...): the float64 inner products with filters whose last axes are a trial's."""
    flat = filters.reshape(-1, trials[0].size).T
    parts = [trials[part].reshape(-1, len(flat)) @ flat for part in chunks(trials)]
    return np.concatenate(parts).reshape(len(trials), *filters.shape[:-2])


def measure_rows(rows: Rows, filters: Array) -> Array:
    """As ``apply_filters``, on the whole trials with their centre."""
    centres = apply_filters(rows.centre, filters)
    return np.asarray(apply_filters(rows.spectra, filters) + centres[rows.labels])
