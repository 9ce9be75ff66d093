"""The kinds of atom in turn, which share one error rate."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atomdec.core.checks import check_window
from atomdec.core.signals import Signals
from atomdec.core.types import Array, Reporter
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.evoked import Evoked, keep_evoked, no_evoked, select_evoked
from atomdec.methods.responses.noise import NoiseModel, Rows
from atomdec.methods.responses.options import KINDS, Options, why_not_searched
from atomdec.methods.responses.power.atom import N_COLUMNS, PowerAtom, Setting
from atomdec.methods.responses.power.induced import Induced, plan_plane, select_induced
from atomdec.methods.responses.power.steady import plan_comb, remove_lines, select_steady
from atomdec.methods.responses.power.tables import compare_conditions
from atomdec.methods.responses.shapes import CENTRE, LOG_SIGMA, Grid
from atomdec.stats.permutation import with_share

# Of the error rate. A kind that is not searched leaves its share to the others. Evoked responses
# are the most often wanted, and steady ones are seldom near the threshold.
_SHARES = {"evoked": 0.6, "induced": 0.25, "steady": 0.15}

# The number of steps is not known beforehand, so each is shown as a share of what is left.
_LEFT_PER_STEP = 0.92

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


def _slice(window: list[float] | None, trials: Signals) -> slice:
    return check_window("window", window, trials.times, trials.sfreq)


def _span(options: Options, trials: Signals) -> slice:
    """Where changes of power are sought: after the baseline, or else before it, or else anywhere."""
    window, baseline = _slice(options.window, trials), _slice(options.baseline, trials)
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


def _ticker(report: Reporter | None) -> Callable[[], None]:
    steps = itertools.count(1)

    def tick() -> None:
        if report:
            report(1 - _LEFT_PER_STEP ** next(steps))

    return tick


def _counts(p_values: list[Array], options: Options) -> list[int]:
    """How many of each kind's sorted atoms are kept. Under ``max_atoms``, the kinds take turns."""
    ranked = sorted(
        (p if p > options.alpha else 0, rank, kind)
        for kind, own in enumerate(p_values)
        for rank, p in enumerate(own.tolist())
    )
    count = np.clip(sum(p == 0 for p, *_ in ranked), options.min_atoms, options.max_atoms)
    return [sum(own == kind for *_, own in ranked[:count]) for kind in range(len(p_values))]


def find_atoms(
    trials: Signals,
    design: Design,
    noise: NoiseModel,
    rows: Rows,
    options: Options,
    n_threads: int,
    rng: np.random.Generator,
    report: Reporter | None,
) -> Found:
    """Steady lines first, then evoked waves, then what is left: none comes back as a later kind."""
    n_times, tick = len(trials.times), _ticker(report)
    setting = Setting(
        rows,
        noise,
        design,
        options,
        n_times,
        trials.sfreq,
        1.0,
        options.n_flips,
        n_threads,
        rng,
        tick,
    )
    evoked, steady, lines = no_evoked(len(noise.unmixing)), list[PowerAtom](), np.zeros(())
    induced = Induced([], np.empty(0), np.empty((len(design.names), 0, N_COLUMNS), np.float32))
    if not len(noise.unmixing):
        return Found(setting, evoked, [], induced, lines, [], design.least_p_value(1), True)

    span, baseline = _span(options, trials), options.baseline and _slice(options.baseline, trials)
    comb = plan_comb(setting, span) if "steady" in options.kinds else None
    plane = plan_plane(setting, baseline, span) if baseline and "induced" in options.kinds else None
    plans = {"evoked": True, "induced": plane, "steady": comb}
    searched = [kind for kind in options.kinds if plans[kind]]
    if set(options.kinds) != set(KINDS) and searched != options.kinds:
        missing = next(kind for kind in options.kinds if kind not in searched)
        raise ValueError(
            f"kinds has {missing!r}, but {why_not_searched(missing, options.baseline)}"
        )
    shares = {kind: _SHARES[kind] / sum(map(_SHARES.__getitem__, searched)) for kind in searched}
    least = design.least_p_value(shares.get("evoked", 1))

    def of_kind(kind: str) -> Setting:
        """With enough flips for a p-value as small as the evoked search's least."""
        share = shares.get(kind, 1)
        n_flips = math.ceil(1 / with_share(min(least, options.alpha / 4), 1 / share))
        return replace(setting, share=share, n_flips=max(n_flips, options.n_flips // 2))

    if comb:
        steady = select_steady(of_kind("steady"), comb, span, baseline or None)
        noise, lines = remove_lines(
            setting, [own for own in steady if own.p_value <= options.alpha]
        )
    if "evoked" in shares:
        grid = Grid(n_times, len(rows.used), options.bounds(trials))
        evoked = select_evoked(
            rows, noise, grid, design, options, shares["evoked"], n_threads, rng, tick
        )
    setting = replace(setting, noise=noise, options=_after_earlier_events(options, trials, evoked))
    if plane:
        rows.centre_on(rows.means()[0])
        plane = plan_plane(setting, _slice(setting.options.baseline, trials), span) or plane
        induced = select_induced(of_kind("induced"), plane, evoked)

    by_kind = {"induced": sorted(induced.atoms, key=lambda own: own.p_value), "steady": steady}
    p_values = [
        np.sort(evoked.p_values),
        *(np.array([a.p_value for a in own]) for own in by_kind.values()),
    ]
    p_values = [np.maximum(own, least) for own in p_values]
    n_evoked, *counts = _counts(p_values, options)
    power = list[tuple[PowerAtom, float]]()
    for (kind, atoms), count in zip(by_kind.items(), counts, strict=True):
        kept = [replace(own, p_value=max(own.p_value, least)) for own in atoms[:count]]
        power += zip(kept, compare_conditions(of_kind(kind), kept), strict=True)
    is_complete = sum(np.sum(own <= options.alpha) for own in p_values) < options.max_atoms
    evoked = keep_evoked(evoked, n_evoked, least, options.alpha)
    return Found(setting, evoked, power, induced, lines, searched, least, bool(is_complete))
