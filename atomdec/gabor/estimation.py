"""Learns a mixed model from the trials: the atoms, how they vary between trials, and the noise.

Each step linearises every trial about its own parameters, and solves the linear mixed model
(Lindstrom and Bates, 1990). The spreads follow MacKay's fixed point.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from atomdec.core.types import Array, Settings
from atomdec.gabor import mixed
from atomdec.gabor.atom import MIN_XI, narrowest
from atomdec.gabor.mixed import ACROSS, CENTRE, OMEGA, WIDTH, Fit, Linearised, Model, apply

_MOST_STEPS = 30

# In deviations: an atom's spectrum, with room to move; a trial's latency, unless the user says.
_BANDWIDTH, _DEFAULT_JITTER = 5.0, 2.0
_MIN_BINS = 32

# Of the noise's variance: the values that an estimate needs; its floor, as a share of its median
# under an atom, so that an empty stopband does not decide the fit; and of the data's variance.
_NOISE_VALUES, _NOISE_FLOOR, _ROUNDING = 150, 0.5, 1e-7
_SAMPLED_TRIALS = 8

# Outward normals in centre, frequency and width. A plain Gaussian has only the first ones.
_WALLS = np.array([(-1, 0, 0), (1, 0, 0), (0, 0, -1), (0, 0, 1), (0, -1, 0), (0, 1, 0), (0, -1, 0)])
_GAUSSIAN_WALLS = 4


@dataclass(frozen=True)
class Bounds:
    band: tuple[float, float]
    jitter: float | None  # samples; None is in proportion to each atom's width
    frequency_jitter: float
    width_jitter: float

    @classmethod
    def of(cls, settings: Settings, sfreq: float) -> "Bounds":
        """From the options of ``decompose``, which are in seconds and hertz."""
        low, high = (np.pi * (2 * settings[name] / sfreq) for name in ("fmin", "fmax"))
        jitter = settings["jitter"] and settings["jitter"] * sfreq
        return cls((low, high), jitter, settings["frequency_jitter"], settings["width_jitter"])

    def limits(self, means: Array) -> Array:
        limits = np.full(means.shape, np.inf)
        own = _DEFAULT_JITTER * np.exp(means[:, WIDTH])
        limits[:, CENTRE] = own if self.jitter is None else self.jitter
        limits[:, OMEGA] = self.frequency_jitter * means[:, OMEGA]
        limits[:, WIDTH] = math.log1p(self.width_jitter)
        limits[means[:, OMEGA] == 0, ACROSS] = 0
        return limits


def count_bins(means: Array, n_times: int) -> int:
    import scipy.fft

    top = np.max(means[:, OMEGA] + _BANDWIDTH * np.exp(-means[:, WIDTH]))
    wanted = max(math.ceil(top / np.pi * n_times), _MIN_BINS)
    return min(int(scipy.fft.next_fast_len(wanted, real=True)), n_times)


def _smooth_noise(power: Array, n_trials: int, means: Array, gains: Array, least: float) -> Array:
    """The deviation of the noise, from its mean power in each bin."""
    from scipy.ndimage import uniform_filter1d

    width = 1 + 2 * max(1, _NOISE_VALUES // n_trials // 2)
    smooth = uniform_filter1d(np.concatenate([power[1:2], power[1:]]), width, mode="reflect")
    omegas = np.pi * np.arange(len(power)) / len(gains)
    offsets = (omegas - means[:, OMEGA, None]) * np.exp(means[:, WIDTH, None])
    order = np.argsort(smooth)
    shares = np.cumsum((np.exp(-(offsets**2)) * gains[: len(power)] ** 2)[:, order], axis=1)
    medians = smooth[order][np.argmax(shares >= shares[:, -1:] / 2, axis=1)]
    return np.asarray(np.sqrt(np.maximum(smooth, max(_NOISE_FLOOR * medians.min(), least))))


def population(at: Linearised) -> tuple[Array, Array]:
    """Each trial's information on the atoms' own parameters, and its pull on them."""
    absorbed = at.grams @ at.covariances
    return at.grams - absorbed @ at.grams, at.pulls - apply(absorbed, at.pulls)


def held_fixed(model: Model) -> Array:
    """A mask of the parameters that a plain Gaussian lacks."""
    fixed = np.zeros(model.means.shape, bool)
    fixed[:, ACROSS] = fixed[:, OMEGA] = model.means[:, OMEGA] == 0
    return fixed.ravel()


class Estimator:
    """Of one component's (trials, bins) spectra, which have passed through ``gains``.

    ``thinnest`` and, for each atom, ``widest`` bound the logarithms of the widths.
    """

    def __init__(self, spectra: Array, gains: Array, bounds: Bounds, widest: Array) -> None:
        self._spectra, self._gains, self._bounds = spectra, gains, bounds
        self._n_trials, self._n_times = spectra.shape
        self._least_noise = _ROUNDING * float(np.mean(spectra**2))
        self.thinnest = math.log(narrowest(bounds.band[1]))
        self.widest = widest

    def noise(self, power: Array, means: Array) -> Array:
        return _smooth_noise(power, self._n_trials, means, self._gains, self._least_noise)

    def converge(self, fit: Fit) -> Fit:
        pace, last = 1.0, np.zeros_like(fit.model.means)
        for index in range(_MOST_STEPS):
            fit, step, motion = self._step(fit, pace)
            reverses = np.vdot(step[:, CENTRE:], last[:, CENTRE:]) < 0
            pace, last = 0.6 * pace if reverses else min(1.2 * pace, 1), step
            if index > 1 and motion < mixed.TOLERANCE:
                break
        return fit

    def _walls(self, model: Model) -> tuple[Array, Array]:
        """Linear bounds on a step of the means: ``normals @ step <= room``."""
        (low, high), n_atoms = self._bounds.band, len(model.means)
        centres, omegas, widths = model.means[:, CENTRE:].T
        sigmas, atoms = model.units[:, CENTRE], np.arange(n_atoms)
        room = np.array(
            [
                centres / sigmas,
                (self._n_times - 1 - centres) / sigmas,
                widths - self.thinnest,
                self.widest - widths,
                (omegas - low) * sigmas,
                (high - omegas) * sigmas,
                omegas * sigmas - MIN_XI,
            ]
        )
        room[_GAUSSIAN_WALLS:, omegas == 0] = np.inf
        normals = np.zeros((len(_WALLS), n_atoms, n_atoms, 5))
        normals[:, atoms, atoms, CENTRE:] = _WALLS[:, None]
        normals[-1, atoms, atoms, WIDTH] = -omegas * sigmas
        return normals.reshape(room.size, -1), room.ravel()

    def _solve(self, model: Model, information: Array, pull: Array) -> Array:
        """The step of the means, in units. Where the data say nothing of a shape, it stays."""
        sizes, fixed = np.diag(information), held_fixed(model)
        damping = 1e-9 * sizes + (np.arange(len(sizes)) % 5 >= CENTRE) + 1e-300
        system = information + np.diag(damping + fixed * sizes.max())
        normals, room = self._walls(model)
        hit = np.zeros(len(room), bool)
        while True:
            stiff = 1e4 * (np.abs(normals[hit]) @ (sizes + 1)) * normals[hit].T
            step = np.linalg.solve(system + stiff @ normals[hit], pull + stiff @ room[hit])
            beyond = ~hit & (normals @ step > room)
            if not beyond.any():
                return np.asarray(step * ~fixed)
            hit |= beyond

    def _inside(self, means: Array) -> Array:
        (low, high), means = self._bounds.band, means.copy()
        means[:, CENTRE] = np.clip(means[:, CENTRE], 0, self._n_times - 1)
        means[:, WIDTH] = np.clip(means[:, WIDTH], self.thinnest, self.widest)
        margin = MIN_XI * np.exp(-means[:, WIDTH])
        inside = np.clip(np.clip(means[:, OMEGA], margin, np.pi - margin), low, high)
        means[:, OMEGA] = np.where(means[:, OMEGA] == 0, 0, inside)
        return means

    def _step(self, fit: Fit, pace: float) -> tuple[Fit, Array, float]:
        """The next fit, the step of the means, and how far the shapes moved."""
        (model, trials), units = fit, fit.model.units
        at = mixed.linearise(model, trials, self._spectra, self._gains)
        information, pulls = population(at)
        step = self._solve(model, information.sum(axis=0), pulls.sum(axis=0)).reshape(-1, 5)
        step *= min(pace, mixed.MAX_STEP / max(np.abs(step[:, CENTRE:]).max(), 1e-12))
        departures = apply(at.covariances, at.pulls - at.grams @ step.ravel())
        spreads = self._spreads(model, at, departures) * units

        # The trials move with the means, and then on their own.
        means = self._inside(model.means + step * units)
        trials = trials + (means - model.means)
        moved = replace(model, means=means, limits=self._bounds.limits(means))
        own = mixed.step_trials(
            moved, trials, departures * (units / moved.units).ravel(), self._n_times, pace
        )
        trials += own * moved.units

        # A carrier that does not ride counts from the atom's centre, which has moved. And the
        # atom's phase follows its mean coefficient.
        shift = (means - model.means)[:, CENTRE] * ~model.rides
        angles = np.angle(mixed.coefficients(means))
        mixed.turn(trials, (trials[..., OMEGA] - means[:, OMEGA]) * shift - angles)
        mixed.turn(means, -angles)
        means[:, ACROSS] = 0
        moved = replace(
            moved,
            phases=model.phases + angles + means[:, OMEGA] * shift,
            spreads=np.minimum(spreads, moved.limits),
            noise=self.noise(self._noise_power(fit, at, means), means),
        )
        motion = max(np.abs(step[:, CENTRE:]).max(), 0.3 * np.sqrt(np.mean(own[..., CENTRE:] ** 2)))
        return Fit(moved, trials), step, float(motion)

    def _spreads(self, model: Model, at: Linearised, departures: Array) -> Array:
        """In units: the departures' energy over the degrees of freedom that they use up."""
        spreads = (model.spreads / model.units).ravel()
        used = np.einsum("kij,kji->i", at.covariances, at.grams) * (1 - 1 / self._n_trials)
        new = np.sqrt(np.sum(departures**2, axis=0) / np.maximum(used, 1e-300))
        # A spread of zero could never grow again.
        least = 0.03 / np.sqrt(np.einsum("kii->i", at.grams) / self._n_trials + 1e-300)
        new = np.clip(new, np.minimum(least, spreads), 3 * spreads)
        return np.asarray(new.reshape(-1, 5))

    def _noise_power(self, fit: Fit, at: Linearised, means: Array) -> Array:
        """The misfit's power, and that of the noise which the trials' own parameters took up."""
        some = slice(None, None, -(-self._n_trials // _SAMPLED_TRIALS))
        rows = mixed.derivatives(fit.model, fit.trials[some], self._gains)
        rows = rows.reshape(len(rows), -1, rows.shape[-1])
        taken = np.einsum("kpb,kpb->b", at.covariances[some] @ rows, rows) / len(rows)
        power = (at.weights @ at.misfits**2 / self._n_trials + taken) * fit.model.noise**2
        more = self._spectra[:, len(power) : count_bins(means, self._n_times)]
        return np.concatenate([power, at.weights @ more**2 / self._n_trials])
