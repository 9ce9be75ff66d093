"""Amplitudes by condition, and whether they differ."""

from collections.abc import Sequence

import numpy as np

from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.stats.permutation import label_permutations

_N_PERMUTATIONS = 4999

# Most rows of a long table are noise. They get only this share of the error rate, so that they do
# not cost the significant atoms their power.
_SHARE_OF_THE_REST = 0.2


def _standardised(values: Array) -> Array:
    """(trials, atoms, dimensions) values, centred, and with unit covariance for each atom."""
    peaks = np.abs(values).max(axis=(0, 2), keepdims=True)
    centred = (values - values.mean(axis=0)) / np.where(peaks > 0, peaks, 1)
    basis, sizes, _ = np.linalg.svd(centred.transpose(1, 0, 2), full_matrices=False)
    return np.asarray((basis * (sizes > 1e-6)[:, None]).transpose(1, 0, 2))


def _p_values(measures: Array, labels: Array, significant: Array, random_state: int) -> Array:
    """Of each atom's greater share of variance between conditions, against the family's greatest.

    The atoms were fitted without the labels, so permuting those is exact.
    """
    n_trials, n_atoms = measures.shape[:2]
    counts, flat = np.bincount(labels), measures.reshape(n_trials, -1)

    def shares(orders: Array) -> Array:
        between = sum(((orders == kind) @ flat) ** 2 / count for kind, count in enumerate(counts))
        parts = np.reshape(between, (len(orders), n_atoms, 3))
        return np.asarray(np.maximum(parts[..., 0], parts[..., 1] + parts[..., 2]))

    rng = np.random.default_rng(random_state)
    observed = shares(labels[None])[0]
    families = [(significant, 1 - _SHARE_OF_THE_REST), (~significant, _SHARE_OF_THE_REST)]
    families = [(members, share) for members, share in families if members.any()]
    reached = np.ones(n_atoms)
    for orders in label_permutations(labels, _N_PERMUTATIONS, rng):
        drawn = shares(orders)
        for members, _ in families:
            best = drawn[:, members].max(axis=1, keepdims=True)
            reached[members] += np.sum(best >= observed[members] - 1e-9, axis=0)
    for members, share in families:
        reached[members] *= sum(share for _, share in families) / share
    return np.asarray(np.minimum(reached / (_N_PERMUTATIONS + 1), 1))


def compare_conditions(
    amplitudes: Array,
    at_centre: Array,
    events: Sequence[str],
    significant: Array,
    random_state: int,
) -> Array:
    """A row for each atom and event, from (atoms, trials) amplitudes and complex coefficients."""
    kinds = list(dict.fromkeys(events))
    if len(kinds) < 2 or not len(amplitudes):
        whole, real = np.empty(0, int), np.empty(0)
        columns = {"atom": whole, "event": np.empty(0, "U1"), "n_trials": whole}
        return make_table(**columns, amplitude=real, evoked=real, p_value=real)
    labels = np.array([kinds.index(event) for event in events])
    counts = np.bincount(labels)
    averages = (labels[:, None] == np.arange(len(kinds))) / counts
    parts = np.stack([at_centre.real.T, at_centre.imag.T], axis=-1)
    measures = np.concatenate([_standardised(amplitudes.T[..., None]), _standardised(parts)], -1)
    return make_table(
        atom=np.arange(len(amplitudes))[:, None],
        event=np.array(kinds),
        n_trials=counts,
        amplitude=amplitudes @ averages,
        evoked=np.abs(at_centre @ averages),
        p_value=_p_values(measures, labels, significant, random_state)[:, None],
    ).ravel()
