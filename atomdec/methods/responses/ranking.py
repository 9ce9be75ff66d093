"""One order for the atoms of all kinds: by p-value, and then by their t-values over the trials."""

import heapq

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.amplitudes import measure_rows, separate_filters
from atomdec.methods.responses.evoked import Evoked
from atomdec.methods.responses.power.atom import PowerAtom
from atomdec.methods.responses.power.tables import power_ratio
from atomdec.methods.responses.setting import Setting


def _evoked_t_values(setting: Setting, evoked: Evoked) -> Array:
    """Of each atom's response, in all trials or in the condition where that is greatest."""
    if evoked.means is None:
        return np.empty(0)
    templates = evoked.means.templates(evoked.model)
    pairs = np.stack([templates * evoked.means.precision, 0 * templates], axis=1)
    pairs /= np.einsum("rck,rck->r", pairs[:, 0], templates)[:, None, None, None]
    separate_filters(pairs, templates)
    gains, found = measure_rows(setting.rows, pairs[:, 0]), []
    for trials in setting.groups:
        weights = setting.weights[trials] / setting.weights[trials].sum()
        mean = weights @ gains[trials]
        found.append(np.abs(mean) / np.sqrt(weights**2 @ (gains[trials] - mean) ** 2 + 1e-30))
    return np.asarray(np.max(found, axis=0)[evoked.model.responses])


def _power_t_value(setting: Setting, atom: PowerAtom) -> float:
    places, blocks = np.arange(len(atom.weights)), setting.design.blocks
    weights = (atom.weights * np.isin(places, trials) for trials in setting.groups)
    ratios = [power_ratio(atom.active, atom.reference, own, blocks) for own in weights]
    return float(np.max(np.nan_to_num([abs(own.log) / (own.error + 1e-30) for own in ratios])))


def rank_atoms(setting: Setting, evoked: Evoked, power: list[PowerAtom]) -> Array:
    """Places among the evoked atoms, in their own order, followed by the others.

    The evoked atoms keep that order, which is by their size at the sensors.
    """
    order, n_evoked = evoked.order, len(evoked.order)
    p_values = np.r_[evoked.p_values[order], [atom.p_value for atom in power]]
    t_values = np.r_[
        _evoked_t_values(setting, evoked)[order], [_power_t_value(setting, a) for a in power]
    ]
    keys = list(zip(p_values, -t_values, range(len(p_values)), strict=True))
    return np.array([key[2] for key in heapq.merge(keys[:n_evoked], sorted(keys[n_evoked:]))], int)
