"""One induced change: its filter, its box, and its measures in each trial."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from atomdec._native import responses as native
from atomdec.core.types import Array
from atomdec.methods.responses.noise import waves_of
from atomdec.methods.responses.power import measures
from atomdec.methods.responses.power.atom import N_COLUMNS, PowerAtom, Setting
from atomdec.methods.responses.power.contrasts import Moments, PowerTest
from atomdec.methods.responses.power.filters import (
    Covariances,
    SpatialFilter,
    covariances_of,
    fit_filter,
)
from atomdec.methods.responses.power.pictures import change_picture
from atomdec.methods.responses.power.plane import Box, Plane, best_run, fit_box, region_of
from atomdec.methods.responses.power.rotation import unmix_pair
from atomdec.methods.responses.power.wavelets import RATIO, Wavelets
from atomdec.methods.responses.shapes import fft_length

# An evoked wave varies between trials, which looks like a rise. So a rise counts only beyond this
# many times the phase-locked power. That allows for amplitudes that vary by over 100%.
_LOCKED_ALLOWANCE = 1.5

# A rise is broadband if it spans this ratio, up to at least this frequency, where it still has this
# share of its size.
_BROAD_RATIO, _BROAD_HERTZ, _BROAD_SHARE = 2.0, 40.0, 0.6

# An atom's band is found with up to so many times the wavelets' resolution.
_FINER = 3


class _Spectrum(NamedTuple):
    omegas: Array
    active: Array
    reference: Array
    sigma: float  # of its window


@dataclass(frozen=True)
class Component:
    filter: SpatialFilter
    pooled: Array  # (rows, rows): the covariance that the filter was fitted under
    sign: float
    group: int
    box: Box
    region: Box  # with the flanks
    cells: Array  # (bands, slots): on held-out trials, a rise of power or a fall of its logarithm
    moments: Moments
    allowance: Array  # (groups, 1, boxes)
    p_value: float = 1.0

    @property
    def pattern(self) -> Array:
        return np.asarray(self.pooled @ self.filter.whole)

    @property
    def depth(self) -> float:
        """The size of the change in log power."""
        mean = max(float(self.cells[self.box].mean()), 0)
        return float(np.log1p(mean)) if self.sign > 0 else mean


class Components:
    """``locked`` holds the phase-locked (waves, rows, bins), and each group's weights on them."""

    def __init__(
        self, setting: Setting, plane: Plane, test: PowerTest, locked: tuple[Array, Array]
    ) -> None:
        self._setting, self._plane, self._test, self._locked = setting, plane, test, locked
        self._spectra, self._n_times = setting.rows.spectra, setting.n_times

    def allowance(self, through: Callable[[Array], Array], levels: Array) -> Array:
        """(groups, probes, bands, slots): the rise in log power that evoked waves can explain."""
        plane, (waves, weights), found = self._plane, self._locked, []
        probed = through(waves)
        for own, trials in zip(weights, self._test.groups, strict=True):
            power = plane.pooled(plane.wavelets.power(probed, own)) / levels[..., None]
            # Twice the noise that the conditions' means hold.
            noise = 2 * len(np.unique(self._setting.design.labels[trials])) / len(trials)
            found.append(np.log1p(_LOCKED_ALLOWANCE * np.maximum(power - noise, 0)).astype("f4"))
        return np.array(found)

    def _passband(self, box: Box) -> Array:
        return np.asarray(self._plane.passband(box.bands) * self._plane.wavelets.gains)

    def _covariances(self, box: Box, group: int) -> Covariances:
        from scipy.fft import next_fast_len

        setting, passband = self._setting, self._passband(box)
        top = np.flatnonzero(passband).max(initial=1) + 1
        times = measures.column_times(next_fast_len(int(1.2 * top), real=True), self._n_times)
        spans = self._plane.span(box), self._plane.reference(box)
        active, reference = (np.flatnonzero(measures.span_weights(times, own)) for own in spans)

        def sampler(spectra: Array) -> tuple[Array, Array]:
            waves = waves_of(spectra[..., :top] * passband[:top], len(times))
            return waves[..., active[0] : active[-1] + 1], waves[
                ..., reference[0] : reference[-1] + 1
            ]

        trials = self._test.groups[group]
        return covariances_of(sampler, self._spectra, trials, setting.weights, setting.folds)

    def _examined(
        self, filter: SpatialFilter, pooled: Array, sign: float, group: int, box: Box
    ) -> Component:
        plane, weights = self._plane, self._setting.weights
        spectra = filter.component(self._spectra, self._setting.folds)[:, None]
        levels = plane.wavelets.levels(plane.wavelets.power(spectra, weights / weights.sum()))
        allowance = self.allowance(lambda waves: filter.whole[None] @ waves, levels)
        logs = self._test.first_stage(spectra, levels)[group].reshape(plane.shape)
        cells = np.expm1(logs - allowance[group, 0]) if sign > 0 else -logs
        box, moments = fit_box(cells, box), self._test.moments([spectra], levels)
        region, by_box = region_of(cells, box), plane.box_means(allowance)
        return Component(filter, pooled, sign, group, box, region, cells, moments, by_box)

    def fit(
        self, start: Array, sign: float, group: int, box: Box, others: list[Component]
    ) -> Component:
        """The filter and the box are fitted in turn."""
        nulled = np.reshape([other.pattern for other in others], (-1, len(start)))
        for _ in range(2):
            covariances = self._covariances(box, group)
            filter = fit_filter(covariances, start, sign, nulled)
            found = self._examined(filter, covariances.pooled, sign, group, box)
            if box == (box := found.box):
                break
        return found

    def unmixed(self, found: list[Component]) -> list[Component]:
        """With those that change together turned into independent sources."""
        plane, noise, filters = self._plane, self._setting.noise, [own.filter for own in found]
        pairs = [
            (a, b)
            for b, second in enumerate(found)
            for a, first in enumerate(found[:b])
            if first.sign == second.sign and first.box.meets(second.box)
        ]
        for a, b in 3 * pairs:
            box = found[a].box.union(found[b].box)
            wavelets, (onset, offset) = plane.wavelets.only(box.bands), plane.span(box)
            times, reach = np.concatenate(wavelets.times), wavelets.bands["sigma"].max()
            is_inside = (times > onset - reach) & (times < offset + reach)
            both = np.array([filters[a].whole, filters[b].whole])
            spectra = (both.astype(np.float32) @ self._spectra).transpose(1, 0, 2)
            pair = np.array([wavelets.coefficients(own)[:, is_inside] for own in spectra])
            patterns = both @ (found[a].pooled + found[b].pooled)
            patterns = np.linalg.lstsq(patterns @ both.T, patterns, rcond=1e-9)[0]
            turn = unmix_pair(pair, patterns @ (noise.mixing / noise.scales[:, None]).T)
            held_out = np.tensordot(turn, [filters[a].held_out, filters[b].held_out], 1)
            filters[a], filters[b] = map(SpatialFilter, turn @ both, held_out)
        turned = list(found)
        for place in {place for pair in pairs for place in pair}:
            own = found[place]
            others = sorted({other for pair in pairs if place in pair for other in pair})
            filter = filters[place].aligned([filters[n] for n in others], own.pooled)
            again = self._examined(filter, own.pooled, own.sign, own.group, own.box)
            pooled = self._covariances(again.box, own.group).pooled
            turned[place] = replace(
                again, filter=filter.normalised(pooled), pooled=pooled, p_value=own.p_value
            )
        return turned

    def _spectrum(self, found: Component, spectra: Array, weights: Array) -> _Spectrum:
        """Welch's, in the box's span and in the baseline, and finer than the wavelets."""
        plane, box, n_times = self._plane, found.box, self._n_times
        spans, sigmas = (plane.span(box), plane.reference(box)), plane.wavelets.bands["sigma"]
        own = sigmas[plane.middle(box.bands)]
        sigma = float(np.clip(min(np.ptp(spans[0]) / 2, np.ptp(spans[1]) / 4), own, _FINER * own))
        low, high = plane.band(slice(max(box.bands.start - 1, 0), len(sigmas)))
        omegas = np.geomspace(low, high, 2 + int(_FINER * np.log(high / low) / np.log(RATIO)))
        n_fft = fft_length(2 * n_times / sigma)
        bands = np.array(
            [(sigma, omega, n_fft, 0, n_fft // 2 + 1) for omega in omegas], native.BAND
        )
        fine = Wavelets(bands, n_times, plane.wavelets.gains, self._setting.n_threads)
        power = fine.power(spectra[:, None], weights).reshape(len(omegas), -1) + 1e-30
        start, stop = spans[1][0] + sigma - own, spans[1][1] - sigma + own
        active, before = (
            measures.span_weights(fine.times[0], s) for s in (spans[0], (start, stop))
        )
        return _Spectrum(omegas, power @ active, power @ before, sigma)

    def _band(self, found: Component, spectrum: _Spectrum) -> tuple[slice, bool]:
        """The spectrum's best run, and whether that is a rise that is flat up to the top."""
        omegas, ratio = spectrum.omegas, spectrum.active / spectrum.reference
        profile = _size(ratio, found.sign)
        first, last = np.searchsorted(omegas, self._plane.band(found.box.bands))
        run = best_run(profile[: last + 1], slice(min(first, last - 1), last))
        is_broad = omegas[-1] > max(
            _BROAD_RATIO * omegas[run.start], self._setting.omega(_BROAD_HERTZ)
        )
        is_flat = profile[-_FINER:].mean() >= _BROAD_SHARE * profile[run].mean()
        return run, bool(found.sign > 0 and is_broad and is_flat)

    def _span(self, found: Component, ratio: Array, times: Array) -> tuple[float, float]:
        """The best run of the band's power, within a slot of the box's."""
        slots, plane = found.box.slots, self._plane
        wider = slice(max(slots.start - 1, 0), min(slots.stop + 1, plane.shape[1]))
        near = np.flatnonzero(
            measures.span_weights(times, plane.span(found.box._replace(slots=wider)))
        )
        profile = _size(ratio[near], found.sign)
        run, step = best_run(profile, slice(0, len(near))), times[1] - times[0]
        onset, offset = times[near[[run.start, run.stop - 1]]] + [-step / 2, step / 2]
        return max(onset, min(plane.edges[0], offset - step)), min(
            offset, max(plane.edges[-1], onset + step)
        )

    def measured(self, found: Component) -> PowerAtom:
        setting, plane, box, n_times = self._setting, self._plane, found.box, self._n_times
        spectra = found.filter.component(self._spectra, setting.folds)
        is_fitted = np.isin(np.arange(len(spectra)), self._test.groups[found.group])
        loudness = np.sum((spectra * self._passband(box)) ** 2, axis=1)
        spectrum = self._spectrum(found, spectra, setting.trial_weights(loudness) * is_fitted)
        run, is_broadband = self._band(found, spectrum)
        omegas = spectrum.omegas
        band = tuple(
            omegas[[run.start, run.stop - 1]] * (omegas[1] / omegas[0]) ** np.r_[-0.5, 0.5]
        )
        passband = plane.wavelets.gains * plane.wavelets.passband(band, (spectrum.sigma,) * 2)
        power, times = measures.envelopes(spectra, passband, n_times)
        before = measures.span_weights(times, plane.reference(box))
        reference, rough = power @ before, power @ measures.span_weights(times, plane.span(box))
        weights = setting.trial_weights(rough, reference)
        own = weights * is_fitted
        ratio = (own @ power + 1e-30) / (own @ reference + 1e-30)
        span = self._span(found, ratio, times)
        inside = measures.span_weights(times, span)
        active, change = power @ inside, found.sign * (ratio - 1) * (inside > 0)
        courses = setting.by_event(power, weights)
        courses = courses / (courses @ before + 1e-30)[:, None] - 1
        columns = measures.column_times(N_COLUMNS, n_times)
        picture = plane.wavelets.power(spectra[:, None], own)
        threshold = plane.contrasts.thresholds.mean()
        return PowerAtom(
            "induced",
            found.p_value,
            found.filter,
            np.vstack(found.filter) @ found.pooled,
            span,
            band,
            _centre(times, change) if change.max() > 0 else float(np.mean(span)),
            _centre(omegas[run], (found.sign * (spectrum.active - spectrum.reference))[run]),
            passband,
            active,
            reference,
            active * _relative_error(spectra, passband, own, np.ptp(span) / n_times),
            weights,
            np.array([np.interp(columns, times, course) for course in courses]),
            change_picture(plane, picture)[0],
            (lambda z: self._test.p_value(z / threshold, setting.share)) if found.group else None,
            is_broadband=is_broadband,
        )


def _size(ratio: Array, sign: float) -> Array:
    """A rise counts by its power, so a burst's flanks are left out; a fall by its logarithm."""
    return np.asarray(ratio - 1 if sign > 0 else -np.log(ratio))


def _centre(places: Array, change: Array) -> float:
    """The middle of the greatest part of a change."""
    weights = np.maximum(change / (change.max() or 1) - 0.3, 0) if change.max() > 0 else None
    return float(np.average(places, weights=weights))


def _relative_error(spectra: Array, passband: Array, weights: Array, share: float) -> float:
    """Of the power of Gaussian noise with this spectrum, over a share of the trial."""
    power = weights @ (spectra * passband) ** 2
    power = power / (power.max() or 1) + 1e-100
    n_free = 2 + share * power.sum() ** 2 / np.sum(power**2)
    return float(np.sqrt(2 / n_free))
