"""Preconditioned L-BFGS on unmixing matrices."""

from collections import deque
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array, Reporter
from atomdec.spatial.solver import Cost, Solution

_MEMORY = 10
_MAX_HALVINGS = 10

# Near the optimum, rounding can hide a gain this large. A smaller gradient then shows the progress.
_LOSS_RESOLUTION = 1e-8

# The preconditioner changes slowly, and costs infomax a third of a step.
_CURVATURE_PERIOD = 3


class _State(NamedTuple):
    unmixing: Array
    loss: float
    gradient: Array
    curvature: Array | None


def _state(cost: Cost, unmixing: Array, with_curvature: bool) -> _State:
    point = cost.measure(unmixing, with_curvature)
    loss = point.cost - np.linalg.slogdet(unmixing)[1]
    return _State(unmixing, loss, point.gradient - np.eye(len(unmixing)), point.curvature)


def _invert_blocks(h: Array, min_eigenvalue: float) -> tuple[Array, Array]:
    """``same`` and ``swapped``, so that the inverse takes G to ``same * G + swapped * G.T``."""
    lowest = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
    lifted = h + np.maximum(min_eigenvalue - lowest, 0)
    swapped = -1 / (lifted * lifted.T - 1)
    same = -lifted.T * swapped
    np.fill_diagonal(same, 1 / np.maximum(1 + np.diag(h), min_eigenvalue))
    np.fill_diagonal(swapped, 0)
    return same, swapped


def _direction(
    gradient: Array, inverse: tuple[Array, Array], history: deque[tuple[Array, Array, float]]
) -> Array:
    rest, weights = gradient.copy(), []
    for step, change, rho in reversed(history):
        weights.append(rho * np.vdot(step, rest))
        rest -= weights[-1] * change
    direction = inverse[0] * rest + inverse[1] * rest.T
    for (step, change, rho), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - rho * np.vdot(change, direction)) * step
    return np.asarray(-direction)


def _search_line(
    cost: Cost, state: _State, step: Array, with_curvature: bool
) -> tuple[_State, Array] | None:
    step = step / max(1.0, 2 * np.abs(step).max())
    for _ in range(_MAX_HALVINGS):
        moved = _state(cost, state.unmixing + step @ state.unmixing, with_curvature)
        flatter = np.linalg.norm(moved.gradient) < np.linalg.norm(state.gradient)
        if moved.loss < state.loss + flatter * _LOSS_RESOLUTION:
            return moved, step
        step = step / 2
    return None


def minimise(
    cost: Cost, start: Array, *, tol: float, max_iter: int, report: Reporter | None
) -> Solution:
    """Descend until no entry of the gradient is above ``tol``."""
    state = _state(cost, start, True)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    n_iter, least = 0, 1.0
    while True:
        if cost.adapt():
            state = _state(cost, state.unmixing, True)
            history.clear()
        norm = float(np.abs(state.gradient).max())
        if norm <= tol or n_iter == max_iter:
            break
        if report is not None:
            least = min(least, norm)
            report(max(n_iter / max_iter, float(np.log(least) / np.log(min(tol, 0.5)))))
        if state.curvature is not None:
            inverse = _invert_blocks(state.curvature, cost.min_eigenvalue)
        n_iter += 1
        direction = _direction(state.gradient, inverse, history)
        found = _search_line(cost, state, direction, n_iter % _CURVATURE_PERIOD == 0)
        if found is None:
            if not history:
                break
            history.clear()
            state = _state(cost, state.unmixing, True)
            continue
        moved, step = found
        change = moved.gradient - state.gradient
        if np.vdot(step, change) > 0:
            history.append((step, change, float(1 / np.vdot(step, change))))
        state = moved
    return Solution(state.unmixing, n_iter, norm)
