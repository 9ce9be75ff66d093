"""Whether a response that was found without the labels differs between the conditions."""

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.amplitudes import measure_rows, separate_filters
from atomdec.methods.responses.model import Means, Model
from atomdec.methods.responses.noise import Rows
from atomdec.stats.permutation import label_permutations, p_values

# A condition's variance is pulled toward the common one, as if by so many more trials.
_COMMON_TRIALS = 3


def _welch(values: Array, weights: Array, orders: Array) -> Array:
    """(orders, measures): the squared differences of the conditions' means, over their errors'."""
    spread = weights**2 @ values**2 / np.sum(weights**2)
    columns = np.c_[weights[:, None] * values, weights[:, None] ** 2 * np.c_[values, values**2]]
    means, precisions = [], []
    for label in range(orders.max() + 1):
        members = (orders == label).astype(float)
        count, total, squared = (members @ np.c_[weights > 0, weights, weights**2]).T[..., None]
        plain, first, second = np.split(members @ columns, 3, axis=1)
        total = np.maximum(total, 1e-30)
        means.append(mean := plain / total)
        scatter = second - 2 * mean * first + mean**2 * squared
        variance = (count * scatter + _COMMON_TRIALS * spread * squared) / (
            count - 1 + _COMMON_TRIALS
        )
        precisions.append(total**2 / np.maximum(variance, 1e-30))
    grand = np.average(means, axis=0, weights=precisions)
    return np.asarray(np.sum(precisions * (means - grand) ** 2, axis=0))


def permutation_test(
    values: Array, weights: Array, labels: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Welch's statistic for each of (trials, measures) values, and its family-wise p-value."""
    values = values - np.average(values, axis=0, weights=weights)
    values /= np.maximum(np.abs(values).max(axis=0), 1e-30)
    (observed,) = _welch(values, weights, labels[None])
    orders = label_permutations(labels, count, rng)
    null = np.concatenate([_welch(values, weights, some).max(axis=1) for some in orders])
    return observed, p_values(observed, null)


def compare_conditions(
    rows: Rows,
    means: Means,
    model: Model,
    others: Array,
    n_permutations: int,
    rng: np.random.Generator,
) -> Array:
    """Each atom's family-wise p-value for a difference in its response's amplitude or latency.

    The model must have been fitted without the labels. Permuting those is then exact. A response is
    measured blind to the rest, and to the (n, rows, bins) ``others``, whose differences are theirs.
    """
    if not (n_responses := len(model.maps)):
        return np.empty(0)
    templates = np.concatenate([means.templates(model), others])
    pairs = np.zeros((len(templates), 2, *templates.shape[1:]))
    pairs[:, 0] = templates
    pairs[:n_responses, 1] = (
        model.loadings[:, model.maps].T[..., None] * means.slopes(model)[:, None]
    )
    pairs *= means.precision
    pairs /= np.einsum("rck,rck->r", pairs[:, 0], templates)[:, None, None, None]
    separate_filters(pairs, templates)
    values = measure_rows(rows, pairs[:n_responses]).reshape(len(rows.labels), -1)
    weights = rows.weights.mean(axis=1, dtype=float)
    tested = permutation_test(values, weights, rows.labels, n_permutations, rng)[1]
    return np.asarray(tested.reshape(-1, 2).min(axis=1)[model.responses])
