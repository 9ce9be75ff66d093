"""One induced change: its spatial filter and its box."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import waves_of
from atomdec.methods.responses.power import measures
from atomdec.methods.responses.power.contrasts import Moments, PowerTest
from atomdec.methods.responses.power.filters import (
    Covariances,
    SpatialFilter,
    covariances_of,
    fit_filter,
)
from atomdec.methods.responses.power.plane import Box, Plane, fit_box, region_of
from atomdec.methods.responses.power.rotation import unmix_pair
from atomdec.methods.responses.setting import Setting

# An evoked wave varies between trials, which looks like a rise. So a rise counts only beyond this
# many times the phase-locked power. That allows for amplitudes that vary by over 100%.
_LOCKED_ALLOWANCE = 1.5

# So many trials are enough to part two sources.
_TRIALS_PER_TURN = 80

# A filter is not fitted again for a box that has this much in common with its own.
_SAME_BOX = 0.6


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
        inside = (np.flatnonzero(measures.span_weights(times, own)) for own in spans)
        active, reference = (slice(own[0], own[-1] + 1) for own in inside)

        def sampler(spectra: Array) -> tuple[Array, Array]:
            waves = waves_of(spectra[..., :top] * passband[:top], len(times))
            return waves[..., active], waves[..., reference]

        trials = self._test.groups[group]
        return covariances_of(sampler, self._spectra, trials, setting.weights, setting.folds)

    def _examined(
        self, filter: SpatialFilter, pooled: Array, sign: float, group: int, box: Box
    ) -> Component:
        plane, weights = self._plane, self._setting.weights
        spectra = filter.component(self._spectra, self._setting.folds)[:, None]
        levels = plane.wavelets.levels(plane.wavelets.power(spectra, weights / weights.sum()))
        allowance = self.allowance(lambda waves: filter.whole[None] @ waves, levels)
        logs = self._test.first_stage(spectra, levels)[group, 0].reshape(plane.shape)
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
            if found.box.shared(box) > _SAME_BOX:
                break
            box = found.box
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
            some = self._spectra[:: -(-len(self._spectra) // _TRIALS_PER_TURN)]
            spectra = (both.astype(np.float32) @ some).transpose(1, 0, 2)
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
