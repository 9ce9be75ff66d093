from typing import Any

import numpy as np

_Array = np.ndarray[Any, Any]

def write_scorer(
    sfreq: float,
    tmin: float,
    names: list[bytes],
    filters: _Array,
    damping: _Array,
    atoms: list[Any],
) -> bytes: ...
def score_trials(model: bytes, trials: _Array) -> _Array: ...
