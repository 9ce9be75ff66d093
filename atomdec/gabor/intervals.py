"""Bootstrap intervals of a mixed model's atoms."""

import numpy as np

from atomdec.core.types import Array
from atomdec.gabor import mixed
from atomdec.gabor.mixed import ALONG, CENTRE, OMEGA, Model

COVERAGE = 0.95
_N_RESAMPLES = 2000


def influences(
    model: Model, trials: Array, amplitudes: Array, spectra: Array, gains: Array
) -> Array:
    """(trials, atoms, 3): how far each trial pulls an atom's centre, frequency and amplitude.

    It is one Newton step of the fit without that trial, so a resample needs no fit of its own.
    """
    at = mixed.linearise(model, trials, spectra, gains)
    information, pulls = mixed.population(at)
    free = ~mixed.held_fixed(model).ravel()
    others = (information.sum(axis=0) - information)[:, free][:, :, free]
    steps = np.zeros_like(pulls)
    steps[:, free] = mixed.solve_grams(others, (pulls - pulls.mean(axis=0))[:, free, None])[..., 0]

    # A wider atom has a lower amplitude, and an atom that moves trades with its neighbours.
    rays = mixed.directions(trials)
    reach = rays @ at.grams
    slopes = -mixed.solve_grams(reach @ rays.transpose(0, 2, 1), reach).mean(axis=0)
    slopes[:, ALONG::5] = 0
    of_amplitude = (amplitudes - amplitudes.mean(axis=0)) / len(trials) + steps @ slopes.T
    steps = steps.reshape(trials.shape) * model.units
    return np.stack([steps[..., CENTRE], steps[..., OMEGA], of_amplitude], axis=-1)


def bootstrap(pulls: Array, random_state: int) -> Array:
    """(2, ...): the errors of estimates, from the (trials, ...) influences on them.

    The percentiles are widened as Student's t is, since a bootstrap of few trials is too narrow.
    """
    from scipy.special import ndtri, stdtrit

    n_trials, rng = len(pulls), np.random.default_rng(random_state)
    centred = (pulls - pulls.mean(axis=0)).reshape(n_trials, -1)
    moved, shares = centred.any(axis=0), np.full(n_trials, 1 / n_trials)
    batches = (rng.multinomial(n_trials, shares, _N_RESAMPLES // 10) for _ in range(10))
    draws = np.hstack([centred[:, moved].T @ counts.T.astype(float) for counts in batches])
    top = (1 + COVERAGE) / 2
    widening = stdtrit(n_trials - 1, top) / ndtri(top) * np.sqrt(n_trials / (n_trials - 1))
    draws.sort()  # NumPy sorts faster than it selects
    ranks = np.array([1 - top, top]) * (_N_RESAMPLES - 1)
    below, errors = ranks.astype(int), np.zeros((2, len(moved)))
    errors[:, moved] = (draws[:, below] * (1 - ranks % 1) + draws[:, below + 1] * (ranks % 1)).T
    return np.asarray(widening * errors).reshape(2, *pulls.shape[1:])
