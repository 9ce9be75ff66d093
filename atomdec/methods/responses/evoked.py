"""The evoked atoms, with their tests."""

import itertools
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array, Reporter
from atomdec.methods.responses.conditions import compare_conditions
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.model import Means, Model
from atomdec.methods.responses.noise import NoiseModel, Rows
from atomdec.methods.responses.options import Options
from atomdec.methods.responses.selection import ForwardSelection
from atomdec.methods.responses.shapes import Grid
from atomdec.stats.permutation import with_share

# The number of steps is not known beforehand, so each is shown as a share of what is left.
_LEFT_PER_STEP = 0.92

# Permuting a few measures is cheap beside a search, so their p-values can be finer.
_PERMUTATIONS_PER_FLIP = 4


class Evoked(NamedTuple):
    model: Model
    means: Means | None  # None if there are no atoms
    order: Array  # of the atoms: the clearest first
    p_values: Array  # (atoms,)
    differences: Array  # (atoms,): the p-value for a difference between conditions; NaN if none
    is_complete: bool  # False if max_atoms ended the search


def select_evoked(
    rows: Rows,
    noise: NoiseModel,
    grid: Grid,
    design: Design,
    options: Options,
    n_threads: int,
    rng: np.random.Generator,
    report: Reporter | None,
) -> Evoked:
    """First in the mean of all trials, then in what still differs between the conditions."""
    none = np.empty(0)
    nothing = Evoked(Model.empty(len(noise.unmixing)), None, np.empty(0, int), none, none, True)
    if not len(noise.unmixing):
        return nothing
    steps, share = itertools.count(1), design.mean_share

    def tick() -> None:
        if report:
            report(1 - _LEFT_PER_STEP ** next(steps))

    selection = ForwardSelection(
        rows, noise.sizes, grid, design.blocks, design.signs, options, n_threads, tick
    )
    selected, means = selection.in_the_mean(share)
    differences = np.full(len(selected.p_values), np.nan)
    if design.has_contrasts:
        blind = means, selected.model
        selected, means = selection.in_contrasts(selected)
        others = means.templates(selected.model)[selected.model.from_contrast]
        tested = compare_conditions(
            rows, *blind, others, _PERMUTATIONS_PER_FLIP * options.n_flips - 1, rng
        )
        differences = np.r_[with_share(tested, share), selected.p_values[len(tested) :]]
    model, p_values = selected.model, np.maximum(selected.p_values, design.least_p_value)
    n_significant = int(np.sum(p_values <= options.alpha))
    n_kept = np.clip(n_significant, options.min_atoms, options.max_atoms)
    while len(p_values) > n_kept > 0:
        weakest = np.lexsort((-means.energies(model), p_values > options.alpha))[-1]
        p_values, differences = np.delete(p_values, weakest), np.delete(differences, weakest)
        model = means.refit_shapes(model.without(weakest), 0)
    if not n_kept:
        return nothing
    order = np.lexsort((-means.energies(model), p_values))
    return Evoked(model, means, order, p_values, differences, n_significant < options.max_atoms)
