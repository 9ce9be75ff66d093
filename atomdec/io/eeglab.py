"""EEGLAB's sets, and what MNE does not take from them: locking events and rejection marks."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atomdec.core.from_mne import JOIN_REASON, is_join_label
from atomdec.core.signals import make_origins
from atomdec.io.events import event_label
from atomdec.io.matlab import check_whole, load_mat
from atomdec.io.recording import Recording

# Each method of rejection has a field for trials, one by electrode (E), and one for its colour.
_MARKS = re.compile(r"(ica)?rej\w+(?<!col)")


def open_eeglab(mne: Any, path: Path) -> Any:
    check_whole(path)
    try:
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "trials" not in str(error):  # how MNE says that the file holds epochs
                raise
        return mne.read_epochs_eeglab(path)
    except FileNotFoundError:
        raise ValueError(f"its samples are in {path.stem}.fdt, which is missing") from None
    except (OSError, ValueError) as error:
        if not re.search("reshape|could not read bytes|truncated", str(error)):
            raise
        name = f"{path.stem}.fdt" if "reshape" in str(error) else "it"
        raise ValueError(f"{name} is truncated") from None


def _epoch_events(epochs: Any) -> list[list[tuple[str, float]]]:
    """The label and the latency of each event in each epoch."""
    if not isinstance(epochs, dict):
        return []
    pairs = zip(epochs.get("eventtype", ()), epochs.get("eventlatency", ()), strict=False)
    return [
        list(
            zip(
                map(event_label, np.ravel(np.array(kinds, object))),
                np.ravel(np.array(times, float)),
                strict=False,
            )
        )
        for kinds, times in pairs
    ]


def _locking_label(events: list[tuple[str, float]]) -> str:
    """MNE names an epoch after all its events, though only that at time 0 made it."""
    nearest = min((abs(time) for _, time in events), default=0)
    return "/".join(dict.fromkeys(kind for kind, time in events if abs(time) <= nearest + 1e-6))


def _marked(reject: Any, count: int) -> dict[int, str]:
    reasons: dict[int, str] = {}
    for name, value in sorted(reject.items()) if isinstance(reject, dict) else ():
        marks = np.asarray(value) if _MARKS.fullmatch(name) else np.empty(0)
        if marks.dtype.kind in "biuf" and marks.shape[-1:] == (count,):
            for trial in np.flatnonzero(np.nan_to_num(marks).reshape(-1, count).any(axis=0)):
                reasons.setdefault(int(trial), f"marked in EEG.reject.{name}")
    return reasons


def with_eeglab_epochs(recording: Recording) -> Recording:
    """With the epochs' locking events as labels, and without those that are marked or cut."""
    content = load_mat(recording.path, ["EEG", "epoch", "reject"])
    content, count = content.get("EEG", content), len(recording.labels)
    reasons = _marked(content.get("reject"), count)
    # The events' latencies count through the epochs laid end to end, so they are no onsets.
    recording = replace(recording, origins=make_origins("", range(count), np.nan))
    if len(events := _epoch_events(content.get("epoch"))) == count:
        recording = replace(recording, labels=tuple(map(_locking_label, events)))
        start = 1000 * (recording.tmin or 0)
        for trial, own in enumerate(events):
            if any(is_join_label(kind) and time > start for kind, time in own):
                reasons.setdefault(trial, JOIN_REASON)
    return recording.without_trials(reasons)
