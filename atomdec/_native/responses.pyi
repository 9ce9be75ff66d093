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
    def coefficients(
        self, spectra: NDArray[Any], gains: NDArray[Any], n_threads: int
    ) -> NDArray[Any]: ...
    def log_power(
        self,
        spectra: NDArray[Any],
        gains: NDArray[Any],
        scales: NDArray[Any],
        members: NDArray[Any],
        sums: Any,
        kept: NDArray[Any],
        n_threads: int,
    ) -> NDArray[Any]: ...

def flip_maxima(
    values: NDArray[Any],
    scales: NDArray[Any],
    signs: NDArray[Any],
    two_sided: bool,
    n_threads: int,
) -> NDArray[Any]: ...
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
