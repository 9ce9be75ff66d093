"""The kinds of atom in turn, which share one error rate."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atomdec.core.checks import check_window
from atomdec.core.signals import Signals
from atomdec.core.types import Array
from atomdec.methods.responses.design import CONTRAST_SHARE
from atomdec.methods.responses.evoked import Evoked, keep_evoked, no_evoked, select_evoked
from atomdec.methods.responses.options import KINDS, Options, why_not_searched
from atomdec.methods.responses.power.atom import N_COLUMNS, PowerAtom
from atomdec.methods.responses.power.induced import Induced, plan_plane, select_induced
from atomdec.methods.responses.power.steady import plan_comb, select_steady
from atomdec.methods.responses.power.steady_measures import remove_lines
from atomdec.methods.responses.power.tables import compare_conditions
from atomdec.methods.responses.ranking import rank_atoms
from atomdec.methods.responses.setting import Setting
from atomdec.methods.responses.shapes import CENTRE, LOG_SIGMA
from atomdec.stats.permutation import with_share

# Of the error rate. A kind that is not searched leaves its share to the others. Evoked responses
# are the most often wanted, and steady ones are seldom near the threshold.
_SHARES = {"evoked": 0.6, "induced": 0.25, "steady": 0.15}

# Changes are sought outside the baseline if this share of the window lies there.
_LEAST_OUTSIDE = 0.1

# In seconds: a wave this brisk before the event marks an earlier event. The default baseline starts
# so many of its widths after it, if that leaves it this long.
_BRISK, _WIDTHS_AFTER, _LEAST_BASELINE = 0.05, 3, 0.3


class Found(NamedTuple):
    setting: Setting
    evoked: Evoked
    power: list[tuple[PowerAtom, float]]  # each with its p-value for a difference between events
    induced: Induced
    lines: Array | float  # (events, rows, bins): the means of the lines that were taken out
    searched: list[str]
    least_p_value: float
    is_complete: bool


def samples_of(window: list[float] | None, trials: Signals) -> slice:
    return check_window("window", window, trials.times, trials.sfreq)


def power_span(options: Options, trials: Signals) -> slice:
    """Where power may change: after the baseline, or else before it, or else anywhere."""
    window, baseline = samples_of(options.window, trials), samples_of(options.baseline, trials)
    after, before = (
        (max(window.start, baseline.stop), window.stop),
        (window.start, min(window.stop, baseline.start)),
    )
    least = _LEAST_OUTSIDE * (window.stop - window.start)
    return next((slice(*own) for own in (after, before) if own[1] - own[0] > least), window)


def _after_earlier_events(options: Options, trials: Signals, evoked: Evoked) -> Options:
    if options.baseline is None or not options.has_default_baseline:
        return options
    shapes = evoked.model.shapes[evoked.p_values <= options.alpha]
    sigmas = np.exp(shapes[:, LOG_SIGMA]) / trials.sfreq
    ends = trials.tmin + shapes[:, CENTRE] / trials.sfreq + _WIDTHS_AFTER * sigmas
    ends = ends[(sigmas < _BRISK) & (ends < options.baseline[1] - _LEAST_BASELINE)]
    start = trials.times[np.searchsorted(trials.times, ends.max(initial=trials.tmin))]
    return replace(options, baseline=[float(start), options.baseline[1]])


def error_shares(options: Options, is_possible: dict[str, bool]) -> dict[str, float]:
    """Of the kinds that are searched. Only the default may leave one out."""
    for kind in options.kinds if set(options.kinds) != set(KINDS) else ():
        if not is_possible[kind]:
            raise ValueError(f"kinds has {kind!r}, but {why_not_searched(kind, options.baseline)}")
    searched = [kind for kind in options.kinds if is_possible[kind]]
    return {kind: _SHARES[kind] / sum(_SHARES[own] for own in searched) for kind in searched}


def _with_share(setting: Setting, share: float, least: float) -> Setting:
    """With enough flips for a p-value as small as the ``least`` of the evoked search."""
    options = setting.options
    n_flips = math.ceil(1 / with_share(min(least, options.alpha / 4), 1 / share))
    return replace(setting, share=share, n_flips=max(n_flips, options.n_flips // 2))


def _within_limits(found: Found, shares: dict[str, float], atoms: list[PowerAtom]) -> Found:
    """With the first ``min_atoms`` to ``max_atoms`` of all kinds together."""
    setting, options, least = found.setting, found.setting.options, found.least_p_value
    evoked = found.evoked._replace(p_values=np.maximum(found.evoked.p_values, least))
    atoms = [replace(atom, p_value=max(atom.p_value, least)) for atom in atoms]
    n_significant = np.sum(np.r_[evoked.p_values, [a.p_value for a in atoms]] <= options.alpha)
    count = np.clip(n_significant, options.min_atoms, options.max_atoms)
    places = rank_atoms(setting, evoked, atoms)[:count] - len(evoked.p_values)
    evoked = keep_evoked(evoked, int(np.sum(places < 0)))
    found = found._replace(evoked=evoked, is_complete=bool(n_significant < options.max_atoms))
    return _compared(found, shares, [atoms[place] for place in places[places >= 0]])


def _compared(found: Found, shares: dict[str, float], atoms: list[PowerAtom]) -> Found:
    """With the conditions compared. The kinds that have atoms share that test's error rate."""
    by_kind = {kind: [atom for atom in atoms if atom.kind == kind] for kind in shares}
    is_blind = ~found.evoked.model.from_contrast[found.evoked.model.responses]
    # The evoked search in the conditions' differences has spent its part.
    spent = CONTRAST_SHARE * shares.get("evoked", 0)
    own = {kind: share for kind, share in shares.items() if by_kind[kind]}
    own["evoked"] = (shares.get("evoked", 0) - spent) * bool(is_blind.any())
    own = {kind: (1 - spent) * share / sum(own.values()) for kind, share in own.items() if share}
    differences, power = found.evoked.differences.copy(), list[tuple[PowerAtom, float]]()
    differences[is_blind] = with_share(differences[is_blind], own.pop("evoked", 1))
    for kind, share in own.items():
        p_values = compare_conditions(replace(found.setting, share=share), by_kind[kind])
        power.extend(zip(by_kind[kind], p_values, strict=True))
    return found._replace(evoked=found.evoked._replace(differences=differences), power=power)


def find_atoms(trials: Signals, setting: Setting) -> Found:
    """Steady lines first, then evoked waves, then what is left: none comes back as a later kind."""
    rows, noise, design, options = setting.rows, setting.noise, setting.design, setting.options
    evoked, steady, lines = no_evoked(len(noise.unmixing)), list[PowerAtom](), np.zeros(())
    induced = Induced([], np.empty(0), np.empty((len(design.names), 0, N_COLUMNS), np.float32))
    if not len(noise.unmixing):
        return Found(setting, evoked, [], induced, lines, [], design.least_p_value(1), True)

    span = power_span(options, trials)
    baseline = samples_of(options.baseline, trials) if options.baseline else None
    comb = plan_comb(setting, span) if "steady" in options.kinds else None
    plane = plan_plane(setting, baseline, span) if baseline and "induced" in options.kinds else None
    shares = error_shares(options, {"evoked": True, "induced": bool(plane), "steady": bool(comb)})
    least = design.least_p_value(shares.get("evoked", 1))

    if comb:
        steady = select_steady(_with_share(setting, shares["steady"], least), comb, span, baseline)
        noise, lines = remove_lines(setting, [a for a in steady if a.p_value <= options.alpha])
    if "evoked" in shares:
        evoked = select_evoked(replace(setting, share=shares["evoked"]), options.bounds(trials))
    setting = replace(setting, noise=noise, options=_after_earlier_events(options, trials, evoked))
    if plane:
        rows.centre_on(rows.means()[0])
        plane = plan_plane(setting, samples_of(setting.options.baseline, trials), span) or plane
        induced = select_induced(_with_share(setting, shares["induced"], least), plane, evoked)
    found = Found(setting, evoked, [], induced, lines, list(shares), least, True)
    return _within_limits(found, shares, [*induced.atoms, *steady])
