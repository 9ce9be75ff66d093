from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

def pursue(
    data: NDArray[Any],
    residual: NDArray[Any] | None,
    sfreq: float,
    *,
    n_atoms: int,
    fmin: float,
    fmax: float,
    xi: NDArray[Any] | None,
    jitter: float,
    event: float,
    nmse: float,
    refine: bool,
    orthogonal: bool,
    by_contrast: bool,
    with_contrast: bool,
    resume: bool,
    n_threads: int,
    progress: Callable[[float], object] | None,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
