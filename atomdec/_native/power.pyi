from typing import Any

from numpy.typing import NDArray

def cross_spectra(coefficients: NDArray[Any]) -> NDArray[Any]: ...
def resample(
    data: NDArray[Any], n_to: int, out: NDArray[Any], first: int = 0, nonneg: bool = False
) -> None: ...
