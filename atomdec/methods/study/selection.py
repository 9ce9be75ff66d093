"""The shared atoms of all kinds, which share one error rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atomdec.methods.responses.design import CONTRAST_SHARE
from atomdec.methods.responses.kinds import error_shares
from atomdec.methods.responses.options import KINDS
from atomdec.methods.study.budget import Budget, divide
from atomdec.methods.study.changes import Change
from atomdec.methods.study.cohort import Cohort
from atomdec.methods.study.evoked import Waves, find_waves
from atomdec.methods.study.induced import Planes, find_changes, gather_planes
from atomdec.methods.study.steady import Combs, find_lines, gather_spectra, remove_lines
from atomdec.stats.permutation import with_share


class Selected(NamedTuple):
    waves: Waves
    changes: list[Change]
    planes: Planes | None
    combs: Combs | None
    searched: list[str]
    least_p_value: float
    spent: float  # of the error rate, on searches in the conditions' differences
    is_complete: bool


def _budgets(cohort: Cohort, by_kind: dict[str, float]) -> dict[tuple[str, str], Budget]:
    """By kind and contrast, which is "" for the mean of all trials."""
    contrasts, options, shares = cohort.contrasts(), cohort.options, dict[tuple[str, str], float]()
    for kind, share in by_kind.items():
        own = () if kind == "steady" else contrasts
        shares[kind, ""] = share * (1 - CONTRAST_SHARE * bool(own))
        shares |= {(kind, name): share * CONTRAST_SHARE / len(own) for name in own}
    forced, rng = next(iter(shares)), np.random.default_rng(options.random_state)
    return {
        search: Budget(share, options if search == forced else replace(options, min_atoms=0), rng)
        for search, share in divide(shares, len(cohort.names), options.alpha).items()
    }


def _evoked(cohort: Cohort, budgets: dict[tuple[str, str], Budget], n_threads: int) -> Waves:
    waves = find_waves(cohort, cohort.pooled, budgets.get(("evoked", "")), n_threads)
    for name, weights in cohort.contrasts().items() if ("evoked", "") in budgets else ():
        differences = np.einsum("sj,sjct->sct", weights.astype(np.float32), cohort.means)
        live, budget = weights.any(axis=1), budgets["evoked", name]
        found = find_waves(cohort, differences[live], budget, n_threads, waves)
        waves = waves.joined(found.named(name))
    return waves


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
    kept = np.zeros(len(p_values), bool)
    kept[
        np.argsort(np.maximum(p_values, options.alpha / 2), kind="stable")[: options.max_atoms]
    ] = True
    is_wave, is_change = np.split(kept, [len(waves.atoms)])
    least = 2.0 ** (1 - min(len(cohort.names), 60))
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
