from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

MAX_MODES: int
MAX_RANK: int

class Tensor:
    shape: tuple[int, ...]
    long_mode: int
    energy: float
    def __init__(self, data: NDArray[Any], mask: NDArray[Any] | None, n_threads: int) -> None: ...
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
    def residuals(self, factors: Sequence[NDArray[Any]]) -> list[NDArray[Any]]: ...
    def project(self, weights: NDArray[Any]) -> NDArray[Any]: ...

def screen(
    data: NDArray[Any], factors: Sequence[NDArray[Any]], nonneg: bool, n_threads: int
) -> NDArray[Any]: ...
