"""The evoked atoms, with their tests."""

from typing import NamedTuple

import numpy as np

from atomdec._native import waves as native
from atomdec.core.types import Array
from atomdec.methods.responses.conditions import compare_conditions
from atomdec.methods.responses.model import Means, Model
from atomdec.methods.responses.setting import Setting
from atomdec.methods.responses.shapes import Bounds


class Evoked(NamedTuple):
    model: Model
    means: Means | None  # None if there are no atoms
    p_values: Array  # (atoms,)
    differences: Array  # (atoms,): the p-value for a difference between conditions, or NaN

    @property
    def order(self) -> Array:
        """Of the atoms: the clearest first."""
        if self.means is None:
            return np.empty(0, int)
        return native.order_atoms(self.means, self.model, self.p_values)


def no_evoked(n_rows: int) -> Evoked:
    return Evoked(Model.empty(n_rows), None, np.empty(0), np.empty(0))


def select_evoked(setting: Setting, bounds: Bounds) -> Evoked:
    """First in the mean of all trials, then in what still differs between the conditions."""
    rows, sizes, design, options = (
        setting.rows,
        setting.noise.sizes,
        setting.design,
        setting.options,
    )
    task = sizes, setting.n_times, bounds, design, options, setting.share, setting.n_threads
    (first_means, first_model, _), (means, model, p_values) = (
        (Means(**means, sizes=sizes, n_times=setting.n_times, bounds=bounds), Model(*model), p)
        for means, model, p in native.select(rows, *task, lambda _: setting.tick())
    )
    setting.tick()
    if not len(p_values):
        return no_evoked(len(sizes))
    differences = np.full(len(p_values), np.nan)
    if design.has_contrasts:
        others = means.templates(model)[model.from_contrast]
        blind = first_means, first_model
        tested = compare_conditions(rows, *blind, others, options.n_permutations, setting.rng)
        differences = np.r_[tested, p_values[len(tested) :]]
    return Evoked(model, means, p_values, differences)


def keep_evoked(evoked: Evoked, count: int) -> Evoked:
    """With only the first ``count`` atoms of its order."""
    model, means, p_values, differences = evoked
    if means is None or not count:
        return no_evoked(len(model.loadings))
    fields, kept = native.keep_clearest(means, model, p_values, count)
    return Evoked(Model(*fields), means, p_values[kept], differences[kept])
