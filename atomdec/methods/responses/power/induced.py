"""Induced atoms: rises and falls of power from the baseline, which are not phase-locked.

The best box of any probe gives a component, which is then regressed out of all probes in its band.
It stays as a probe of its own, for what it does at other times.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.evoked import Evoked
from atomdec.methods.responses.power.atom import PowerAtom
from atomdec.methods.responses.power.components import Component, Components
from atomdec.methods.responses.power.contrasts import PowerTest
from atomdec.methods.responses.power.induced_measures import measure_change
from atomdec.methods.responses.power.pictures import channel_changes
from atomdec.methods.responses.power.plane import Box, Plane, baseline_spans
from atomdec.methods.responses.power.probes import Probes
from atomdec.methods.responses.power.wavelets import Wavelets, plan_bands, smooth_gains
from atomdec.methods.responses.setting import Setting
from atomdec.methods.responses.shapes import LOG_SIGMA, sharpened

# Slower changes are hard to tell from drift and from the evoked waves.
_LOWEST_HERTZ = 3.0

# On held-out trials, a fitted component must have this share of its probe's z.
_CONFIRMED = 0.6

# A widespread change shows weakly in many components. Those with less than this share of the
# strongest one's depth, which counts up to the second number, are taken as part of it. So one that
# doubles or halves the power always stands for itself.
_SHALLOW, _DEEPEST = 0.55, 1.25

# The jitter of an evoked wave, as a share of its width, that a rise is not mistaken for.
_JITTER = 0.5

# Of the best box's z: others above this are as good a start.
_AS_CLEAR = 0.9

# For each atom that is allowed, so many candidates are tried.
_TRIES = 2


class Induced(NamedTuple):
    atoms: list[PowerAtom]
    omegas: Array  # (bands,): those that were searched
    changes: Array  # (events, bands, columns)


def plan_plane(setting: Setting, baseline: slice, span: slice) -> Plane | None:
    """None if no wavelet fits into the baseline."""
    rows, options, n_times = setting.rows, setting.options, setting.n_times
    band = map(setting.omega, (options.fmin or _LOWEST_HERTZ, options.fmax))
    if not len(bands := plan_bands(n_times, baseline.stop - baseline.start, *band)):
        return None
    wavelets = Wavelets(bands, n_times, smooth_gains(rows.used), setting.n_threads)
    margins = wavelets.margins(wavelets.power(rows.spectra, setting.weights), len(rows.weights))
    fits = np.diff(baseline_spans(wavelets, margins, baseline))[:, 0] >= 0
    return Plane(wavelets.only(fits), margins[fits], baseline, span) if fits.any() else None


def _locked_waves(setting: Setting, evoked: Evoked) -> tuple[Array, Array]:
    """The conditions' means, and the evoked responses as a single trial has them."""
    labels, waves = setting.design.labels, setting.rows.centre
    counts = np.array([np.bincount(labels[own], minlength=len(waves)) for own in setting.groups])
    weights = counts / counts.sum(axis=1, keepdims=True)
    if (means := evoked.means) is not None:
        model = evoked.model
        sharp = replace(
            model, shapes=sharpened(model.shapes, _JITTER * np.exp(model.shapes[:, LOG_SIGMA]))
        )
        patterns = np.broadcast_to(model.patterns, (len(model.maps), len(waves)))
        waves = np.concatenate([waves, means.templates(sharp)])
        weights = np.hstack([weights, weights @ patterns.T**2])
    return waves.astype(np.float32), weights


@dataclass
class _Table:
    """The z of every box in some probes."""

    z_values: Array  # (groups, probes, boxes)
    sums: Array  # the same
    is_open: Array  # the same, and before that (2,) for falls and rises
    parent: Component | None = None


class _Candidate(NamedTuple):
    score: float
    table: _Table
    group: int
    probe: int
    box: int


class _Selection:
    def __init__(self, setting: Setting, plane: Plane, evoked: Evoked) -> None:
        self._setting, self._plane, weights = setting, plane, setting.weights
        self._probes = probes = Probes(setting.rows, setting.noise)
        self.test = PowerTest(
            plane.contrasts, setting.groups, setting.design.overlap, setting.n_threads
        )
        self.components = Components(setting, plane, self.test, _locked_waves(setting, evoked))
        power = [plane.wavelets.power(part, weights / weights.sum()) for part in probes]
        self._levels = plane.wavelets.levels(np.concatenate(power))
        self._allowance = plane.box_means(self.components.allowance(probes.of, self._levels))
        moments = self.test.moments(probes, self._levels)
        z_values = self.test.z_values(moments, self._allowance)
        self._tables = [_Table(z_values, moments.sums, np.ones((2, *z_values.shape), bool))]
        enough = self._best().score, setting.options.alpha * setting.share
        n_flips = setting.n_flips
        self.test.draw_null(probes, self._levels, moments, n_flips, enough, setting.rng)
        self.found: list[Component] = []

    def _best(self) -> _Candidate:
        found = []
        for table in self._tables:
            is_open = np.where(table.z_values > 0, table.is_open[1], table.is_open[0])
            scores = self.test.scores(table.z_values) * is_open
            group, probe, box = map(int, np.unravel_index(np.argmax(scores), scores.shape))
            found.append(_Candidate(float(scores[group, probe, box]), table, group, probe, box))
        return max(found, key=lambda candidate: candidate.score)

    def _close(
        self, table: _Table, sign: float, box: Box, probe: int | slice = slice(None)
    ) -> None:
        table.is_open[int(sign > 0), :, probe, self._plane.meeting(box)] = False

    def _keep(self, found: Component, is_new: bool) -> None:
        self.found.append(found)
        if not is_new:
            return
        passband, test = self._plane.passband(found.region.bands), self.test
        self._probes.remove(found.filter.whole, found.pattern, passband)
        moments = test.moments(self._probes, self._levels)
        self._tables[0].sums = moments.sums
        self._tables[0].z_values = test.z_values(moments, self._allowance)
        z_values = test.z_values(found.moments, found.allowance)
        in_band = self._plane.meeting(Box(found.region.bands, slice(0, self._plane.shape[1])))
        self._tables.append(
            _Table(z_values, found.moments.sums, np.tile(in_band, (2, len(z_values), 1, 1)), found)
        )
        self._close(self._tables[-1], found.sign, found.region)

    def _core(self, table: _Table, group: int, probe: int, place: int) -> int:
        """The box near this one where the change is greatest.

        A strong change gives every box around it nearly the greatest z that the trials allow.
        """
        z_values, plane = table.z_values[group, probe], self._plane
        is_near = plane.meeting(plane.boxes[place]) & (z_values / z_values[place] >= _AS_CLEAR)
        means = table.sums[group, probe] / len(self.test.groups[group])
        sizes = np.expm1(means) if z_values[place] > 0 else -means
        return int(np.argmax(np.where(is_near, sizes * np.sqrt(plane.areas), -np.inf)))

    def _fit_apart(self, start: Array, sign: float, group: int, box: Box) -> Component | None:
        """Blind to the earlier components whose regions it meets. None if none can be."""
        near = [own for own in self.found if own.sign == sign and own.region.meets(box)]
        while len(near) < self._probes.n_rows:
            found = self.components.fit(start, sign, group, box, near)
            met = [own for own in self.found if own.sign == sign and own.region.meets(found.box)]
            if not (new := [own for own in met if all(own is not other for other in near)]):
                return found
            near += new
        return None

    def step(self) -> bool:
        """Try the best candidate. False if the search is over."""
        setting, plane, (score, table, group, probe, place) = (
            self._setting,
            self._plane,
            self._best(),
        )
        p_value = max([self.test.p_value(score, setting.share)] + [f.p_value for f in self.found])
        is_forced = len(self.found) < setting.options.min_atoms
        if not score or (p_value > setting.options.alpha and not is_forced):
            return False
        self._close(
            table, float(np.sign(table.z_values[group, probe, place])), plane.boxes[place], probe
        )
        place = self._core(table, group, probe, place)
        z, box = table.z_values[group, probe, place], plane.boxes[place]
        sign, omega = float(np.sign(z)), plane.wavelets.bands["omega"][plane.middle(box.bands)]
        start = self._probes.filter(probe, int(omega * setting.n_times / np.pi))
        start = start if table.parent is None else table.parent.filter.whole
        if (found := self._fit_apart(start, sign, group, box)) is None:
            self._close(table, sign, box)
            return True
        found = replace(found, p_value=p_value)
        own_z = self.test.z_values(found.moments, found.allowance)[group, 0, place]
        if _is_shallow(found, self.found):
            for each in self._tables:
                self._close(each, sign, found.box)
        elif own_z / z >= _CONFIRMED or (is_forced and p_value > setting.options.alpha):
            self._close(table, sign, found.region, probe)
            self._keep(found, is_new=table.parent is None)
        elif any(own.sign == sign and own.box.meets(box) for own in self.found):
            # What an earlier component left behind shows in many probes.
            self._close(table, sign, box)
        return True


def _is_shallow(found: Component, others: list[Component]) -> bool:
    depths = [own.depth for own in others if own.sign == found.sign and own.region.meets(found.box)]
    return bool(depths) and found.depth < _SHALLOW * min(max(depths), _DEEPEST)


def select_induced(setting: Setting, plane: Plane, evoked: Evoked) -> Induced:
    """The rows must be centred on their conditions' means."""
    rows, omegas = setting.rows, plane.wavelets.bands["omega"]
    if np.all(
        np.einsum("nrk,nrk->r", rows.spectra, rows.spectra)
        <= rows.floor.T * rows.spectra[:, 0].size
    ):
        # Identical trials leave only rounding.
        return Induced([], omegas, 0 * channel_changes(setting, plane))
    selection, most = _Selection(setting, plane, evoked), setting.options.max_atoms
    for _ in range(_TRIES * most):
        setting.tick()
        if len(selection.found) == most or not selection.step():
            break
    found = selection.components.unmixed(selection.found)
    atoms = [
        measure_change(setting, plane, selection.test, own)
        for own in found
        if not _is_shallow(own, found)
    ]
    return Induced(atoms, omegas, channel_changes(setting, plane))
