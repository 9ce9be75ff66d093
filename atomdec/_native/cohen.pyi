from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

KERNELS: dict[str, int]

def distribute(
    data: NDArray[Any],
    out: NDArray[Any],
    *,
    n_fft: int,
    kernel: str,
    sigma: float,
    first_bin: int,
    first_time: int,
    n_threads: int,
    progress: Callable[[float], object] | None,
) -> None: ...
def scan(
    surfaces: NDArray[Any],
    weights: NDArray[Any] | None,
    templates: NDArray[Any],
    scores: NDArray[Any],
    n_threads: int,
) -> NDArray[Any]: ...
def row_scores(
    values: NDArray[Any], offset: NDArray[Any] | None, vectors: NDArray[Any]
) -> NDArray[Any]: ...
def row_images(
    values: NDArray[Any], offset: NDArray[Any] | None, vectors: NDArray[Any]
) -> NDArray[Any]: ...
def row_moments(values: NDArray[Any], offset: NDArray[Any] | None) -> NDArray[Any]: ...
