"""One narrow line: its filter, frequency and span, and whether the event brings it about."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import spectra_of, waves_of
from atomdec.methods.responses.power import measures
from atomdec.methods.responses.power.atom import N_COLUMNS, Harmonic, PowerAtom, Setting
from atomdec.methods.responses.power.filters import SpatialFilter, covariances_of, fit_filter

#: A shorter line is an evoked or an induced atom.
LEAST_CYCLES, LEAST_SECONDS = 15, 0.4

# A rhythm keeps its phase for some cycles too. So a line that is not phase-locked must last so
# many, and have no more than this share of its height at its shoulders. Real SSVEPs had up to 0.17
# there, and a very narrow mu rhythm 0.37. A phase-locked line may have twice as much.
_RHYTHM_CYCLES, _MOST_SHOULDER = 28, 0.25

# In cycles per span. The shoulders are at the window's first zeros.
_SHOULDERS, _NEIGHBOURS = np.array([-1.15, 1.15]), np.r_[-8.0:-1, 2:9]

# The onset and the offset are chosen among so many times.
_N_EDGES = 41

# A line's true onset and offset are seen through a window of so many cycles, where they are this
# many times the median of the noise.
_EDGE_CYCLES, _EDGE_THRESHOLD = 0.4, 10.0

# A line's course is smoothed with a Gaussian of this share of its span.
_SMOOTHING = 0.06

# A line is phase-locked below the first p-value. Above the second, it is as strong before the
# event, whatever the conditions do.
_LOCKED, _NO_RISE = 1e-3, 0.1

# Below this p-value, a line is fitted on the condition that has most of it.
_UNEVEN = 1e-3


def _one_sided(first: Array, second: Array | None = None) -> float:
    """The p-value of Student's or Welch's test that the first mean is the greater."""
    from scipy.special import stdtr

    samples = [first] if second is None else [first, -second]
    if min(map(len, samples)) < 2:
        return 1.0
    errors = np.array([own.var(ddof=1, dtype=float) / len(own) + 1e-30 for own in samples])
    n_free = errors.sum() ** 2 / np.sum(errors**2 / [len(own) - 1 for own in samples])
    return float(stdtr(n_free, -sum(own.mean() for own in samples) / np.sqrt(errors.sum())))


@dataclass(frozen=True)
class Line:
    setting: Setting
    trials: Array  # those that it was found in
    omega: float
    span: tuple[float, float]
    filter: SpatialFilter
    pooled: Array

    @classmethod
    def fit(
        cls,
        setting: Setting,
        start: Array,
        trials: Array,
        omega: float,
        span: tuple[float, float],
        limits: slice,
    ) -> "Line":
        line = cls(setting, trials, omega, span, SpatialFilter(start, start[None]), np.empty(0))
        for _ in range(2):
            line = line._with_frequency().at(None)._with_span(limits)
        return line._with_frequency()

    def _filters(self, omegas: Array, span: tuple[float, float] | None = None) -> Array:
        sizes = self.setting.n_times, len(self.setting.rows.used)
        return measures.line_filters(omegas, span or self.span, *sizes)

    def _beside(self, omega: float, cycles: Array) -> Array:
        """Frequencies so many cycles per span away, where the spectra have any."""
        used, omegas = self.setting.rows.used, omega + 2 * np.pi * cycles / np.ptp(self.span)
        bins = np.round(omegas * self.setting.n_times / np.pi).astype(int)
        is_used = np.r_[used, False][np.clip(bins, 0, len(used))]
        return np.asarray(omegas[is_used] if is_used.any() else omegas)

    def at(self, omega: float | None) -> "Line":
        """With the filter fitted again, at this frequency or at the present one."""
        setting, omega = self.setting, omega or self.omega
        filters = self._filters(np.r_[omega, self._beside(omega, _NEIGHBOURS)])
        columns = np.ascontiguousarray(filters.T).view(np.float32)

        def sampler(spectra: Array) -> tuple[Array, Array]:
            products = spectra @ columns
            return products[..., :2], products[..., 2:]

        parts = setting.rows.spectra, self.trials, setting.weights, setting.folds
        covariances, start = covariances_of(sampler, *parts), self.filter.whole
        filter = fit_filter(covariances, start, 1, np.empty((0, len(start))))
        return replace(self, omega=omega, filter=filter, pooled=covariances.pooled)

    def _fitted_spectra(self) -> Array:
        """The trials of the fit through the whole filter, with the loud ones turned down."""
        spectra = (self.filter.whole.astype(np.float32) @ self.setting.rows.spectra)[self.trials]
        near = self._filters(np.r_[self.omega, self._beside(self.omega, _NEIGHBOURS)])
        loudness = np.sum(np.abs(spectra @ near.T) ** 2, axis=1) + 1e-30
        return np.asarray(spectra * np.sqrt(np.minimum(np.median(loudness) / loudness, 1))[:, None])

    def _with_frequency(self) -> "Line":
        omegas = self.omega + 2 * np.pi * np.linspace(-1, 1, 21) / np.ptp(self.span)
        power = np.sum(np.abs(self._fitted_spectra() @ self._filters(omegas).T) ** 2, axis=0)
        best = int(np.clip(np.argmax(power), 1, len(omegas) - 2))
        before, top, after = power[best - 1 : best + 2]
        shift = np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -1, 1)
        return replace(self, omega=float(omegas[best] + shift * (omegas[1] - omegas[0])))

    def _passband(self, sigma: float, omega: float | None = None) -> Array:
        omegas = np.pi * np.arange(len(self.setting.rows.used)) / self.setting.n_times
        gains = np.exp(-0.5 * ((omegas - (omega or self.omega)) * sigma) ** 2)
        return np.asarray(gains * (gains > 1e-3) * (omegas > 0), np.float32)

    def _with_span(self, limits: slice) -> "Line":
        """The span in which a sinusoid explains the most, beyond what noise would give."""
        n_times, edges = self.setting.n_times, np.linspace(limits.start, limits.stop, _N_EDGES)
        edges = np.unique(edges.round().astype(int))
        spectra = self._fitted_spectra() * self._passband(
            max(4 / self.omega, np.diff(edges).mean() / 2)
        )
        turned = waves_of(spectra, n_times) * np.exp(-1j * self.omega * np.arange(n_times)).astype(
            "c8"
        )
        parts = np.add.reduceat(turned[:, : edges[-1]], edges[:-1], axis=1)
        sums = np.cumsum(np.c_[np.zeros(len(parts)), parts], axis=1)
        products = (sums.conj().T @ sums).real
        lengths = edges - edges[:, None]
        squares = np.diag(products) + np.diag(products)[:, None] - 2 * products
        gains = np.where(lengths > 2, squares / np.maximum(lengths, 1), -1)
        onset, offset = np.unravel_index(np.argmax(gains), gains.shape)
        return replace(self, span=(edges[onset] - 0.5, edges[offset] - 0.5))

    @cached_property
    def _spectra(self) -> Array:
        return self.filter.component(self.setting.rows.spectra, self.setting.folds)

    def _power(self, omegas: Array, span: tuple[float, float] | None = None) -> Array:
        """(trials,): the mean over these frequencies."""
        products = self._spectra @ self._filters(omegas, span).T
        return np.asarray(np.mean(np.abs(products) ** 2, axis=1, dtype=float) / 2 + 1e-30)

    def _coefficients(self, order: float = 1) -> tuple[Array, Array]:
        """Each trial's complex amplitude at a multiple of the frequency, and the power beside it."""
        omega = order * self.omega
        coefficients = (self._spectra @ self._filters(np.r_[omega])[0]).astype(complex)
        return coefficients, self._power(self._beside(omega, _NEIGHBOURS))

    def _harmonic(self, order: float, weights: Array) -> Harmonic:
        """Its wave is a plateau, with the slopes that the trials show beyond their noise."""
        (coefficients, reference), omega = self._coefficients(order), order * self.omega
        n_times, times = self.setting.n_times, np.arange(self.setting.n_times)
        envelope, carrier = (
            measures.plateau(times, *self.span),
            np.exp(1j * omega * (times - np.mean(self.span))),
        )
        shares = weights * coefficients.conj() / (weights @ np.abs(coefficients) ** 2 + 1e-300)
        own = spectra_of(envelope * carrier, self._spectra.shape[1])
        left = shares @ self._spectra - (own + shares @ coefficients.conj() * own.conj()) / 2
        passband = self._passband(_EDGE_CYCLES * 2 * np.pi / omega, omega)
        cosine, sine = measures.analytic(left * passband, n_times)
        extra = np.real((cosine + 1j * sine) * carrier.conj())
        extra *= np.maximum(1 - _EDGE_THRESHOLD * np.median(extra**2) / (extra**2 + 1e-300), 0)
        # It only fades toward the ends, so that a transient beside the line is left alone.
        inside = np.interp([0.2, 0.8], [0, 1], self.span).astype(int)
        envelope = np.clip(envelope + extra, 0, 1)
        envelope[inside[0] : inside[1]] = 1
        for flank in (envelope[inside[0] :: -1], envelope[inside[1] :]):
            np.minimum.accumulate(flank, out=flank)
        return Harmonic(order, coefficients, reference, envelope * carrier)

    def _locking_p_value(self) -> float:
        """Rayleigh's test, with Zar's approximation."""
        n, phases = len(self.trials), np.angle(self._coefficients()[0][self.trials])
        length = np.abs(np.exp(1j * phases).sum())
        return float(np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - length**2)) - 1 - 2 * n))

    @property
    def height(self) -> float:
        """The typical power above the neighbours'."""
        coefficients, reference = self._coefficients()
        return float(
            np.median((np.abs(coefficients) ** 2 / 2 / reference)[self.trials]) - np.log(2)
        )

    def is_narrow(self) -> bool:
        """Whether it is a line, and not a rhythm or a burst."""
        length = np.ptp(self.span)
        n_cycles = self.omega * length / (2 * np.pi)
        if n_cycles < LEAST_CYCLES or length < LEAST_SECONDS * self.setting.sfreq:
            return False
        sets = (
            np.r_[self.omega],
            self._beside(self.omega, _SHOULDERS),
            self._beside(self.omega, _NEIGHBOURS),
        )
        powers = [self._power(omegas) for omegas in sets]
        own, near, far = (
            np.array(powers)[:, self.trials] @ self.setting.trial_weights(*powers)[self.trials]
        )
        if self._locking_p_value() < _LOCKED:
            return bool(near - far < 2 * _MOST_SHOULDER * (own - far))
        return bool(near - far < _MOST_SHOULDER * (own - far) and n_cycles >= _RHYTHM_CYCLES)

    @cached_property
    def _differences(self) -> Array:
        """Each condition's p-value for a higher line than the other trials have."""
        coefficients, reference = self._coefficients()
        heights, (everyone, *conditions) = (
            np.log1p(np.abs(coefficients) ** 2 / 2 / reference),
            self.setting.groups,
        )
        return np.array(
            [_one_sided(heights[own], heights[np.setdiff1d(everyone, own)]) for own in conditions]
        )

    def own_condition(self) -> int:
        """The place among the groups of a condition that has more of the line than the rest, or 0."""
        is_uneven = self._differences.min(initial=1) < _UNEVEN
        return 1 + int(np.argmin(self._differences)) if is_uneven else 0

    def event_p_value(self, baseline: slice | None) -> float:
        """For a line that is stronger than before the event, or than in the other conditions.

        With neither to compare with, only a phase that follows the event can show it.
        """
        found, own = [], np.r_[self.omega]
        if baseline is not None:
            # Spans of one length, since a line's power against the noise grows with that.
            length = min(baseline.stop - baseline.start, np.ptp(self.span))
            logs = []
            for start, stop in (self.span, (baseline.start - 0.5, baseline.stop - 0.5)):
                starts = np.linspace(start, stop - length, min(round((stop - start) / length), 8))
                logs.append([self._power(own, (first, first + length)) for first in starts])
            floor = np.median(logs[1])
            after, before = (np.log(np.add(side, floor)).mean(axis=0) for side in logs)
            found.append(_one_sided((after - before)[self.trials]))
            if found[0] > _NO_RISE:
                return found[0]
        if len(self._differences):
            found.append(len(self._differences) * self._differences.min())
        if baseline is None and not found:
            found.append(self._locking_p_value())
        return min(1.0, min(found) * (1 + (baseline is not None and len(found) > 1)))

    def measured(
        self, p_value: float, orders: list[float], search: Callable[[float], float] | None
    ) -> PowerAtom:
        setting, n_times, length = self.setting, self.setting.n_times, np.ptp(self.span)
        coefficients, reference = self._coefficients()
        active = np.abs(coefficients) ** 2 / 2
        weights = setting.trial_weights(active, reference)
        own = weights * np.isin(np.arange(len(weights)), self.trials)
        noise = setting.by_event(reference, weights)[:, None] + 1e-30

        # A short window lets in more noise than the whole span does, and that is taken off.
        passband = self._passband(_SMOOTHING * length)
        power, times = measures.envelopes(self._spectra, passband, n_times)
        whole = np.sum(np.abs(self._filters(np.r_[self.omega])) ** 2) / 2
        courses = setting.by_event(power, weights) / noise - np.sum(passband**2) / n_times / whole
        columns, half_width = measures.column_times(N_COLUMNS, n_times), np.pi / length
        return PowerAtom(
            "steady",
            p_value,
            self.filter,
            np.vstack(self.filter) @ self.pooled,
            self.span,
            (self.omega - half_width, self.omega + half_width),
            float(np.mean(self.span)),
            self.omega,
            passband,
            active,
            reference,
            np.sqrt(reference * (reference + 2 * np.maximum(active - reference, 0))),
            weights,
            np.array([np.interp(columns, times, course) for course in courses]),
            self._spectrum(own / own.sum()),
            search,
            tuple(self._harmonic(order, own) for order in orders),
        )

    def _spectrum(self, weights: Array) -> Array:
        """(bins,): the mean power in the span, on the scale of a line's."""
        import scipy.fft

        n_times, n_bins = self.setting.n_times, self._spectra.shape[1]
        window = measures.line_window(self.span, n_times).astype(np.float32)
        spectra = scipy.fft.rfft(waves_of(self._spectra, n_times) * window, 2 * n_times)
        return np.asarray(weights @ np.abs(spectra[:, :n_bins]) ** 2 / 2)
