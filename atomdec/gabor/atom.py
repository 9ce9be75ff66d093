"""The Gabor atom: its waveform and its energy in the time-frequency plane."""

from typing import Any, NamedTuple

import numpy as np

from atomdec.core.types import Array

# The envelope is below float64's resolution beyond this many deviations.
_REACH = 8.5

# The compiled search's bounds: an atom below this xi is a plain Gaussian.
MIN_XI, _MIN_SIGMA_SAMPLES = 0.5, 0.5

# The odd wave of the least xi has an amplitude of 3.4 times its own peak. An atom that is larger
# still, beside the data, lies mostly between or beyond their samples.
MAX_OVERSIZE = 4.0

# A sine that all but vanishes, to below this share of its cosine, is left out of a pair.
_VANISHING = 0.01


class Shape(NamedTuple):
    """An atom in samples and radians a sample."""

    centre: float
    omega: float
    sigma: float

    @classmethod
    def of(cls, row: Array, tmin: float, sfreq: float) -> "Shape":
        centre = (row["latency"] - tmin) * sfreq
        omega = np.pi * (2 * row["frequency"] / sfreq)
        return cls(float(centre), float(omega), float(row["sigma"] * sfreq))

    @classmethod
    def of_table(cls, atoms: Any) -> "Shape":
        """Of one or many rows, in seconds and radians per second."""
        return cls(atoms["latency"], 2 * np.pi * atoms["frequency"], atoms["sigma"])


def narrowest(max_omega: float) -> float:
    return max(_MIN_SIGMA_SAMPLES, MIN_XI / max_omega)


def overlap(first: Shape, second: Shape) -> Array:
    """The modulus of the inner product of complex atoms of unit energy. Fields may be arrays."""
    widths, product = first.sigma**2 + second.sigma**2, first.sigma * second.sigma
    gaps = (first.centre - second.centre) ** 2 + ((first.omega - second.omega) * product) ** 2
    return np.asarray(np.sqrt(2 * product / widths) * np.exp(-gaps / widths / 2))


def sample_pair(shape: Shape, n_times: int) -> Array:
    """(2, times): the atom is ``amplitude · (cos(phase), sin(phase))`` times these."""
    lag = np.arange(n_times) - shape.centre
    turns = shape.omega * lag
    return np.asarray(np.exp(-0.5 * (lag / shape.sigma) ** 2) * [np.cos(turns), -np.sin(turns)])


def orthonormal(rows: Array) -> Array:
    """A basis of the rows' span."""
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(basis[sizes > _VANISHING * sizes[0]])


def dual(pairs: Array) -> Array:
    """(..., times, 2): a signal times this is its least-squares coefficients on the pair."""
    return np.asarray(np.linalg.pinv(pairs, _VANISHING))


def _span(fits: Array, times: Array) -> slice:
    reach = _REACH * fits["sigma"]
    first = np.min(fits["latency"] - reach)
    last = np.max(fits["latency"] + reach)
    return slice(int(np.searchsorted(times, first)), int(np.searchsorted(times, last, "right")))


def waveforms(trials: Array, times: Array) -> Array:
    """The sum of the atoms in an (atoms, trials) table, as (trials, times)."""
    total = np.zeros((trials.shape[1], len(times)))
    for fits in trials:
        span, fit = _span(fits, times), fits[:, None]
        lag = times[span] - fit["latency"]
        envelope = fit["amplitude"] * np.exp(-0.5 * (lag / fit["sigma"]) ** 2)
        total[:, span] += envelope * np.cos(2 * np.pi * fit["frequency"] * lag + fit["phase"])
    return total


def energy_map(trials: Array, times: Array, freqs: Array, sfreq: float) -> Array:
    """The atoms' own Wigner distributions, summed, and averaged over trials, as (freqs, times).

    Over positive frequencies and all times, it integrates to the atoms' sums of squares.
    """
    total = np.zeros((len(freqs), len(times)))
    for fits in trials:
        span = _span(fits, times)
        sigma = fits["sigma"]
        frequency = fits["frequency"]
        overlap = np.exp(-((2 * np.pi * frequency * sigma) ** 2)) * np.cos(2 * fits["phase"])
        peaks = fits["amplitude"] ** 2 * (1 + overlap) * np.sqrt(np.pi) * sigma * sfreq
        in_time = np.exp(-(((times[span] - fits["latency"][:, None]) / sigma[:, None]) ** 2))
        in_frequency = sum(
            np.exp(-((2 * np.pi * sigma * (freqs[:, None] + side * frequency)) ** 2))
            for side in (-1, 1)
        )
        total[:, span] += (in_frequency * peaks / len(fits)) @ in_time
    return total
