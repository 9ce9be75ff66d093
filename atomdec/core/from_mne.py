"""MNE's Raw, Epochs and Evoked as Signals. The objects are only read."""

import itertools
import math
import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from atomdec.core.channels import channel_types, choose_channels, mne_type
from atomdec.core.signals import Signals
from atomdec.core.storage import Key, Unloaded
from atomdec.core.types import Array

Picks: TypeAlias = str | int | Sequence[str | int] | None

# Where EEGLAB, MNE and BrainVision have put two pieces together.
_JOIN = re.compile(r"(bad |edge )?boundary$|new segment/", re.IGNORECASE)


class Span(NamedTuple):
    """Samples to leave out. If there are none, it is a join: ``start`` does not follow on."""

    start: int
    stop: int
    reason: str

    @property
    def is_join(self) -> bool:
        return self.start == self.stop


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


def annotated_spans(raw: Any) -> list[Span]:
    spans, notes, sfreq = [], raw.annotations, raw.info["sfreq"]
    for label, onset, duration in zip(notes.description, notes.onset, notes.duration, strict=True):
        start = (onset - raw.first_time) * sfreq
        if _JOIN.match(label):
            join = math.ceil(start - 0.25)  # EEGLAB puts it half a sample early
            if 0 < join < raw.n_times:
                spans.append(Span(join, join, "BAD boundary"))
        elif label.lower().startswith("bad"):
            stop = round(start + np.nan_to_num(duration) * sfreq)
            spans.append(Span(round(start), max(stop, round(start) + 1), str(label)))
    return list(dict.fromkeys(spans))


def span_fields(spans: Sequence[Span], sfreq: float, tmin: float) -> dict[str, Any]:
    """``bad_spans`` and ``excluded`` of ``Signals``, where a join takes one sample."""
    ends = [(span.start, max(span.stop, span.start + 1)) for span in spans]
    times = tmin + np.reshape(ends, (-1, 2)) / sfreq
    notes = [
        (f"{start:g} s" if span.is_join else f"{start:g} to {stop:g} s") + f": {span.reason}"
        for span, (start, stop) in zip(spans, times, strict=True)
    ]
    return {"bad_spans": times, "excluded": tuple(notes)}


def dropped_trials(epochs: Any) -> list[str]:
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


def _types(info: Any) -> list[str]:
    return channel_types(info.ch_names, info.get_channel_types())


def _choose_channels(info: Any) -> tuple[list[int], list[str]]:
    return choose_channels(info.ch_names, _types(info), info["bads"], None)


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
    indices = _choose_channels(info)[0] if indices is None else indices
    names = tuple(str(info.ch_names[i]) for i in indices)
    types = _types(info)
    return {
        "ch_names": names,
        "ch_types": tuple(mne_type(types[i]) for i in indices),
        "positions": _positions(info, indices),
        "projectors": projector_rows([p for p in info["projs"] if p["active"]], names),
    }


def _unloaded(raw: Any, indices: list[int]) -> Unloaded:
    def read(key: Key) -> Array:
        return np.asarray(raw.get_data(indices[key[0]], key[1].start, key[1].stop, verbose="error"))

    return Unloaded((len(indices), int(raw.n_times)), np.dtype(float), read)


def from_mne(source: Any, also: Sequence[str] = (), lazily: bool = False) -> Signals:
    """``also`` names channels to keep whatever their type, unless they are marked bad."""
    mne = sys.modules["mne"]
    indices, excluded = _choose_channels(source.info)
    extra = set(also).intersection(source.ch_names).difference(source.info["bads"])
    indices = sorted({*indices, *map(source.ch_names.index, extra)})
    excluded = [note for note in excluded if note.rpartition(": ")[0] not in extra]
    spans, events = np.empty((0, 2)), []
    with mne.use_log_level("error"):
        if isinstance(source, mne.BaseEpochs):
            # Loading drops bad trials from the object itself.
            source = source if source.preload else source.copy()
            data = source.get_data(picks=indices)
            excluded += dropped_trials(source)
            labels = {code: name for name, code in source.event_id.items()}
            events = [str(labels.get(code, code)) for code in source.events[:, 2]]
        elif lazily and isinstance(source, mne.io.BaseRaw):
            data = _unloaded(source, indices)
        else:
            data = source.get_data(picks=indices)
    if isinstance(source, mne.Evoked) and source.comment:
        events = [condition(source.comment)]
    if isinstance(source, mne.io.BaseRaw):
        found = span_fields(annotated_spans(source), source.info["sfreq"], 0.0)
        spans, excluded = found["bad_spans"], [*excluded, *found["excluded"]]
    return Signals(
        data,
        float(source.info["sfreq"]),
        tmin=float(source.times[0]),
        events=tuple(events),
        bad_spans=spans,
        bad_channels=tuple(map(str, source.info["bads"])),
        excluded=tuple(excluded),
        **channel_fields(source.info, indices),
    )
