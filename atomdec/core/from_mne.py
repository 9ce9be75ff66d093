"""MNE's Raw, Epochs and Evoked as Signals. The objects are only read."""

import itertools
import re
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


def is_mne_class(value: object, name: str) -> bool:
    """For MNE's subclasses of dict, without importing the module that defines them."""
    return any(c.__name__ == name and c.__module__.startswith("mne.") for c in type(value).__mro__)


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


def condition(comment: str | None) -> str:
    """An average's comment, with each of MNE's weighted sums of events cut to their shared tags.

    The weights differ between subjects, so "0.4 × go/left + 0.6 × go/right" becomes "go".
    """

    def shared(found: re.Match[str]) -> str:
        events = sorted(re.sub(r"^[\d.]+ × ", "", term) for term in found[1].split(" + "))
        levels = zip(*(event.split("/") for event in events), strict=False)
        common = itertools.takewhile(lambda tags: len(set(tags)) == 1, levels)
        return "/".join(tags[0] for tags in common) or " + ".join(events)

    term = r"[\d.]+ × [^()+ ]+(?: (?![-+] )[^()+ ]+)*"
    return re.sub(rf"\(?({term}(?: \+ {term})+)\)?", shared, comment or "")


def channel_types(info: Any) -> list[str]:
    return list(map(channel_type, info.ch_names, info.get_channel_types()))


def exclusions(info: Any) -> dict[str, str]:
    return reasons_to_exclude(info.ch_names, channel_types(info), info["bads"])


def _choose_channels(info: Any, picks: Picks) -> tuple[list[int], list[str]]:
    names, bads = info.ch_names, info["bads"]
    if picks is None:
        reasons = exclusions(info)
        indices = [index for index, name in enumerate(names) if name not in reasons]
    else:
        indices = pick_channels(names, channel_types(info), picks, bads)
        reasons = {name: "marked bad" for name in bads if names.index(name) not in indices}
    excluded = [f"{name}: {reason}" for name, reason in reasons.items()]
    if not indices:
        raise ValueError(f"data has no channel to analyse ({'; '.join(excluded)})")
    return indices, excluded


def projector_rows(projectors: Sequence[Any], names: Sequence[str]) -> Array:
    """MNE's projection vectors on the named channels, (n, channels); (0, 0) if there are none."""
    rows = []
    for projector in projectors:
        for vector in projector["data"]["data"]:
            weights = dict(zip(projector["data"]["col_names"], vector, strict=True))
            rows.append([weights.get(name, 0.0) for name in names])
    return np.array(rows, float) if rows else np.empty((0, 0))


def _positions(info: Any, indices: Sequence[int]) -> Array:
    positions = np.array([info["chs"][index]["loc"][:3] for index in indices], float)
    positions[~positions.any(axis=1)] = np.nan  # MNE's other way to say that there is none
    return positions if np.isfinite(positions).any() else np.empty((0, 3))


def channel_fields(info: Any, indices: Sequence[int] | None = None) -> dict[str, Any]:
    """The fields of ``Signals`` that describe channels; by default, those that are analysed."""
    indices = _choose_channels(info, None)[0] if indices is None else indices
    names, types = tuple(str(info.ch_names[i]) for i in indices), channel_types(info)
    return {
        "ch_names": names,
        "ch_types": tuple(types[i] for i in indices),
        "positions": _positions(info, indices),
        "projectors": projector_rows([p for p in info["projs"] if p["active"]], names),
    }


def from_mne(source: Any, picks: Picks = None) -> Signals:
    mne = sys.modules["mne"]
    indices, excluded = _choose_channels(source.info, picks)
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
    if isinstance(source, mne.Evoked) and source.comment:
        events = [condition(source.comment)]
    if isinstance(source, mne.io.BaseRaw):
        spans, notes = _bad_spans(source)
        excluded += notes
    return Signals(
        data,
        float(source.info["sfreq"]),
        tmin=float(source.times[0]),
        events=tuple(events),
        bad_spans=spans,
        excluded=tuple(excluded),
        **channel_fields(source.info, indices),
    )
