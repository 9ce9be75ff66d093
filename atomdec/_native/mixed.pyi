from typing import Any

import numpy as np
from numpy.typing import NDArray

ATOM: np.dtype[Any]

def derivatives(
    atoms: NDArray[Any], n_times: int, gains: NDArray[Any], trials: NDArray[Any]
) -> NDArray[Any]: ...
def linearise(
    atoms: NDArray[Any],
    n_times: int,
    gains: NDArray[Any],
    trials: NDArray[Any],
    spectra: NDArray[Any],
    loud: float,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...
