"""``min ‖a - M μ‖² + α ‖L μ‖²`` over ``μ ≥ 0``, with L a Laplacian: Miwakeichi et al., eq. 9.

The solution is zero on most of the grid. An active-set method finds the rest, and there the penalty
is a sparse matrix and the data term has the rank of the channels.
"""

from typing import Any, NamedTuple

import numpy as np

from atomdec.core.types import Array

_NEIGHBOURS = 6

# Keeps the Laplacian of a closed surface invertible.
_RIDGE = 1e-3

_TOLERANCE, _MAX_STEPS = 1e-9, 500

# The penalties tried, down and up from 1. Each fit starts from the one before.
_LADDERS = (10.0 ** np.array([-0.5, -1, -1.5, -2, -3, -4, -5]), 10.0 ** np.arange(0.5, 4.1, 0.5))

# The power of the share of freedom left. Plain cross-validation has 2, and with so few data often
# smooths too little: at 5% noise it doubled the error of the peak.
_CAUTION = 4

# The smoothest of the fits that score about as well as the best is taken. Heavy penalties are
# slow, so the way up ends after some fits in a row that score clearly worse.
_AS_GOOD, _WORSE, _PATIENCE = 1.02, 1.2, 3


class Fit(NamedTuple):
    weights: Array
    alpha: float
    misfit: float  # the squared error
    score: float  # of generalised cross-validation
    converged: bool


def laplacian(points: Array) -> Any:
    """Each point less the mean of its six neighbours; those beyond the edge count as zero."""
    import scipy.sparse
    import scipy.spatial

    n = len(points)
    distances, others = scipy.spatial.KDTree(points).query(points, range(2, _NEIGHBOURS + 2))
    step = np.median(distances[:, 0])
    on_a_grid = np.mean(np.isclose(distances[:, 0], step, rtol=0.01)) > 0.9
    linked = distances < (1.2 * step if on_a_grid else np.inf)
    links = scipy.sparse.csr_array(
        (np.ones(linked.sum()), (np.nonzero(linked)[0], others[linked])), (n, n)
    )
    links = links.maximum(links.T)
    degrees = np.maximum(np.ravel(links.sum(axis=1)), _NEIGHBOURS) + _RIDGE
    return (scipy.sparse.dia_array((degrees, 0), (n, n)) - links).tocsr() / _NEIGHBOURS


class SmoothNNLS:
    """``columns`` is M transposed, (points, channels), with rows of at most unit length."""

    def __init__(self, columns: Array, points: Array) -> None:
        operator = laplacian(points)
        self._columns = columns
        self._penalty = (operator.T @ operator).tocsr()

    def _solve(self, target: Array, alpha: float, free: Array) -> tuple[Array, float]:
        """The optimum with only ``free`` not zero, whatever their signs; and the hat's trace."""
        import scipy.linalg
        import scipy.sparse.csgraph

        weights = np.zeros(len(self._columns))
        if not len(free):
            return weights, 0.0
        block = self._penalty[free][:, free]
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(block, symmetric_mode=True)
        lower = scipy.sparse.tril(block[order][:, order]).tocoo()
        free = free[order]
        bands = np.zeros((np.max(lower.row - lower.col) + 1, len(free)), order="F")
        bands[lower.row - lower.col, lower.col] = lower.data
        root = scipy.linalg.cholesky_banded(bands, True, True, False)
        # With the penalty's root taken out, this is ridge regression.
        design = scipy.linalg.lapack.dtbtrs(root, self._columns[free], "L")[0]
        left, sizes, right = np.linalg.svd(design, full_matrices=False)
        turned = left @ (sizes / (sizes**2 + alpha) * (right @ target))
        weights[free] = scipy.linalg.lapack.dtbtrs(root, turned[:, None], "L", "T")[0][:, 0]
        return weights, float(np.sum(sizes**2 / (sizes**2 + alpha)))

    def _gap(self, target: Array, weights: Array) -> Array:
        return np.asarray(weights @ self._columns - target)

    def _cost(self, target: Array, alpha: float, weights: Array) -> float:
        gap = self._gap(target, weights)
        return float(gap @ gap + alpha * weights @ (self._penalty @ weights))

    def _settle(self, target: Array, alpha: float, now: Array, free: Array) -> tuple[Array, float]:
        """A better point than ``now`` within ``free``, which is the optimum on its own support."""
        trial, freedom = first = self._solve(target, alpha, free)
        while trial.min() < 0:  # dropping all the negative ones at once nearly always works
            trial, freedom = self._solve(target, alpha, np.flatnonzero(trial > 0))
        if self._cost(target, alpha, trial) < self._cost(target, alpha, now):
            return trial, freedom
        trial, freedom = first
        while trial.min() < 0:  # Lawson and Hanson's step always does
            falling = np.flatnonzero(trial < 0)
            shares = now[falling] / (now[falling] - trial[falling])
            now = np.maximum(now + shares.min() * (trial - now), 0)
            free = np.setdiff1d(free, falling[shares == shares.min()])
            trial, freedom = self._solve(target, alpha, free)
        return trial, freedom

    def fit(self, target: Array, alpha: float, start: Array) -> Fit:
        weights, freedom = self._settle(target, alpha, start, np.flatnonzero(start))
        converged = True
        for _ in range(_MAX_STEPS):
            gap, support = self._gap(target, weights), np.flatnonzero(weights)
            slopes = self._columns @ gap + alpha * (self._penalty @ weights)
            wanted = np.flatnonzero((weights == 0) & (slopes < -_TOLERANCE * np.linalg.norm(gap)))
            if not len(wanted):
                break
            wanted = wanted[np.argsort(slopes[wanted], kind="stable")][: 16 + len(support) // 2]
            better = self._settle(target, alpha, weights, np.union1d(support, wanted))
            if self._cost(target, alpha, better[0]) >= self._cost(target, alpha, weights):
                break  # what is left is rounding
            weights, freedom = better
        else:
            converged = False
        misfit, left = float(gap @ gap), max(1 - freedom / len(target), 1e-6)
        return Fit(weights, alpha, misfit, misfit / left**_CAUTION, converged)

    def search(self, target: Array, alpha: float | None) -> Fit:
        """The fit at ``alpha``, or at the one that generalised cross-validation chooses."""
        first = self.fit(target, 1.0, np.zeros(len(self._columns)))
        fits = [first]
        for ladder in _LADDERS:
            fit, scores = first, [first.score]
            for rung in ladder if alpha is None else _rungs_to(alpha, ladder):
                fit = self.fit(target, float(rung), fit.weights)
                fits.append(fit)
                scores.append(fit.score)
                if alpha is None and rung > 1 and min(scores[-_PATIENCE:]) > _WORSE * min(scores):
                    break
        if alpha is not None:
            return self.fit(target, alpha, fits[-1].weights)
        enough = _AS_GOOD * min(fit.score for fit in fits)
        return max((fit for fit in fits if fit.score <= enough), key=lambda fit: fit.alpha)


def _rungs_to(alpha: float, ladder: Array) -> Array:
    return np.asarray(ladder[(ladder - 1) * (alpha - ladder) > 0][1::2])
