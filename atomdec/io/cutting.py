"""From an open recording to ``Signals``: a stretch of it, or trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from atomdec.core.channels import mne_type
from atomdec.core.checks import check_memory
from atomdec.core.from_mne import span_fields
from atomdec.core.signals import Signals
from atomdec.core.types import Array
from atomdec.io.recording import Recording


def _signals(recording: Recording, data: Array, first: float, **fields: Any) -> Signals:
    positions = np.array([c.position or (np.nan,) * 3 for c in recording.channels], float)
    return Signals(
        data,
        recording.rate,
        tmin=first,
        ch_names=tuple(recording.names),
        ch_types=tuple(map(mne_type, recording.kinds)),
        positions=positions if np.isfinite(positions).any() else np.empty((0, 3)),
        projectors=recording.projectors,
        **fields,
    )


def _window(recording: Recording, tmin: float | None, tmax: float | None) -> tuple[int, int]:
    origin, count, rate = recording.tmin or 0.0, recording.n_times, recording.rate
    first = 0 if tmin is None else np.rint((tmin - origin) * rate)
    last = count - 1 if tmax is None else np.rint((tmax - origin) * rate)
    # A window that ends on a round number is often one sample longer than the trials.
    if not -1 <= first <= last <= count or first == count or last == -1:
        raise ValueError(
            f"tmin and tmax must lie within {origin:g} to {origin + (count - 1) / rate:g} s in "
            f"{recording.path}, got {tmin} and {tmax}"
        )
    return max(int(first), 0), min(int(last) + 1, count)


def crop(
    recording: Recording,
    labels: Sequence[str] | None,
    tmin: float | None,
    tmax: float | None,
    lazily: bool,
) -> Signals:
    """The window of a continuous recording, or of the trials or averages with those labels."""
    start, stop = _window(recording, tmin, tmax)
    data = recording.unloaded(start, stop) if lazily else recording.samples(start, stop)
    origin = recording.tmin or 0.0
    first = origin + start / recording.rate
    if recording.layout == "continuous":
        spans = [span for span in recording.spans if span.start < stop and span.stop > start]
        return _signals(recording, data, first, **span_fields(spans, recording.rate, origin))
    events = recording.labels
    if labels is not None:
        data = data[np.isin(events, labels)]
        events = tuple(e for e in events if e in labels)
    if recording.layout == "averages" and len(data) == 1:
        data = data[0]
    return _signals(recording, data, first, events=events if any(events) else ())


def _obstacles(recording: Recording, starts: Array, length: int) -> list[str]:
    """For each trial, why it cannot be used; "" if it can."""
    reasons = np.full(len(starts), "", object)
    for span in reversed(recording.spans):
        reasons[(span.start < starts + length) & (span.stop > starts)] = span.reason
    reasons[starts + length > recording.n_times] = "runs past the recording"
    reasons[starts < 0] = "starts before the recording"
    return list(reasons)


def trials_around(
    recording: Recording, labels: Sequence[str], tmin: float, tmax: float
) -> tuple[Signals, list[int]]:
    """The usable trials, and the place of each among all the events with those labels."""
    duration = (recording.n_times - 1) / recording.rate
    onsets = recording.onsets()
    if max(tmax - tmin, abs(tmin)) > duration:
        raise ValueError(
            f"tmin={tmin} to tmax={tmax} is longer than {recording.path}, which lasts "
            f"{duration:g} s: times are in seconds"
        )
    # A moment with two labels is one trial.
    events = {int(sample): label for label in reversed(labels) for sample in onsets[label]}
    samples = np.array(sorted(events))
    first = round(tmin * recording.rate)
    length = round(tmax * recording.rate) - first + 1
    reasons = _obstacles(recording, samples + first, length)
    kept = [index for index, reason in enumerate(reasons) if not reason]
    if not kept:
        raise ValueError(
            f"every trial from {tmin} to {tmax} s leaves {recording.path} or meets a bad span "
            f"(trial 0: {reasons[0]})"
        )
    shape = (len(kept), len(recording.channels), length)
    check_memory(f"The trials of {recording.path}", 8 * np.prod(shape, dtype=float), "pass picks")
    data = np.empty(shape, recording.samples(0, 1).dtype)
    for trial, start in zip(data, samples[kept] + first, strict=True):
        trial[:] = recording.samples(start, start + length)
    signals = _signals(
        recording,
        data,
        first / recording.rate,
        events=tuple(events[sample] for sample in samples[kept]),
        excluded=tuple(f"trial {i}: {reason}" for i, reason in enumerate(reasons) if reason),
    )
    return signals, kept
