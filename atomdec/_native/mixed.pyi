from typing import Any

import numpy as np
from numpy.typing import NDArray

ATOM: np.dtype[Any]
PRIOR: np.dtype[Any]

def derivatives(
    atoms: NDArray[Any], n_times: int, gains: NDArray[Any], trials: NDArray[Any]
) -> NDArray[Any]: ...
def linearise(
    atoms: NDArray[Any],
    n_times: int,
    gains: NDArray[Any],
    trials: NDArray[Any],
    spectra: NDArray[Any],
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...
def fit(
    priors: NDArray[Any],
    gains: NDArray[Any],
    spectra: NDArray[Any],
    bounds: Any,
    trials: NDArray[Any],
) -> NDArray[Any]: ...
def measure(
    priors: NDArray[Any],
    gains: NDArray[Any],
    spectra: NDArray[Any],
    bounds: Any,
    noise: NDArray[Any],
) -> NDArray[Any]: ...
