"""Adds an atom to a component's mixed model, and chooses among the ways to do so."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from atomdec.core.filters import filtered
from atomdec.core.types import Array
from atomdec.gabor import mixed
from atomdec.gabor.atom import (
    MAX_OVERSIZE,
    MIN_XI,
    Shape,
    dual,
    narrowest,
    orthonormal,
    sample_pair,
)
from atomdec.gabor.mixed import ACROSS, ALONG, CENTRE, OMEGA, WIDTH, Bounds, Fit, Model
from atomdec.gabor.single_trials import Frame, spectra_of

# Up to this xi an atom is a wave that moves as a whole. Above, its phase is free of its envelope.
_MAX_RIDING_XI = 2.5

# Left free, a weak response would widen into the ongoing rhythm at its frequency. A slow wave gets
# more room, up to the riding xi, because the whitening made it look narrow.
_WIDENING = (1.6, 3.0)

# Atoms nearer than this, in their joint deviations, overlap. Half an atom is this share as wide.
_OVERLAP, _HALF = 2.6, 0.6

# An atom that the refit moves to a lower cosine with its former self has become another.
_SAME = 0.6

# Atoms that hold this many times the energy of their sum only cancel each other.
_MAX_CANCELLING = 2.5

# A slow wave is a plain Gaussian if that fits within chance, or within this share of its energy.
_GAUSSIAN_XI, _CHANCE, _NEGLIGIBLE = 0.7, 6.0, 0.003

# An atom nearer to an end than this many deviations may have only one of its lobes in the trial.
_WHOLE = 2.0

# A fit is unfinished if one more step would move an atom by this many of its deviations, and by
# more than chance. A parameter this near to a bound, in the same units, is held there.
_LONG_STEP, _AT_BOUND = 0.25, 0.02

# The compiled fit stops after 30 steps. An unfinished one gets so many more rounds of them.
_MORE_ROUNDS = 3


def _main_lobe(shape: Shape, phase: float, n_times: int) -> tuple[float, Shape]:
    """The height and shape of a Gaussian like a slow wave's greatest lobe in the trial."""
    xi, (first, last) = shape.omega * shape.sigma, (np.array([0, n_times - 1]) - shape.centre)
    lags = np.linspace(max(-2, first / shape.sigma), min(2, last / shape.sigma), 81)
    wave = np.exp(-0.5 * lags**2) * np.cos(xi * lags + phase)
    peak = np.argmax(np.abs(wave))
    curvature = 1 + xi**2 + min(lags[peak] ** 2, 1)
    centre = shape.centre + lags[peak] * shape.sigma
    return wave[peak], Shape(centre, 0.0, shape.sigma / math.sqrt(curvature))


def _distances(model: Model, shape: Shape) -> Array:
    centres, omegas, widths = model.means[:, CENTRE:].T
    spans, bands = np.hypot(np.exp(widths), shape.sigma), np.hypot(np.exp(-widths), 1 / shape.sigma)
    return np.asarray(np.hypot((centres - shape.centre) / spans, (omegas - shape.omega) / bands))


def _reordered(fit: Fit, atoms: Array) -> Fit:
    names = ("means", "phases", "spreads", "rides")
    chosen = {name: getattr(fit.model, name)[atoms] for name in names}
    return Fit(replace(fit.model, **chosen), fit.trials[:, atoms])


class Refitter:
    """Fits atoms to one component's (trials, bins) spectra, which have passed through ``gains``.

    ``found`` holds the atoms as the search found them.
    """

    def __init__(self, spectra: Array, gains: Array, bounds: Bounds, found: list[Shape]) -> None:
        self._spectra, self._gains, self._bounds = spectra, gains, bounds
        self._n_trials, self._n_times = spectra.shape
        self._newest = found[-1]
        _, omegas, sigmas = np.transpose(found)
        room = np.clip(_MAX_RIDING_XI / np.maximum(omegas * sigmas, MIN_XI), *_WIDENING)
        self._thinnest = math.log(narrowest(bounds.band[1]))
        self._widest = np.log(np.minimum(room * sigmas, self._n_times / 2))

    def add(self, fit: Fit | None, residual: Array) -> Fit | None:
        """All atoms refitted with the newest, or None if that cannot be told from the rest.

        ``fit`` is of the others, and ``residual`` holds the spectra that they leave.
        """
        shape = self._newest
        at_nyquist = (np.pi - shape.omega) * shape.sigma < MIN_XI
        if at_nyquist or self._thinnest > self._widest[-1]:
            return None
        splits = []
        if fit is not None:
            widest = self._widest
            widest[:-1] = np.maximum(widest[:-1], fit.model.means[:, WIDTH])
            distances = _distances(fit.model, shape)
            if distances.min() < _OVERLAP:
                under = int(np.argmin(distances))
                widest[-1] = widest[[under, -1]].max()
                splits.append(self._split(fit, under, residual))
        starts = [self._start(fit, shape, residual), *splits]
        rivals = [self._converge(start) for start in starts]
        rivals = [rival for rival in rivals if self._distinct(rival) and self._stayed(rival, fit)]
        if len(rivals) == 2:
            first, second = mixed.deviances(rivals, self._spectra, self._gains)
            return rivals[1] if second < first - _CHANCE else rivals[0]
        return rivals[0] if rivals else None

    def _converge(self, start: Fit) -> Fit:
        return mixed.converge(start, self._spectra, self._gains, self._widest)

    def _split(self, fit: Fit, atom: int, residual: Array) -> Fit:
        """An atom's two halves, in place of it and the newest.

        Two close waves are first found as one, and the next atom only mends that one.
        """
        *_, centre, omega, width = fit.model.means[atom]
        sigma, n_atoms = math.exp(width), len(fit.model.means)
        residual = residual + self._waves(fit)[:, atom]
        start = _reordered(fit, np.delete(np.arange(n_atoms), atom))
        for side in (-1, 1):
            half = Shape(np.clip(centre + side * sigma, 0, self._n_times - 1), omega, _HALF * sigma)
            start = self._start(start, half, residual)
            residual = residual - self._waves(start)[:, -1]
        sizes = np.abs(mixed.coefficients(start.trials[:, -2:])).mean(axis=0)
        weaker, stronger = n_atoms - 1 + np.argsort(sizes)
        order = np.insert([*range(n_atoms - 1), weaker], atom, stronger)
        return _reordered(start, order)

    def _waves(self, fit: Fit) -> Array:
        """(trials, atoms, bins): the filtered spectra."""
        rows = mixed.derivatives(fit.model, fit.trials, self._gains)[:, :, :CENTRE]
        scaled = (fit.trials[..., None, :CENTRE] @ rows)[:, :, 0]
        waves = np.zeros((*fit.trials.shape[:2], self._n_times))
        waves[..., : rows.shape[-1]] = scaled * fit.model.noise
        return waves

    def _stayed(self, fit: Fit, before: Fit | None) -> bool:
        """Whether each atom is still the one that was tested. The newest may be part of another."""

        def spans(fit: Fit) -> list[Array]:
            shapes = (Shape(c, o, math.exp(w)) for *_, c, o, w in fit.model.means)
            pairs = (sample_pair(shape, self._n_times) for shape in shapes)
            return [orthonormal(filtered(pair, self._gains)) for pair in pairs]

        olds = spans(before) if before else []
        olds.append(orthonormal(sample_pair(self._newest, self._n_times)))
        cosines = np.array([[np.linalg.norm(new @ old.T, 2) for old in olds] for new in spans(fit)])
        return bool(np.all(np.append(np.diag(cosines)[:-1], cosines[-1].max()) > _SAME))

    def _distinct(self, fit: Fit) -> bool:
        n_bins = len(fit.model.noise)
        waves = self._waves(fit)[..., :n_bins] / fit.model.noise
        return bool(np.sum(waves**2) < _MAX_CANCELLING * np.sum(waves.sum(axis=1) ** 2))

    def finished(self, fit: Fit, before: Fit | None, atoms: Array) -> tuple[Fit, bool]:
        """The fit, taken further while these atoms still move, and whether they came to rest."""
        for _ in range(_MORE_ROUNDS):
            if not atoms.any() or self._at_rest(fit)[atoms].all():
                return fit, True
            further = self._converge(fit)
            if not (self._distinct(further) and self._stayed(further, before)):
                break
            fit = further
        return fit, bool(self._at_rest(fit)[atoms].all())

    def _at_rest(self, fit: Fit) -> Array:
        """A mask of the atoms that Newton's next step, within the bounds, would hardly move."""
        model = fit.model
        centres, omegas, widths = model.means[:, CENTRE:].T
        sigmas, (low, high) = np.exp(widths), self._bounds.band
        rooms = np.full(model.means.shape, np.inf)
        rooms[:, CENTRE] = np.minimum(centres, self._n_times - 1 - centres) / sigmas
        rooms[:, OMEGA] = np.minimum(omegas - low, high - omegas) * sigmas
        rooms[:, WIDTH] = np.minimum(widths - self._thinnest, self._widest - widths)
        rooms[(omegas > 0) & (omegas * sigmas < MIN_XI + _AT_BOUND), OMEGA] = 0
        free = ((rooms > _AT_BOUND) & ~mixed.held_fixed(model)).ravel()
        at = mixed.linearise(*fit, self._spectra, self._gains)
        information, score = (part.sum(axis=0) for part in mixed.population(at))
        step = np.zeros(len(free))
        step[free] = mixed.solve_grams(
            information[free][None, :, free], score[None, free, None]
        ).flat
        lengths = np.abs(step.reshape(-1, 5)[:, CENTRE:]).max(axis=1)
        return np.asarray((lengths < _LONG_STEP) | (step @ score < _CHANCE))

    def is_supported(self, trials: Array, frame: Frame) -> bool:
        """Whether the data bear out the amplitudes in an (atoms, trials) table.

        They do not where atoms only cancel each other, or lie between or beyond the samples.
        """
        if len(trials) > 1:
            waves = np.array([frame.waves(atom[None]) for atom in trials])
            if np.sum(waves**2) > _MAX_CANCELLING * np.sum(waves.sum(axis=0) ** 2):
                return False
        return bool(trials["amplitude"].max() <= MAX_OVERSIZE * self._peak)

    @cached_property
    def _peak(self) -> float:
        """The greatest sample before the filter, with no means."""
        import scipy.fft

        spectra = self._spectra / np.where(self._gains > 0, self._gains, np.inf)
        return float(np.abs(scipy.fft.idct(spectra, norm="ortho")).max())

    def simplified(self, fit: Fit) -> Fit:
        """With plain Gaussians for the slow waves that need no carrier.

        Add atoms to the fit as it was before: a neighbour may yet show that one does.
        """
        for atom in range(len(fit.model.means)):
            fit = self._simplified(fit, atom)
        return fit

    def _start(self, fit: Fit | None, shape: Shape, residual: Array) -> Fit:
        width = min(max(math.log(shape.sigma), self._thinnest), self._widest[-1])
        omega = max(shape.omega, MIN_XI / math.exp(width))
        shape = Shape(shape.centre, omega, math.exp(width))
        pair = spectra_of(sample_pair(shape, self._n_times)) * self._gains
        found = residual @ dual(pair)
        values = found[:, 0] + 1j * found[:, 1]
        phase = np.angle(values.mean())
        trials = np.tile([0, 0, shape.centre, omega, width], (self._n_trials, 1, 1)).astype(float)
        trials[:, 0, :CENTRE] = found
        mixed.turn(trials, -np.array([phase]))
        means = trials.mean(axis=0)
        means[:, ACROSS] = 0
        size = math.sqrt(np.mean(np.abs(values) ** 2))
        spreads = 0.5 * np.array([[size, size, shape.sigma, 0.5 / shape.sigma, 0.3]])
        phases, rides = np.array([phase]), np.array([omega * shape.sigma <= _MAX_RIDING_XI])
        if fit is not None:
            old, trials = fit.model, np.concatenate([fit.trials, trials], axis=1)
            means, spreads = np.vstack([old.means, means]), np.vstack([old.spreads, spreads])
            phases, rides = np.append(old.phases, phases), np.append(old.rides, rides)
        noise = np.ones(self._n_times)
        return Fit(Model(means, phases, spreads, rides, noise, self._bounds), trials)

    def _simplified(self, fit: Fit, atom: int) -> Fit:
        """With this atom as a plain Gaussian, if it is nearly one and that fits as well."""
        model = fit.model
        size, _, centre, omega, width = model.means[atom]
        xi, phase = omega * math.exp(width), model.phases[atom]
        if self._bounds.band[0] > 0 or not 0 < xi < _GAUSSIAN_XI:
            return fit
        is_even = abs(math.cos(phase)) > 0.3
        height, lobe = _main_lobe(Shape(centre, omega, math.exp(width)), phase, self._n_times)
        is_cut = min(centre, self._n_times - 1 - centre) < _WHOLE * math.exp(width)
        if not (is_cut or is_even) or size < model.spreads[atom, ACROSS]:
            return fit
        means, trials, phases = model.means.copy(), fit.trials.copy(), model.phases.copy()
        for values in (means[atom], trials[:, atom]):
            values *= (abs(height), 0, 1, 0, 1)
            values += (0, 0, lobe.centre - centre, 0, math.log(lobe.sigma) - width)
        phases[atom] = np.pi * (height < 0)
        plain = self._converge(Fit(replace(model, means=means, phases=phases), trials))

        rivals = (fit, Fit(replace(plain.model, noise=model.noise), plain.trials))
        old, new = (mixed.linearise(*rival, self._spectra, self._gains) for rival in rivals)
        old_misfit, new_misfit = (np.sum((old.weights @ at.misfits) ** 2) for at in (old, new))
        loss = new_misfit - old_misfit
        energy = size**2 * old.grams[:, 5 * atom + ALONG, 5 * atom + ALONG].sum()
        return plain if loss / old.weights.sum() < _CHANCE + _NEGLIGIBLE * energy else fit
