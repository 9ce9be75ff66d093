"""Results as MNE objects."""

from typing import Any, Literal

import numpy as np

from atomdec.core import checks
from atomdec.core.errors import import_optional
from atomdec.core.types import Array
from atomdec.methods.greenblatt import SourcePower
from atomdec.sources.maps import SourceMaps
from atomdec.sources.space import SourceSpace

_ESTIMATES = {
    "surface": "SourceEstimate",
    "volume": "VolSourceEstimate",
    "mixed": "MixedSourceEstimate",
}


def _estimate(mne: Any, space: SourceSpace, data: Array, tmin: float, tstep: float) -> Any:
    vertices = [part.copy() for part in space.vertices]
    return getattr(mne, _ESTIMATES[space.geometry])(data, vertices, tmin, tstep, space.subject)


def _source_spaces(mne: Any, space: SourceSpace) -> Any:
    if np.isnan(space.points).any():
        raise ValueError("the sources have no positions, because the inverse was a matrix")
    if space.geometry != "volume" or not np.array_equal(
        space.vertices[0], range(len(space.points))
    ):
        raise ValueError("these sources are MNE's own: use the forward model's ['src']")
    places = {"rr": space.points, "nn": np.tile([0.0, 0.0, 1.0], (len(space.points), 1))}
    return mne.setup_volume_source_space(pos=places, verbose="error")


def to_mne(
    result: Any,
    *,
    power: Literal["total", "evoked", "induced"] = "total",
    fmin: float | None = None,
    fmax: float | None = None,
) -> Any:
    """A result as the MNE object that holds the same thing.

    ``SourcePower`` gives a source estimate over time: the mean of one ``power`` over the
    frequencies from ``fmin`` to ``fmax``, by default all. ``SourceMaps`` gives one with a time
    point for each map. The ``space`` of either, on a sphere or an array, gives the ``SourceSpaces``
    that MNE needs beside it.
    """
    checks.check_choice("power", power, ("total", "evoked", "induced"))
    low = 0 if fmin is None else checks.check_number("fmin", fmin)
    high = np.inf if fmax is None else checks.check_number("fmax", fmax)
    mne = import_optional("mne", extra="eeg", purpose="to_mne")
    if isinstance(result, SourcePower):
        rows = (low <= result.freqs) & (result.freqs <= high)
        if not rows.any():
            raise ValueError(
                f"fmin and fmax must hold one of the frequencies {result.freqs.round(2).tolist()}, "
                f"got {fmin} and {fmax}"
            )
        data = getattr(result, power).mean(axis=1, where=rows[:, None])
        step = result.settings["decim"] / result.settings["sfreq"]
        return _estimate(mne, result.space, data, result.times[0], step)
    if isinstance(result, SourceMaps):
        return _estimate(
            mne, result.space, result.power.reshape(len(result.power), -1).copy(), 0, 1
        )
    if isinstance(result, SourceSpace):
        return _source_spaces(mne, result)
    raise TypeError(
        f"result must be a SourcePower, SourceMaps or SourceSpace, got {type(result).__name__}"
    )
