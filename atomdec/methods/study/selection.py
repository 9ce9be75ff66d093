"""The shared atoms of all kinds, which share one error rate."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.design import CONTRAST_SHARE
from atomdec.methods.responses.kinds import error_shares
from atomdec.methods.responses.options import KINDS, Options
from atomdec.methods.study.budget import Budget, divide, least_p_value
from atomdec.methods.study.changes import Change
from atomdec.methods.study.cohort import Cohort
from atomdec.methods.study.evoked import Waves, find_waves
from atomdec.methods.study.induced import Planes, find_changes, gather_planes
from atomdec.methods.study.steady import Combs, find_lines, gather_spectra, remove_lines
from atomdec.stats.permutation import with_share

# Of the error rate for the evoked atoms of the mean. Large, slow waves vary so much between
# subjects that they can hide from a search that weighs each wave by that variation. So a second
# search weighs waves by their size at the sensors.
_BY_SIZE = 0.35

# Two responses are one if their cosine at the sensors is above this. The two searches gave ERP
# CORE's P3 with 0.7, and neighbouring waves have under 0.3.
_SAME_WAVE = 0.6

# By kind, and by contrast, which is "" for the mean of all trials.
_Budgets: TypeAlias = dict[tuple[str, str], Budget]


class Selected(NamedTuple):
    waves: Waves
    changes: list[Change]
    planes: Planes | None
    combs: Combs | None
    searched: list[str]
    least_p_value: float
    spent: float  # of the error rate, on searches in the conditions' differences
    is_complete: bool


def _budgets(cohort: Cohort, by_kind: dict[str, float]) -> _Budgets:
    contrasts, options, shares = cohort.contrasts(), cohort.options, dict[tuple[str, str], float]()
    for kind, share in by_kind.items():
        own = () if kind == "steady" else contrasts
        shares[kind, ""] = share * (1 - CONTRAST_SHARE * bool(own))
        shares |= {(kind, name): share * CONTRAST_SHARE / len(own) for name in own}
    if ("evoked", "") in shares:
        shares["large", ""] = _BY_SIZE * shares["evoked", ""]
        shares["evoked", ""] -= shares["large", ""]
    forced, rng = next(iter(shares)), np.random.default_rng(options.random_state)
    return {
        search: Budget(share, options if search == forced else replace(options, min_atoms=0), rng)
        for search, share in divide(shares, len(cohort.names), options.alpha).items()
    }


def _with_contrast(
    cohort: Cohort, known: Waves, differences: Array, name: str, budgets: _Budgets, n_threads: int
) -> Waves:
    """A wave that a difference gives again stands once, as the surer search has it."""
    search = partial(find_waves, cohort, differences, budgets["evoked", name], n_threads)
    found = search(known)
    is_surer = found.responses["p_value"] < known.responses["p_value"][:, None]
    is_replaced = np.any(is_surer & (known.likeness(found, cohort) > _SAME_WAVE), axis=1)
    if is_replaced.any():
        fewer = known.only(~is_replaced[known.atoms["response"]])
        if len((again := search(fewer)).atoms):
            known, found = fewer, again
    is_new = np.all(known.likeness(found, cohort) <= _SAME_WAVE, axis=0)
    return known.joined(found.only(is_new[found.atoms["response"]]).named(name))


def _evoked(cohort: Cohort, budgets: _Budgets, n_threads: int) -> Waves:
    waves = find_waves(cohort, cohort.pooled, budgets.get(("evoked", "")), n_threads)
    if ("evoked", "") not in budgets:
        return waves
    large = find_waves(cohort, cohort.pooled, budgets["large", ""], n_threads, waves, by_size=True)
    waves = waves.joined(large)
    for name, weights in cohort.contrasts().items():
        differences = np.einsum("sj,sjct->sct", weights.astype(np.float32), cohort.means)
        waves = _with_contrast(
            cohort, waves, differences[weights.any(axis=1)], name, budgets, n_threads
        )
    return waves


def _first_of_each_kind(counts: list[int], p_values: Array, options: Options) -> Array:
    """A mask of ``max_atoms``. The kinds take turns, so that one cannot crowd out the others."""
    turns = np.concatenate([np.arange(count) for count in counts])
    order = np.lexsort((turns, np.maximum(p_values, options.alpha)))
    return np.isin(np.arange(len(order)), order[: options.max_atoms])


def select_atoms(cohort: Cohort, n_threads: int) -> Selected:
    """Steady lines first, then evoked waves, then changes of power: none comes back as another."""
    options = cohort.options
    planes = gather_planes(cohort) if "induced" in options.kinds else None
    combs = gather_spectra(cohort) if "steady" in options.kinds else None
    n_with_trials = sum(own.rows is not None for own in cohort.reductions)
    if n_with_trials < 2 and set(options.kinds) not in ({"evoked"}, set(KINDS)):
        raise ValueError("kinds other than 'evoked' need single trials, and these are averages")
    by_kind = error_shares(
        options, {"evoked": True, "induced": bool(planes), "steady": bool(combs)}
    )
    budgets, lines, changes = _budgets(cohort, by_kind), list[Change](), list[Change]()

    without_lines, freqs = cohort, list[float]()
    if combs:
        lines, freqs = find_lines(cohort, combs, budgets["steady", ""], n_threads)
        if freqs:
            without_lines = replace(cohort, means=cohort.means.copy())
            remove_lines(without_lines.means, cohort.grid.times, freqs, combs.span)
    waves = _evoked(without_lines, budgets, n_threads)
    if planes:
        by_contrast = {name: own for (kind, name), own in budgets.items() if kind == "induced"}
        changes = find_changes(cohort, planes, by_contrast[""], by_contrast, n_threads)
        changes = [own for own in changes if not _is_a_line(own, freqs if lines else [])]

    p_values = np.r_[waves.atoms["p_value"], [own.p_value for own in (*changes, *lines)]]
    kept = _first_of_each_kind([len(waves.atoms), len(changes), len(lines)], p_values, options)
    is_wave, is_change = np.split(kept, [len(waves.atoms)])
    least = least_p_value(len(cohort.names))
    leasts = {search: float(with_share(least, own.share)) for search, own in budgets.items()}
    return Selected(
        waves.only(is_wave),
        [own for own, keep in zip((*changes, *lines), is_change, strict=True) if keep],
        planes,
        combs,
        list(by_kind),
        min(leasts.values()),
        sum(own.share for key, own in budgets.items() if key[1] and leasts[key] <= options.alpha),
        len(p_values) < options.max_atoms,
    )


def _is_a_line(change: Change, freqs: list[float]) -> bool:
    """A line that is not phase-locked also raises the power of the wavelets around it."""
    is_rise = bool(change.contrast) or change.picture.max() > -change.picture.min()
    return is_rise and any(change.band[0] < own < change.band[1] for own in freqs)
