"""The shared steady lines: frequencies that stand above their nearest neighbours."""

import itertools
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import HUM_HALF_WIDTH
from atomdec.methods.responses.power.line_tests import LEAST_CYCLES, LEAST_RISE, MOST_SHOULDER
from atomdec.methods.responses.power.measures import line_window, plateau
from atomdec.methods.study.budget import Budget
from atomdec.methods.study.changes import Change, FlipTest, channel_weights, interpolation
from atomdec.methods.study.cohort import Cohort
from atomdec.methods.study.reduction import STEPS_PER_CYCLE
from atomdec.stats.permutation import with_share

# In steps of the spectra: just outside a line's main lobe, and well outside it.
_NEAR, _FAR = np.r_[-4, 4], np.r_[-14:-5, 6:15]

# So many lines that are background are set aside before the search gives up.
_MOST_BACKGROUND = 12

# A harmonic lies within so many cycles per span of a multiple of its fundamental, per order.
_HARMONIC_CYCLES = 0.5

# A line below another is the fundamental if it has this share of that one's height.
_FUNDAMENTAL_SHARE = 0.3


class Combs(NamedTuple):
    """The spectra of the subjects that have any, at common frequencies."""

    subjects: Array
    freqs: Array
    span: tuple[float, float]
    after: Array  # (subjects, events, channels, freqs)
    is_clear: Array  # (subjects, freqs): whether it was measured, and away from mains hum


def gather_spectra(cohort: Cohort) -> Combs | None:
    """None unless two subjects have trials that are long enough."""
    spectra = {n: own.spectra for n, own in enumerate(cohort.reductions) if own.spectra}
    if len(spectra) < 2:
        return None
    typical = sorted(spectra.values(), key=lambda own: np.ptp(own.span))[len(spectra) // 2]
    freqs = typical.freqs[typical.freqs < cohort.options.fmax]
    if len(freqs) <= STEPS_PER_CYCLE * LEAST_CYCLES + _FAR[-1]:
        return None
    after = np.empty((len(spectra), *cohort.means.shape[1:3], len(freqs)), np.float16)
    is_clear = np.empty((len(spectra), len(freqs)), bool)
    for place, (subject, own) in enumerate(spectra.items()):
        is_same = np.array_equal(own.freqs[: len(freqs)], freqs)
        logs = (
            own.after[..., : len(freqs)]
            if is_same
            else own.after @ interpolation(freqs, own.freqs).T
        )
        after[place], reduction = cohort.on_common_axes(subject, logs), cohort.reductions[subject]
        gaps = np.abs(freqs - reduction.hum[:, None]) * np.ptp(own.span)
        is_clear[place] = np.all(gaps > HUM_HALF_WIDTH + 3, axis=0) & (freqs < own.freqs[-1] + 1e-9)
    return Combs(np.array(list(spectra)), freqs, typical.span, after, is_clear)


def _one_sided(values: Array) -> float:
    """The p-value of Student's test that the mean is above zero."""
    from scipy.special import stdtr

    if len(values := values[np.isfinite(values)]) < 2:
        return 1.0
    error = values.std(ddof=1) / np.sqrt(len(values)) + 1e-30
    return float(stdtr(len(values) - 1, -values.mean() / error))


class _Line:
    def __init__(self, cohort: Cohort, combs: Combs, place: int) -> None:
        self._cohort, self._combs, self.place = cohort, combs, place
        self._shares = cohort.shares[combs.subjects]
        self._has = cohort.channels[combs.subjects] >= 0
        logs = combs.after[..., place + np.r_[0, _FAR]].astype(float)
        heights = np.einsum("sj,sjc->c", self._shares, logs[..., 0] - logs[..., 1:].mean(axis=-1))
        self.map = heights / self._has.sum(axis=0).clip(1)
        self.map /= np.abs(self.map).max() if self.map.max() <= 0 else self.map.max()
        weights = self._has * channel_weights(np.where(self.map.max() > 0, self.map, 1))
        self._weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
        #: (subjects, events, freqs)
        self.logs = np.array([w @ own for w, own in zip(self._weights, combs.after, strict=True)])
        self._pooled = np.tensordot(self._shares, self.logs, 2)
        self._far = self.logs[..., place + _FAR].mean(axis=-1)
        self.heights = np.where(self._shares > 0, self.logs[..., place] - self._far, np.nan)
        self.event = int(
            np.argmax(np.nansum(self.heights, 0) / np.maximum(np.sum(self._shares > 0, 0), 1))
        )

    @property
    def frequency(self) -> float:
        before, top, after = self._pooled[self.place - 1 : self.place + 2]
        shift = np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -1, 1)
        return float(self._combs.freqs[self.place] + shift * np.diff(self._combs.freqs[:2])[0])

    def at_its_peak(self) -> "_Line":
        """A strong line gives all near it almost the greatest z that the subjects allow."""
        near = np.clip(
            self.place + np.arange(_NEAR[0], _NEAR[1] + 1),
            _FAR[-1],
            len(self._combs.freqs) - _FAR[-1] - 1,
        )
        peak = near[np.argmax(self._pooled[near])]
        return self if peak == self.place else _Line(self._cohort, self._combs, int(peak))

    @property
    def excess(self) -> float:
        """The typical subject's power above the neighbours', as a multiple of theirs."""
        return float(np.expm1(np.nanmean(self.heights[:, self.event])))

    def is_narrow(self) -> bool:
        logs, far = self.logs[:, self.event], self._far[:, self.event]
        own = np.exp(np.mean(logs[:, self.place] - far)) - 1
        near = np.exp(np.mean(logs[:, self.place + _NEAR].T - far)) - 1
        return bool(near < MOST_SHOULDER * own)

    def _excess_before(self) -> Array:
        """(subjects,): the line's power in the baseline, less that beside it. NaN without one."""
        found, frequency = np.full(len(self._weights), np.nan), self.frequency
        for place, subject in enumerate(self._combs.subjects):
            own, rows = self._cohort.reductions[subject].spectra, self._cohort.channels[subject]
            if own is not None and own.before is not None:
                near = frequency + np.r_[0, -2, 2] / own.before_length
                logs = np.interp(near, own.freqs, self._weights[place] @ own.before[rows])
                found[place] = np.exp(logs[0]) - np.exp(logs[1:].mean())
        return found

    def _locking(self) -> Array:
        """(subjects,): the log of the mean's power over what trials of any phase would give it."""
        cohort, subjects = self._cohort, self._combs.subjects
        grid = cohort.grid
        span = (np.clip(self._combs.span, *grid.times[[0, -1]]) - grid.tmin) * grid.sfreq
        cycles = self.frequency + np.r_[0, _FAR] / STEPS_PER_CYCLE / np.ptp(self._combs.span)
        probes = np.exp(-2j * np.pi * np.outer(cycles, grid.times))
        probes *= line_window(tuple(span), len(grid.times))
        power = np.abs(cohort.means[subjects, self.event] @ probes.T) ** 2 + 1e-60
        logs = np.einsum("sc,scf->sf", self._weights, np.log(power))
        return np.asarray(logs[:, 0] - logs[:, 1:].mean(axis=1) - self.heights[:, self.event])

    def event_p_value(self) -> float:
        """For a line that is stronger than before the event or than in other events, or locked.

        One that is as strong before the event is background, whatever the conditions do.
        """
        own = np.exp(self.logs[:, self.event, self.place])
        after, before = 1 - np.exp(-self.heights[:, self.event]), self._excess_before() / own
        others = np.delete(self.heights, self.event, axis=1)
        count = np.isfinite(others).sum(axis=1)
        lead = self.heights[:, self.event] - np.nansum(others, 1) / np.where(count, count, np.nan)
        between = self.heights.shape[1] * _one_sided(lead)
        if np.sum(has_both := np.isfinite(after + before)) < 2:
            return min(between if count.any() else _one_sided(self._locking()), 1.0)
        if (left := before[has_both].mean() / after[has_both].mean()) >= 1:
            return 1.0
        rise = _one_sided(after - before) if LEAST_RISE * left < 1 else 1.0
        return float(min((1 + count.any()) * min(rise, between), 1.0))


def _without_harmonics(lines: list[tuple[Change, _Line]]) -> list[Change]:
    """Of two lines in a whole ratio that one event drives, the lower stays, unless it is weak."""
    dropped = set()
    for (low, (lower, own)), (high, (upper, other)) in itertools.permutations(enumerate(lines), 2):
        order = round(upper.frequency / lower.frequency)
        gap = abs(upper.frequency - order * lower.frequency) * np.ptp(lower.span)
        if order > 1 and own.event == other.event and gap < order * _HARMONIC_CYCLES:
            dropped.add(high if own.excess > _FUNDAMENTAL_SHARE * other.excess else low)
    return [change for place, (change, _) in enumerate(lines) if place not in dropped]


def find_lines(
    cohort: Cohort, combs: Combs, budget: Budget, n_threads: int
) -> tuple[list[Change], list[float]]:
    """The responses, and the frequencies of all lines that were found, background too."""
    options, length = budget.options, np.ptp(combs.span)
    places = np.arange(STEPS_PER_CYCLE * LEAST_CYCLES - 1, len(combs.freqs) - _FAR[-1])
    if not len(places := places[combs.freqs[places] >= options.fmin]):
        return [], []
    shares = cohort.shares[combs.subjects].astype(np.float32)
    is_clear, beside = combs.is_clear[:, places], places[:, None] + _FAR

    def values(channel: int) -> Array:
        logs = np.einsum("sj,sjf->sf", shares, combs.after[:, :, channel])
        return np.asarray((logs[:, places] - logs[:, beside].mean(axis=-1)) * is_clear)

    test, signs = FlipTest(values, combs.after.shape[2]), budget.signs(len(shares))
    # Flips leave out the common sign, so the null is two-sided though only a peak can be a line.
    null, scores = test.null(signs, np.ones(1), True, n_threads), test.z_values.max(axis=0)
    level, lines, freqs = budget.level(len(signs)), list[tuple[Change, _Line]](), list[float]()
    while len(lines) < options.max_atoms and len(freqs) - len(lines) < _MOST_BACKGROUND:
        best = int(np.argmax(scores))
        p_value, is_forced = budget.p_value(scores[best], null), len(lines) < options.min_atoms
        if scores[best] <= 0 or (p_value > level and not is_forced):
            break
        line = _Line(cohort, combs, int(places[best])).at_its_peak()
        scores[best] = scores[np.abs(places - line.place) <= _FAR[-1] // 2] = 0
        if not (line.is_narrow() or is_forced):
            continue
        freqs.append(frequency := line.frequency)
        p_value = max(p_value, float(with_share(line.event_p_value(), budget.share)))
        if p_value <= level or is_forced:
            band = frequency - 0.5 / length, frequency + 0.5 / length
            picture = line.logs.sum(axis=0) / np.maximum(np.sum(shares > 0, axis=0), 1)[:, None]
            where = combs.span, band, float(np.mean(combs.span)), frequency, length / 2
            lines.append((Change("steady", p_value, "", *where, line.map, picture), line))
    return _without_harmonics(lines), freqs


def remove_lines(waves: Array, times: Array, freqs: list[float], span: tuple[float, float]) -> None:
    """From (subjects, ..., times) waves, in place, so that no line comes back as evoked atoms."""
    for frequency in freqs:
        angles = 2 * np.pi * frequency * times
        carriers = np.array([np.cos(angles), np.sin(angles)])
        basis = np.vstack([carriers, carriers * plateau(times, *span)])
        filters = np.linalg.pinv(basis, 1e-3).astype(np.float32)
        for own in waves:
            own -= own @ filters @ basis.astype(np.float32)
