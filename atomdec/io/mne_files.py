"""Recordings in the formats that MNE reads: opening them, their events, and cutting trials."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atomdec.core.errors import import_optional, warn
from atomdec.core.from_mne import Picks, condition, from_mne
from atomdec.core.signals import Signals
from atomdec.core.types import Array

_FIF_ENDINGS = {"epo": "epochs", "ave": "evoked", "raw": "raw"}


class UnreadableError(ValueError):
    """A file is damaged, incomplete, or of another kind than its name says."""


def existing(path: str | os.PathLike[str]) -> Path:
    if not Path(path).exists():
        raise FileNotFoundError(f"{path} does not exist")
    return Path(path)


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    """Yield MNE, silenced. Its readers fail in many ways; each becomes one line about the file."""
    mne = import_optional("mne", extra="eeg", purpose=f"Reading {path.name}")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield mne
        except (MemoryError, ImportError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            raise UnreadableError(f"cannot read {path}: {cause}") from error
    if any("does not match the file size" in str(warning.message) for warning in caught):
        warn(f"{path} is not as long as its header says: it may be truncated")


def read_forward(path: Path) -> Any:
    with _reading(existing(path)) as mne:
        return mne.read_forward_solution(path)


def read_covariance(path: Path) -> Any:
    with _reading(existing(path)) as mne:
        return mne.read_cov(path)


def _open(mne: Any, path: Path) -> Any:
    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")):
        # MNE's names say the kind; asking it to look is slow, because it tries every reader.
        named = [kind for end, kind in _FIF_ENDINGS.items() if re.search(f"[-_]{end}[.]fif", name)]
        kind = named[0] if named else mne.what(path)
        if kind == "epochs":
            return mne.read_epochs(path, proj=False, preload=False)
        if kind == "evoked":
            return mne.read_evokeds(path)
    try:
        return mne.io.read_raw(path)
    except TypeError:  # how MNE says that an EEGLAB file holds trials
        if not name.endswith(".set"):
            raise
        return mne.read_epochs_eeglab(path)


class MneFile:
    """An open recording: continuous, cut into trials, or a list of averages."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _reading(path) as mne:
            self.content = _open(mne, path)
            self.is_continuous = isinstance(self.content, mne.io.BaseRaw)
            self.is_averaged = isinstance(self.content, list)
            self.first = self.content[0] if self.is_averaged else self.content

    def _onsets(self) -> dict[str, Array]:
        """The samples of each kind of event in a continuous recording."""
        raw, onsets = self.content, dict[str, Array]()
        with _reading(self.path) as mne:
            labels = sorted(set(raw.annotations.description))
            codes = {str(label): code for code, label in enumerate(labels, 1)}
            events = mne.events_from_annotations(raw, codes)[0] if codes else np.empty((0, 3))
            onsets |= {label: events[events[:, 2] == code, 0] for label, code in codes.items()}
            if "stim" in raw.get_channel_types():
                events = mne.find_events(raw, shortest_event=1, consecutive=True)
                for code in np.unique(events[:, 2]):
                    onsets.setdefault(str(code), events[events[:, 2] == code, 0])
        return {label: samples for label, samples in onsets.items() if len(samples)}

    def count_events(self) -> dict[str, int]:
        if self.is_continuous:
            return {label: len(samples) for label, samples in self._onsets().items()}
        if self.is_averaged:
            return Counter(condition(average.comment) for average in self.content)
        labels = {code: label for label, code in self.content.event_id.items()}
        return Counter(str(labels[code]) for code in self.content.events[:, 2])

    def _cut(self, labels: Sequence[str], tmin: float, tmax: float) -> Any:
        raw, onsets = self.content, self._onsets()
        if tmax - tmin > raw.times[-1]:
            raise ValueError(
                f"tmin={tmin} to tmax={tmax} is longer than {self.path}, which lasts "
                f"{raw.times[-1]:g} s: times are in seconds"
            )
        codes = {label: code for code, label in enumerate(labels, 1)}
        events = np.array(sorted((n, 0, codes[label]) for label in labels for n in onsets[label]))
        with _reading(self.path) as mne:
            if "boundary" in raw.annotations.description:  # where EEGLAB joined two pieces
                joins = raw.annotations.onset[raw.annotations.description == "boundary"]
                raw.annotations.append(joins, 0.0, "BAD boundary")
            options = {"baseline": None, "proj": False, "event_repeated": "drop", "preload": True}
            return mne.Epochs(raw, events, codes, tmin, tmax, on_missing="ignore", **options)

    def trials_around(
        self, labels: Sequence[str], tmin: float, tmax: float, picks: Picks
    ) -> Signals:
        epochs = self._cut(labels, tmin, tmax)
        if len(epochs) == 0:
            raise ValueError(
                f"every trial from {tmin} to {tmax} s leaves {self.path} or meets a bad span"
            )
        return from_mne(epochs, picks)

    def whole(self, labels: Sequence[str] | None, picks: Picks) -> Signals:
        """All of the file, or its trials or averages with the given labels."""
        if not self.is_averaged:
            with _reading(self.path):
                self.content.load_data()
            signals = from_mne(self.content, picks)
        else:
            averages = [from_mne(average, picks) for average in self.content]
            signals = replace(
                averages[0],
                data=np.array([average.data for average in averages]),
                events=tuple(condition(average.comment) for average in self.content),
            )
        if labels is not None:
            kept = np.isin(signals.events, labels)
            events = tuple(label for label in signals.events if label in labels)
            signals = replace(signals, data=signals.data[kept], events=events)
        if self.is_averaged and len(signals.data) == 1:
            return replace(signals, data=signals.data[0])
        return signals
