"""Opening the formats that MNE reads."""

import functools
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atomdec.core.channels import channel_types
from atomdec.core.errors import import_optional, warn
from atomdec.core.from_mne import annotated_spans, condition, dropped_trials, projector_rows
from atomdec.core.types import Array
from atomdec.io.damage import EdfHeader, check_brainvision, check_edf
from atomdec.io.events import code_onsets, event_label, grouped
from atomdec.io.files import existing, reading
from atomdec.io.matlab import check_whole, load_mat
from atomdec.io.options import Hints
from atomdec.io.recording import Channel, Onsets, Recording, fetch_from
from atomdec.io.units import volts_per

_FIF_ENDINGS = {"epo": "epochs", "ave": "evoked", "raw": "raw", "eeg": "raw", "meg": "raw"}
_FIF_OTHERS = {"cov": "a covariance", "forward": "a forward model", "ica": "an ICA"}
_FIF_OTHERS |= {"inverse": "an inverse operator", "events": "events", "proj": "projectors"}
_SIGNS_OF_TRUNCATION = re.compile("Invalid tag|tag directory missing|buffer could not be read")
_UNITS_THAT_MNE_SCALES = ("uV", "\xb5V", "\x83\xcaV", "mV", "V")


@contextmanager
def silenced_mne(path: Path) -> Iterator[tuple[Any, list[warnings.WarningMessage]]]:
    """Yield MNE and the list that takes its warnings. A failure becomes one line about the file."""
    mne = import_optional("mne", extra="eeg", purpose=f"Reading {path.name}")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        with reading(path):
            yield mne, caught


def read_forward(path: Path) -> Any:
    with silenced_mne(existing(path)) as (mne, _):
        return mne.read_forward_solution(path)


def read_covariance(path: Path) -> Any:
    with silenced_mne(existing(path)) as (mne, _):
        return mne.read_cov(path)


def read_ica(path: Path) -> Any:
    """From MNE's file, or from the weights in an EEGLAB set."""
    with silenced_mne(existing(path)) as (mne, _):
        if path.suffix.lower() != ".set":
            return mne.preprocessing.read_ica(path)
        content = load_mat(path, ["EEG", "icaweights"])
        if not np.size(content.get("EEG", content).get("icaweights", ())):
            raise ValueError("it holds no ICA weights")
        return mne.preprocessing.read_ica_eeglab(path)


def _open_fif(mne: Any, path: Path) -> Any:
    # MNE's names say the kind; asking it to look is slow, because it tries every reader.
    found = re.search(r"[-_]([a-z]+)[.]fif", path.name.lower())
    kind = _FIF_ENDINGS.get(found[1] if found else "") or mne.what(path)
    if kind in _FIF_OTHERS:
        raise ValueError(f"it holds {_FIF_OTHERS[kind]}, not a recording")
    if kind == "epochs":
        return mne.read_epochs(path, proj=False, preload=False)
    if kind == "evoked":
        return [average for average in mne.read_evokeds(path) if average.kind == "average"]
    return mne.io.read_raw_fif(path, allow_maxshield="yes")


def _open_eeglab(mne: Any, path: Path) -> Any:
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


def _open_edf(mne: Any, path: Path, hints: Hints, header: EdfHeader) -> Any:
    # Channels of a lower rate are resampled, which rings at the ends of each part that is read.
    options = {"preload": not header.has_one_rate}
    try:
        return mne.io.read_raw(path, encoding=hints.encoding or "utf8", **options)
    except Exception as error:
        if "encoding" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1", **options)


def _content(mne: Any, path: Path, hints: Hints, header: EdfHeader | None) -> Any:
    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")):
        return _open_fif(mne, path)
    if name.endswith((".set", ".mat")):
        return _open_eeglab(mne, path)
    if header is not None:
        return _open_edf(mne, path, hints, header)
    return mne.io.read_raw(path)


def _channels(info: Any, header: EdfHeader | None) -> tuple[Channel, ...]:
    scales: list[float | None] = [1.0] * len(info.ch_names)
    if header is not None and len(header.units) == len(scales):
        scales = [
            1.0 if unit in _UNITS_THAT_MNE_SCALES else volts_per(unit.replace("\xc2", ""))
            for unit in header.units
        ]
    channels = []
    for own, kind, scale in zip(info["chs"], info.get_channel_types(), scales, strict=True):
        name, place = str(own["ch_name"]), own["loc"][:3]
        position = tuple(place) if place.any() and np.isfinite(place).all() else None
        channels.append(Channel(name, kind, scale, name in info["bads"], position))
    return tuple(channels)


def _trigger_codes(raw: Any, row: int, path: Path) -> Array:
    values = np.nan_to_num(raw.get_data(picks=[row])[0])
    if raw.get_channel_types()[row] != "stim" and np.abs(values).max() < 0.1:
        values = values * 1e6  # a trigger line that was taken for microvolts
    codes = np.abs(np.rint(values)).astype(np.int64)
    if path.suffix.lower() == ".bdf":
        codes &= 0xFFFF  # BioSemi keeps the amplifier's state above these bits
        if (codes >> 8 == 0xFF).all():  # and pins that are not connected read high
            codes &= 0xFF
    return np.asarray(codes)


def _onsets(raw: Any, path: Path) -> Onsets:
    notes = raw.annotations
    samples = np.rint((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int)
    onsets = grouped(map(event_label, notes.description), samples)
    kinds = channel_types(raw.ch_names, raw.get_channel_types())
    rows = [row for row, kind in enumerate(kinds) if kind == "stim"]
    sums = [row for row in rows if raw.ch_names[row] in ("STI101", "STI 014")]
    for order, row in enumerate(sums[:1] or rows):
        with silenced_mne(path):
            codes = _trigger_codes(raw, row, path)
        if np.mean(np.diff(codes) != 0) > 0.5:  # an analogue line
            continue
        prefix = f"{raw.ch_names[row]}=" if order else ""
        for label, found in code_onsets(codes).items():
            if found[-1] > 0:  # a line that starts high has not risen
                onsets.setdefault(prefix + label, found[found > 0])
    return onsets


def _locking_events(path: Path, labels: Sequence[str]) -> Sequence[str]:
    """MNE names an EEGLAB epoch after all its events, though only that at time 0 made it."""
    if not any("/" in label for label in labels):
        return labels
    content = load_mat(path, ["EEG", "epoch"])
    epochs, locking = content.get("EEG", content).get("epoch", {}), []
    all_kinds, all_times = epochs.get("eventtype", ()), epochs.get("eventlatency", ())
    for kinds, times in zip(all_kinds, all_times, strict=False):
        kinds = np.ravel(np.array(kinds, object))
        times = np.abs(np.ravel(np.array(times, float)))
        at_zero = kinds[times <= times.min() + 1e-6]
        locking.append("/".join(dict.fromkeys(map(event_label, at_zero))))
    return locking if len(locking) == len(labels) else labels


def _trial_labels(epochs: Any, path: Path) -> tuple[str, ...]:
    names = {code: event_label(name) for name, code in epochs.event_id.items()}
    labels = [names[code] for code in epochs.events[:, 2]]
    is_eeglab = path.suffix.lower() in (".set", ".mat")
    return tuple(_locking_events(path, labels) if is_eeglab else labels)


def _recording(content: Any, path: Path, header: EdfHeader | None) -> Recording:
    first = content[0] if isinstance(content, list) else content

    def fetch(rows: Sequence[int], start: int, stop: int) -> Array:
        with silenced_mne(path) as (mne, _):
            if isinstance(content, mne.io.BaseRaw):
                return np.asarray(content.get_data(list(rows), int(start), int(stop)))
            return np.ascontiguousarray(content.get_data(list(rows))[..., start:stop])

    active = [projector for projector in first.info["projs"] if projector["active"]]
    recording = Recording(
        path,
        "continuous",
        _channels(first.info, header),
        int(getattr(first, "n_times", 0) or len(first.times)),
        float(first.info["sfreq"]),
        fetch,
        projectors=projector_rows(active, first.ch_names),
    )
    if hasattr(content, "first_samp"):
        onsets = functools.cache(lambda: _onsets(content, path))
        return replace(recording, onsets=onsets, spans=tuple(annotated_spans(content)))
    recording = replace(recording, tmin=float(first.times[0]))
    if not isinstance(content, list):
        labels = _trial_labels(content, path)
        omitted = tuple(dropped_trials(content))
        return replace(recording, layout="trials", labels=labels, omitted=omitted)
    if any(not np.array_equal(average.times, first.times) for average in content):
        raise ValueError("its averages differ in their times: save them apart")
    labels = tuple(condition(average.comment) for average in content)
    averages = np.array([average.data for average in content])
    return replace(recording, layout="averages", labels=labels, fetch=fetch_from(averages))


def _check_end(content: Any, path: Path) -> None:
    """Samples are read late, so see now that the last of them is there."""
    try:
        if hasattr(content, "first_samp"):
            content.get_data([0], content.n_times - 1)
        elif not isinstance(content, list) and not content.preload:
            content[-1].get_data()
    except (RuntimeError, ValueError, OSError, AttributeError, EOFError):
        name = Path(getattr(content, "filenames", [path])[-1]).name
        raise ValueError(f"{'it' if name == path.name else name} is truncated") from None


def open_with_mne(path: Path, hints: Hints) -> Recording:
    import_optional("mne", extra="eeg", purpose=f"Reading {path.name}")
    header = check_edf(path) if path.suffix.lower() in (".edf", ".bdf") else None
    if path.suffix.lower() == ".vhdr":
        check_brainvision(path)
    with silenced_mne(path) as (mne, caught):
        try:
            content = _content(mne, path, hints, header)
            _check_end(content, path)
        finally:
            said = " ".join(str(warning.message) for warning in caught)
            if _SIGNS_OF_TRUNCATION.search(said):
                raise ValueError("it is truncated or damaged")
    if (lost := re.search(r"Omitted (\d+) annotation", said)) and path.suffix.lower() == ".vhdr":
        warn(f"{path} has {lost[1]} markers past its last sample: it may be truncated")
    return _recording(content, path, header)
