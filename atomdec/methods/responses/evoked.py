"""The evoked atoms, with their tests."""

from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.conditions import compare_conditions
from atomdec.methods.responses.design import CONTRAST_SHARE
from atomdec.methods.responses.model import Means, Model
from atomdec.methods.responses.selection import ForwardSelection
from atomdec.methods.responses.setting import Setting
from atomdec.methods.responses.shapes import Grid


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
        return np.lexsort((-self.means.energies(self.model), self.p_values))


def no_evoked(n_rows: int) -> Evoked:
    return Evoked(Model.empty(n_rows), None, np.empty(0), np.empty(0))


def select_evoked(setting: Setting, grid: Grid) -> Evoked:
    """First in the mean of all trials, then in what still differs between the conditions."""
    rows, noise, design, options = setting.rows, setting.noise, setting.design, setting.options
    share, rng = setting.share, setting.rng
    selection = ForwardSelection(
        rows,
        noise.sizes,
        grid,
        design.blocks,
        design.signs,
        options,
        setting.n_threads,
        setting.tick,
    )
    mean_share = share * (1 - CONTRAST_SHARE * design.has_contrasts)
    selected, means = selection.in_the_mean(mean_share)
    differences = np.full(len(selected.p_values), np.nan)
    if design.has_contrasts:
        blind = means, selected.model
        selected, means = selection.in_contrasts(selected, share * CONTRAST_SHARE)
        others = means.templates(selected.model)[selected.model.from_contrast]
        tested = compare_conditions(rows, *blind, others, options.n_permutations, rng)
        differences = np.r_[tested, selected.p_values[len(tested) :]]
    if not selected.p_values:
        return no_evoked(len(noise.unmixing))
    return Evoked(selected.model, means, np.array(selected.p_values), differences)


def keep_evoked(evoked: Evoked, count: int) -> Evoked:
    """With only the first ``count`` atoms of its order."""
    model, means, p_values, differences = evoked
    if means is None or not count:
        return no_evoked(len(model.loadings))
    dropped = np.sort(evoked.order[count:])[::-1]
    for atom in dropped:
        model = model.without(atom)
    model = means.refit_shapes(model, 0) if len(dropped) else model
    kept = (np.delete(own, dropped) for own in (p_values, differences))
    return Evoked(model.normalised(), means, *kept)
