"""The costs of infomax and of extended infomax. The pass over the data is compiled."""

import numpy as np

from atomdec._native.ica import moments
from atomdec.core.types import Array
from atomdec.spatial.solver import Point


class Infomax:
    """Bell and Sejnowski's logistic density, whose score is ``tanh(y / 2)``."""

    min_eigenvalue = 0.01

    def __init__(self, samples: Array, n_threads: int) -> None:
        self._samples, self._n_threads = samples, n_threads

    def measure(self, unmixing: Array, with_curvature: bool) -> Point:
        log_cosh, _, score, curvature = moments(
            self._samples, unmixing / 2, with_curvature, self._n_threads
        )
        return Point(2 * log_cosh.sum(), 2 * score, None if curvature is None else 2 * curvature)

    def adapt(self) -> bool:
        return False


class ExtendedInfomax:
    """Lee, Girolami and Sejnowski's score ``y ± tanh(y)``: plus for peaked components, minus for
    flat ones such as sines. The samples must have unit covariance.
    """

    min_eigenvalue = 0.01

    def __init__(self, samples: Array, n_threads: int) -> None:
        self._samples, self._n_threads = samples, n_threads
        self._signs = self._best_signs = np.ones(samples.shape[1])

    def measure(self, unmixing: Array, with_curvature: bool) -> Point:
        log_cosh, slope, score, curvature = moments(
            self._samples, unmixing, with_curvature, self._n_threads
        )
        covariance, signs = unmixing @ unmixing.T, self._signs[:, None]
        variances = np.diag(covariance)
        self._best_signs = np.where(slope * variances >= np.diag(score), 1.0, -1.0)
        return Point(
            variances.sum() / 2 + self._signs @ log_cosh,
            covariance + signs * score,
            None if curvature is None else variances + signs * curvature,
        )

    def adapt(self) -> bool:
        changed = not np.array_equal(self._signs, self._best_signs)
        self._signs = self._best_signs
        return changed
