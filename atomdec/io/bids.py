"""The tables that BIDS keeps beside a recording: its events, and its channels' types."""

import math
from dataclasses import replace
from pathlib import Path

from atomdec.core.errors import warn
from atomdec.core.from_mne import Span
from atomdec.io.events import event_label, grouped
from atomdec.io.files import existing, option, reading, some
from atomdec.io.options import Hints
from atomdec.io.recording import Recording
from atomdec.io.tables.sheet import read_records

_MODALITIES = ("eeg", "meg", "ieeg")
_ABSENT = ("", "n/a")
_LABEL_COLUMNS = ("trial_type", "event_type", "description", "label", "event", "type", "marker")
_TYPES = {kind: kind for kind in ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs")}
_TYPES |= {"heog": "eog", "veog": "eog", "trig": "stim", "ref": "reference"}


def sidecar(path: Path, ending: str) -> Path | None:
    """The nearest table whose name's entities are all the recording's, as BIDS inherits them."""
    stem = Path(path.name.removesuffix(".gz")).stem
    *entities, modality = stem.split("_")
    if (own := path.with_name(f"{stem}_{ending}")).exists():
        return own
    if modality not in _MODALITIES or not entities:
        return None
    folders = list(path.absolute().parents[:4])
    is_root = [(folder / "dataset_description.json").exists() for folder in folders]
    depth = is_root.index(True) if any(is_root) else 0
    for folder in folders[: depth + 1]:
        tables = {table: set(table.name.split("_")[:-1]) for table in folder.glob(f"*_{ending}")}
        if fitting := [table for table in sorted(tables) if tables[table] <= set(entities)]:
            return max(fitting, key=lambda table: len(tables[table]))
    return None


def with_channels(recording: Recording) -> Recording:
    """Bad channels, and the types of those that the file calls EEG."""
    table = sidecar(recording.path, "channels.tsv")
    if table is None:
        return recording
    with reading(table):
        rows = {row["name"]: row for row in read_records(table, "name")}
    channels = []
    for channel in recording.channels:
        row = rows.get(channel.name, {})
        stated = row.get("type", "").lower()
        if channel.kind == "eeg" and stated not in _ABSENT:
            channel = replace(channel, kind=_TYPES.get(stated, "misc"))
        is_bad = channel.is_bad or row.get("status", "").lower() == "bad"
        channels.append(replace(channel, is_bad=is_bad))
    return replace(recording, channels=tuple(channels))


def _seconds(row: dict[str, str], column: str) -> float:
    text = row.get(column, "")
    try:
        seconds = math.nan if text.lower() in _ABSENT else float(text.replace(",", "."))
    except ValueError:
        seconds = math.inf
    if abs(seconds) > 1e12:
        raise ValueError(f"its {column} column has {text!r}, which is no time in seconds")
    return seconds


def _labels(rows: list[dict[str, str]]) -> tuple[list[str], dict[str, str]]:
    """As in MNE-BIDS: the type, followed by the value where a type has several."""

    def cell(row: dict[str, str], columns: tuple[str, ...]) -> str:
        texts = [row[name] for name in columns if row.get(name, "").lower() not in _ABSENT]
        return event_label(texts[0]) if texts else ""

    pairs = [(cell(row, _LABEL_COLUMNS), cell(row, ("value", "code"))) for row in rows]
    values: dict[str, set[str]] = {}
    for kind, value in pairs:
        values.setdefault(kind, set()).add(value)
    labels = [
        f"{kind}/{value}" if kind and value and len(values[kind]) > 1 else kind or value or "event"
        for kind, value in pairs
    ]
    return labels, {value: label for (_, value), label in zip(pairs, labels, strict=True)}


def with_events(recording: Recording, hints: Hints) -> Recording:
    """A table's events replace the file's, which would count the same moments again."""
    if recording.layout != "continuous":
        if hints.events_file is not None:
            raise ValueError(f"events_file is for continuous data; {recording.path} is cut already")
        return recording
    if hints.events_file is not None:
        table: Path | None = existing(hints.events_file)
    else:
        table = sidecar(recording.path, "events.tsv") if recording.sfreq else None
    if table is None:
        return recording
    rate = recording.rate
    with reading(table):
        rows = read_records(table, "onset", hints.encoding)
        rows = [row for row in rows if not math.isnan(_seconds(row, "onset"))]
        samples = [round((_seconds(row, "onset") - (recording.tmin or 0)) * rate) for row in rows]
        labels, aliases = _labels(rows)
        spans = [
            Span(start, start + round(length * rate), label)
            for row, start, label in zip(rows, samples, labels, strict=True)
            if label.lower().startswith("bad") and (length := _seconds(row, "duration")) > 0
        ]
    if not rows and hints.events_file is None:
        return recording
    late = [row["onset"] for row, n in zip(rows, samples, strict=True) if n > recording.n_times]
    if late:
        warn(
            f"{table} has onsets after the end of {recording.path} ({some(late[:3])}): they must "
            f"be seconds from its start. Pass another table with {option('events_file')}"
        )
    onsets = grouped(labels, samples)
    spans = [*recording.spans, *(span for span in spans if span not in recording.spans)]
    return replace(recording, onsets=lambda: onsets, aliases=aliases, spans=tuple(spans))
