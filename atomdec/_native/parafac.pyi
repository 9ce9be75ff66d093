from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

MAX_MODES: int
MAX_RANK: int

class Tensor:
    shape: tuple[int, ...]
    long_mode: int
    energy: float
    complete: bool
    def __init__(
        self, data: NDArray[Any], mask: NDArray[Any] | None, long_mode: int, n_threads: int
    ) -> None: ...
    def fit(
        self,
        factors: Sequence[NDArray[Any]],
        *,
        nonneg: bool,
        tol: float,
        max_iter: int,
        seed: int,
        progress: Callable[[float], object] | None,
    ) -> tuple[float, int, bool]: ...
    def sweep(
        self,
        factors: Sequence[NDArray[Any]],
        energy: float,
        sweep: int,
        nonneg: bool,
        totals: NDArray[Any],
    ) -> None: ...
    def residuals(self, factors: Sequence[NDArray[Any]]) -> list[NDArray[Any]]: ...
    def project(self, weights: NDArray[Any]) -> NDArray[Any]: ...
    def assess(
        self, factors: Sequence[NDArray[Any]], weights: NDArray[Any] | None
    ) -> tuple[list[NDArray[Any]], NDArray[Any]]: ...

class View(Tensor):
    def __init__(
        self,
        runs: NDArray[Any],
        shape: tuple[int, ...],
        long_mode: int,
        n_threads: int,
        survey: tuple[float, bool] | None,
    ) -> None: ...

def fit_parts(
    factors: Sequence[NDArray[Any]],
    sweeper: Callable[[int, int, list[NDArray[Any]]], NDArray[Any]],
    like: Any,
    long_mode: int,
    energy: float,
    *,
    nonneg: bool,
    tol: float,
    max_iter: int,
    seed: int,
    progress: Callable[[float], object] | None,
) -> tuple[tuple[float, int, bool], int]: ...
def screen(
    data: NDArray[Any], factors: Sequence[NDArray[Any]], nonneg: bool, n_threads: int
) -> NDArray[Any]: ...
