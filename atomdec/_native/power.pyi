from typing import Any

from numpy.typing import NDArray

class Band:
    def __init__(
        self, omega: float, n_cycles: float, period: int, first_bin: int, size: int
    ) -> None: ...
    @property
    def size(self) -> int: ...
    def power(self, values: NDArray[Any], out: NDArray[Any]) -> None: ...
    def cross_spectra(self, values: NDArray[Any], first: int, count: int) -> NDArray[Any]: ...

def dft_bins(
    signals: NDArray[Any],
    start: int,
    origin: int,
    stop: int,
    period: int,
    first_bin: int,
    n_bins: int,
) -> NDArray[Any]: ...
def cross_spectra(coefficients: NDArray[Any]) -> NDArray[Any]: ...
def resample(
    data: NDArray[Any], n_to: int, out: NDArray[Any], first: int = 0, nonneg: bool = False
) -> None: ...
