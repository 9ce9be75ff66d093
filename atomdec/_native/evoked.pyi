from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

BAND: np.dtype[Any]

class Dictionary:
    def __init__(self, n_times: int, n_bins: int, bands: NDArray[Any]) -> None: ...
    def norms(self, precision: NDArray[Any], n_threads: int) -> NDArray[Any]: ...
    def power(self, signals: Sequence[NDArray[Any]], n_threads: int) -> NDArray[Any]: ...
    def scan(
        self,
        signals: Sequence[NDArray[Any]],
        signs: NDArray[Any],
        scales: NDArray[Any],
        emphasis: NDArray[Any],
        n_threads: int,
    ) -> tuple[NDArray[Any], NDArray[Any]]: ...

def refit(
    n_times: int,
    means: NDArray[Any],
    precision: NDArray[Any],
    shares: NDArray[Any],
    ridge: float,
    bounds: Any,
    start: NDArray[Any],
    maps: NDArray[Any],
    patterns: NDArray[Any],
    n_held: int,
    max_steps: int,
    tolerance: float,
    n_threads: int,
) -> tuple[NDArray[Any], NDArray[Any], float]: ...
