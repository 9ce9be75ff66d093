"""MNE's Raw, Epochs and Evoked as Signals. The objects are only read."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from atomdec.core.channels import channel_type, pick_channels, reasons_to_exclude
from atomdec.core.signals import Signals
from atomdec.core.types import Array

Picks: TypeAlias = str | int | Sequence[str | int] | None


def is_mne(data: object) -> bool:
    mne = sys.modules.get("mne")  # whoever has such an object has imported MNE
    return (
        mne is not None
        and hasattr(data, "info")
        and isinstance(data, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)
    )


def _bad_spans(raw: Any) -> tuple[Array, list[str]]:
    spans, notes = [], []
    for annotation in raw.annotations:
        label, start = annotation["description"], annotation["onset"] - raw.first_time
        if label.lower().startswith("bad") and annotation["duration"] > 0:
            spans.append((start, start + annotation["duration"]))
            notes.append(f"{start:g} to {spans[-1][1]:g} s: {label}")
    return np.reshape(spans, (-1, 2)), notes


def _dropped_trials(epochs: Any) -> list[str]:
    causes = {"TOO_SHORT": "runs past the recording", "NO_DATA": "starts before the recording"}
    selected = [reasons for reasons in epochs.drop_log if "IGNORED" not in reasons]
    return [
        f"trial {index}: {', '.join(causes.get(reason, reason) for reason in reasons)}"
        for index, reasons in enumerate(selected)
        if reasons
    ]


def channel_types(source: Any) -> list[str]:
    return list(map(channel_type, source.ch_names, source.get_channel_types()))


def exclusions(source: Any) -> dict[str, str]:
    return reasons_to_exclude(source.ch_names, channel_types(source), source.info["bads"])


def _choose_channels(source: Any, picks: Picks) -> tuple[list[int], list[str]]:
    names, bads = source.ch_names, source.info["bads"]
    if picks is None:
        reasons = exclusions(source)
        indices = [index for index, name in enumerate(names) if name not in reasons]
    else:
        indices = pick_channels(names, channel_types(source), picks, bads)
        reasons = {name: "marked bad" for name in bads if names.index(name) not in indices}
    excluded = [f"{name}: {reason}" for name, reason in reasons.items()]
    if not indices:
        raise ValueError(f"data has no channel to analyse ({'; '.join(excluded)})")
    return indices, excluded


def from_mne(source: Any, picks: Picks = None) -> Signals:
    mne = sys.modules["mne"]
    names, types = source.ch_names, channel_types(source)
    indices, excluded = _choose_channels(source, picks)
    spans, events = np.empty((0, 2)), []
    with mne.use_log_level("error"):
        if isinstance(source, mne.BaseEpochs):
            # Loading drops bad trials from the object itself.
            source = source if source.preload else source.copy()
            data = source.get_data(picks=indices)
            excluded += _dropped_trials(source)
            labels = {code: name for name, code in source.event_id.items()}
            events = [str(labels.get(code, code)) for code in source.events[:, 2]]
        else:
            data = source.get_data(picks=indices)
    if isinstance(source, mne.io.BaseRaw):
        spans, notes = _bad_spans(source)
        excluded += notes
    return Signals(
        data,
        float(source.info["sfreq"]),
        tmin=float(source.times[0]),
        ch_names=tuple(str(names[i]) for i in indices),
        ch_types=tuple(types[i] for i in indices),
        events=tuple(events),
        bad_spans=spans,
        excluded=tuple(excluded),
    )
