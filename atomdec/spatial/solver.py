"""The costs that csrc/ica/solver.h minimises over unmixing matrices, for a step ``(I + E) W``."""

import math
from typing import NamedTuple, Protocol

from atomdec._native import ica as native
from atomdec.core.types import Array, Reporter


class Point(NamedTuple):
    """The cost at one matrix, with its gradient and ``h`` in ``E``."""

    cost: float
    gradient: Array
    curvature: Array | None


class Cost(Protocol):
    #: Two components that the cost cannot tell apart have a singular block, lifted to this.
    min_eigenvalue: float

    def measure(self, unmixing: Array, with_curvature: bool) -> Point: ...

    def adapt(self) -> bool:
        """Let the cost change its form at the matrix last measured, and say whether it did."""


class Solution(NamedTuple):
    unmixing: Array
    n_iter: int
    gradient_norm: float


def minimise(
    cost: Cost, start: Array, *, tol: float, max_iter: int, report: Reporter | None
) -> Solution:
    """Descend until no entry of the gradient is above ``tol``."""
    least = 1.0

    def adapt(n_iter: int, gradient_norm: float) -> bool:
        nonlocal least
        if report is not None and gradient_norm > tol and n_iter < max_iter:
            least = min(least, gradient_norm)
            report(max(n_iter / max_iter, math.log(least) / math.log(min(tol, 0.5))))
        return cost.adapt()

    return Solution(*native.minimise(cost, adapt, start, tol, min(max_iter, 1 << 62)))
