"""Steady atoms: narrow lines that last, such as SSVEP and ASSR, phase-locked or not.

The search tests each frequency's log power against its neighbours'. A line that it finds is a
response only if the event is shown to bring it about.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from atomdec._native import responses as native
from atomdec.core.types import Array
from atomdec.methods.responses.power.atom import PowerAtom
from atomdec.methods.responses.power.contrasts import Contrasts, PowerTest
from atomdec.methods.responses.power.line_tests import (
    LEAST_CYCLES,
    LEAST_SECONDS,
    event_p_value,
    is_narrow,
    own_condition,
)
from atomdec.methods.responses.power.lines import Line
from atomdec.methods.responses.power.probes import Probes
from atomdec.methods.responses.power.steady_measures import measure_line
from atomdec.methods.responses.power.wavelets import Wavelets
from atomdec.methods.responses.setting import Setting
from atomdec.stats.permutation import with_share

# The parts of the time after the event that are searched, and the widths of a wavelet in each.
_PARTS, _WIDTHS = ((0, 1), (0, 0.55), (0.45, 1)), 4.5

# In deviations of the wavelet's spectrum, which is also the step between frequencies.
_NEIGHBOURS = np.array([3, 4, 5, 6])

# All probes vary alike about their own neighbours, so the common variance can count for much.
_COMMON_BLOCKS = 30

# Minus the log of the chance of one frequency.
_SURPRISE = 9.0

# A harmonic is there if some probe has it at this p-value. One below the line that was found is the
# fundamental if it also has this share of that line's height.
_HARMONIC_LEVEL, _FUNDAMENTAL_SHARE, _MOST_HARMONICS = 0.005, 0.3, 6

# So many lines that are background are set aside before the search gives up.
_MOST_BACKGROUND = 12


class Comb(NamedTuple):
    """The frequencies that are tested, in each part of the span."""

    wavelets: Wavelets
    contrasts: Contrasts
    tested: Array  # (contrasts,): each one's band
    spans: Array  # (bands, 2)


def _part_bands(start: float, stop: float, n_times: int, top: float) -> Array:
    sigma, middle = (stop - start) / _WIDTHS, (start + stop + 1) / 2
    # The shortest transform that has a time near the middle.
    for n_fft in (4 * odd << shift for shift in range(12) for odd in (2, 3)):
        first = round(middle * n_fft / (2 * n_times))
        if abs(first * 2 * n_times / n_fft - middle) < sigma / 5:
            break
    omegas = np.arange(1, int(top * sigma) - 1) / sigma
    return np.array([(sigma, omega, n_fft, first, 1) for omega in omegas], native.BAND)


def plan_comb(setting: Setting, span: slice) -> Comb | None:
    """None if the span is too short to tell a line from a rhythm."""
    from scipy import sparse

    rows, options, n_times = setting.rows, setting.options, setting.n_times
    gaps = np.pi / n_times * np.flatnonzero(~rows.used)[1:]
    parts, spans, own, beside = [], list[tuple[float, float]](), [], []
    for start, stop in span.start + np.multiply(_PARTS, span.stop - 1 - span.start):
        if stop - start < LEAST_SECONDS * setting.sfreq:
            continue
        bands = _part_bands(start, stop, n_times, setting.omega(options.fmax))
        distances = np.abs(bands["omega"][:, None] - gaps).min(axis=1, initial=np.inf)
        usable = np.flatnonzero(distances * bands["sigma"] > 2)
        lowest = max(2 * np.pi * LEAST_CYCLES / (stop - start), setting.omega(options.fmin))
        places = np.arange(_NEIGHBOURS[-1], len(usable) - _NEIGHBOURS[-1])
        places = places[bands["omega"][usable[places]] >= lowest]
        own.append(len(spans) + usable[places])
        beside.append(len(spans) + usable[places[:, None] + np.r_[_NEIGHBOURS, -_NEIGHBOURS]])
        parts.append(bands)
        spans += [(start, stop)] * len(bands)
    if not sum(map(len, own)):
        return None
    columns = np.c_[np.concatenate(own), np.concatenate(beside)]
    weights = np.r_[1, np.full(2 * len(_NEIGHBOURS), -0.5 / len(_NEIGHBOURS))]
    lines = np.arange(len(columns)).repeat(len(weights))
    entries = np.tile(weights, len(columns)), (lines, columns.ravel())
    stage = sparse.csr_array(entries, (len(columns), len(spans)))
    wavelets = Wavelets(np.concatenate(parts), n_times, rows.used.astype("f4"), setting.n_threads)
    thresholds = np.full(len(columns), math.sqrt(2 * _SURPRISE), np.float32)
    contrasts = Contrasts(
        wavelets.dictionary, wavelets.gains, [stage], thresholds, False, _COMMON_BLOCKS
    )
    return Comb(wavelets, contrasts, columns[:, 0], np.array(spans))


def _levels(setting: Setting, comb: Comb, probes: Probes) -> Array:
    """(probes, bands): the power, smoothed so that no line is left in it."""
    from scipy.ndimage import gaussian_filter1d, median_filter

    weights = setting.weights / setting.weights.sum()
    power = np.concatenate([comb.wavelets.power(part, weights) for part in probes])
    logs = np.log(power + 1e-9 * power.max(axis=1, keepdims=True) + 1e-25)
    starts = np.flatnonzero(np.diff(comb.wavelets.bands["omega"]) < 0) + 1
    smooth = [
        gaussian_filter1d(median_filter(part, (1, 13), mode="nearest"), 4, mode="nearest")
        for part in np.split(logs, starts, axis=1)
    ]
    return np.asarray(np.exp(np.hstack(smooth)))


class _Selection:
    def __init__(self, setting: Setting, comb: Comb, span: slice, baseline: slice | None) -> None:
        self._setting, self._comb, self._span, self._baseline = setting, comb, span, baseline
        self._probes = probes = Probes(setting.rows, setting.noise)
        self._test = PowerTest(
            comb.contrasts, setting.groups, setting.design.overlap, setting.n_threads
        )
        levels = _levels(setting, comb, probes)
        moments = self._test.moments(probes, levels)
        z_values = self._test.z_values(moments)
        self._least_z = -NormalDist().inv_cdf(_HARMONIC_LEVEL / len(probes))
        self._best_probes, self._z = z_values.argmax(axis=1), z_values.max(axis=1)
        self._is_open, self._bands = np.ones(self._z.shape, bool), comb.wavelets.bands[comb.tested]
        enough = self._test.scores(self._z).max(), setting.options.alpha * setting.share
        n_flips = setting.n_flips
        self._test.draw_null(probes, levels, moments, n_flips, enough, setting.rng)

    def _near(self, omega: float, deviations: float) -> Array:
        return np.asarray(np.abs(self._bands["omega"] - omega) * self._bands["sigma"] <= deviations)

    def _z_at(self, omega: float, place: int) -> Array:
        """(groups,): the best probe's, in the same part of the span as ``place``."""
        spans = self._comb.spans[self._comb.tested]
        is_near = self._near(omega, 0.6) & np.all(spans == spans[place], axis=1)
        return np.asarray(self._z[:, is_near].max(axis=1, initial=0))

    def _orders(self, line: Line, group: int, place: int) -> tuple[float, list[float]]:
        """The fundamental of a line that was found, and the orders that are there."""

        def is_there(omega: float) -> bool:
            return bool(self._z_at(omega, place)[group] > self._least_z)

        lower = (n for n in (3, 2) if is_there(line.omega / n))
        least = _FUNDAMENTAL_SHARE * line.height
        divisor = next((n for n in lower if line.at(line.omega / n).height > least), 1)
        omega, orders = line.omega / divisor, [*range(2, _MOST_HARMONICS + 1), 0.5]
        return omega, [1, *(n for n in orders if n == divisor or is_there(n * omega))]

    def step(self, found: list[PowerAtom]) -> PowerAtom | None:
        """The best line, whatever its p-value. None if that cannot be wanted."""
        setting, test, options = self._setting, self._test, self._setting.options
        scores = test.scores(self._z) * self._is_open
        group, place = map(int, np.unravel_index(np.argmax(scores), scores.shape))
        p_value = test.p_value(scores[group, place], setting.share)
        if scores.max() <= 0 or (p_value > options.alpha and len(found) >= options.min_atoms):
            return None
        band, trials = self._bands[place], setting.groups[group]
        start = self._probes.filter(
            self._best_probes[group, place], int(band["omega"] * setting.n_times / np.pi)
        )
        part = tuple(self._comb.spans[self._comb.tested[place]])
        line = Line.fit(setting, start, trials, band["omega"], part, self._span)
        if not group and (own := own_condition(line)):
            group = own
            line = Line.fit(
                setting, line.filter.whole, setting.groups[own], line.omega, part, self._span
            )
        fundamental, orders = self._orders(line, group, place)
        is_there = self._z_at(line.omega, place) > self._least_z
        is_there[[0, group]] = True
        self._is_open[is_there] &= ~self._near(band["omega"], 2)
        cause = event_p_value(line, self._baseline) if is_narrow(line) else 1.0
        p_value = max(p_value, float(with_share(cause, setting.share)))
        for order in orders if p_value <= options.alpha else [line.omega / fundamental]:
            self._is_open[is_there] &= ~self._near(order * fundamental, _NEIGHBOURS[-1])
        line = line if fundamental == line.omega else line.at(fundamental)
        threshold = self._comb.contrasts.thresholds[0]
        search = (lambda z: test.p_value(z / threshold, setting.share)) if group else None
        return measure_line(line, p_value, orders, search)


def select_steady(
    setting: Setting, comb: Comb, span: slice, baseline: slice | None
) -> list[PowerAtom]:
    """The rows must be centred on zero."""
    selection, options = _Selection(setting, comb, span, baseline), setting.options
    found, n_significant = list[PowerAtom](), 0
    while n_significant < options.max_atoms and len(found) - n_significant < max(
        _MOST_BACKGROUND, options.min_atoms
    ):
        setting.tick()
        if (atom := selection.step(found)) is None:
            break
        found.append(atom)
        n_significant += atom.p_value <= options.alpha
    return sorted(found, key=lambda atom: atom.p_value)
