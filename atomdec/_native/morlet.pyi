from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

class Plan:
    def __init__(
        self,
        like: NDArray[Any],
        sfreq: float,
        freqs: NDArray[Any],
        n_cycles: NDArray[Any],
        *,
        unit_energy: bool,
        zero_mean: bool,
        decim: int,
        energy: float = 1,
        cutoff: float = 0,
    ) -> None: ...
    def transform(
        self,
        data: NDArray[Any],
        out: NDArray[Any],
        n_threads: int,
        progress: Callable[[float], object] | None,
    ) -> None: ...
    def average(
        self,
        data: NDArray[Any],
        evoked: NDArray[Any] | None,
        induced: NDArray[Any] | None,
        itc: NDArray[Any] | None,
        n_threads: int,
        progress: Callable[[float], object] | None,
    ) -> None: ...
