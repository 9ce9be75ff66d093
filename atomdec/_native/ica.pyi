from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

def moments(
    data: NDArray[Any], unmixing: NDArray[Any], with_curvature: bool, n_threads: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any] | None]: ...
def jointdiag_sums(
    covariances: NDArray[Any], weights: NDArray[Any], unmixing: NDArray[Any], n_threads: int
) -> tuple[NDArray[Any], NDArray[Any]]: ...
def minimise(
    cost: Any,
    adapt_cost: Callable[[int, float], bool],
    start: NDArray[Any],
    tolerance: float,
    max_steps: int,
) -> tuple[NDArray[Any], int, float]: ...
