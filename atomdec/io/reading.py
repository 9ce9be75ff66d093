"""From a file to ``Signals``."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atomdec.core import checks
from atomdec.core.channels import pick_channels
from atomdec.core.door import as_signals
from atomdec.core.from_mne import Picks, channel_types, exclusions
from atomdec.core.sensors import rereferenced
from atomdec.core.signals import Signals, as_trials, check_same_times
from atomdec.core.types import Array
from atomdec.io.mne_files import MneFile, UnreadableError, existing

_DEFAULT_WINDOW = (-0.5, 1.0)
_MOST_LISTED = 30


class Overview(NamedTuple):
    """What a file holds."""

    layout: str
    n_times: int
    sfreq: float | None
    tmin: float
    channels: dict[str, str]  # name: type, of those that are analysed
    excluded: dict[str, str]  # name: reason
    events: dict[str, int]


def _is_npy(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def _map_npy(path: Path) -> Array:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, SyntaxError) as error:
        raise UnreadableError(
            f"cannot read {path}: it is truncated, or not a .npy array of numbers ({error})"
        ) from error
    if array.ndim not in (1, 2, 3) or array.dtype.kind not in "iuf":
        raise ValueError(
            f"{path} must hold real numbers as (trials, channels, times), (channels, times) or "
            f"(times,), got {array.dtype} of shape {array.shape}"
        )
    return array


def _read_npy(path: Path, sfreq: float | None, tmin: float | None, picks: Picks) -> Signals:
    array = np.array(_map_npy(path))
    if sfreq is None:
        raise ValueError(f"{path} does not say its rate: pass sfreq (--sfreq), in samples a second")
    names = [str(row) for row in range(as_trials(array).shape[1])]
    if picks is None:
        return Signals(array, sfreq, tmin=tmin or 0.0)
    rows = pick_channels(names, (), picks)
    picked = np.take(np.atleast_2d(array), rows, axis=-2)
    return Signals(picked, sfreq, tmin=tmin or 0.0, ch_names=tuple(names[row] for row in rows))


def _tags(label: str) -> list[str]:
    """A difference of two conditions is neither of them."""
    return [] if " - " in label else label.split("/")


def _find_labels(file: MneFile, event: str | int | Sequence[str | int]) -> list[str]:
    """The file's labels for the events asked for. As in MNE, "left" also finds "visual/left"."""
    present, labels = list(file.count_events()), []
    for name in map(str, [event] if np.ndim(event) == 0 else event):  # type: ignore[arg-type]
        found = [label for label in present if name == label or name in _tags(label)]
        if not found:
            listed = ", ".join(map(repr, present[:_MOST_LISTED])) or "none"
            more = " and more" if len(present) > _MOST_LISTED else ""
            raise ValueError(f"event {name!r} is not in {file.path}; its events: {listed}{more}")
        labels += found
    if not labels:
        raise ValueError(f"event must name at least one event, got {event!r}")
    return list(dict.fromkeys(labels))


def _crop(signals: Signals, tmin: float | None, tmax: float | None) -> Signals:
    times = signals.times
    first = 0 if tmin is None else round((tmin - signals.tmin) * signals.sfreq)
    last = len(times) - 1 if tmax is None else round((tmax - signals.tmin) * signals.sfreq)
    # A window that ends on a round number is often one sample longer than the trials.
    if not -1 <= first <= last <= len(times) or first == len(times) or last == -1:
        raise ValueError(
            f"tmin and tmax must lie within {times[0]:g} to {times[-1]:g} s, got {tmin} and {tmax}"
        )
    first = max(first, 0)
    return replace(signals, data=signals.data[..., first : last + 1], tmin=float(times[first]))


def read(
    path: str | os.PathLike[str],
    *,
    event: str | int | Sequence[str | int] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    sfreq: float | None = None,
    picks: Picks = None,
    reference: str | Sequence[str] | None = None,
) -> Signals:
    """Read a recording: a .npy array, or with the ``[eeg]`` extra any format that MNE reads.

    Parameters
    ----------
    path : the file
    event : one or more annotations or trigger codes. A continuous recording is cut into trials
        around them; from trials or averages, they select.
    tmin, tmax : the window in seconds, ends included. Around events the default is -0.5 to 1.
        For a .npy array, ``tmin`` is the time of its first sample.
    sfreq : samples a second; needed for a .npy array
    picks : channel names, types or indices. Default: the good EEG, MEG and intracranial channels.
    reference : ``"average"``, or the channels to refer the EEG to. Default: as in the file.

    Trials that meet a span marked bad are left out. ``excluded`` lists all that was.
    """
    source = existing(path)
    tmin = None if tmin is None else checks.check_number("tmin", tmin)
    tmax = None if tmax is None else checks.check_number("tmax", tmax)
    sfreq = None if sfreq is None else checks.check_number("sfreq", sfreq, above=0)
    file = None if _is_npy(source) else MneFile(source)
    if file is not None and file.is_continuous and event is not None:
        tmin = _DEFAULT_WINDOW[0] if tmin is None else tmin
        tmax = _DEFAULT_WINDOW[1] if tmax is None else tmax
    if tmin is not None and tmax is not None and tmin >= tmax:
        raise ValueError(f"tmin must be below tmax, got {tmin} and {tmax}")

    if file is None:
        if event is not None:
            raise ValueError(f"event is {event!r}, but {source} is an array and has no events")
        signals = _crop(_read_npy(source, sfreq, tmin, picks), None, tmax)
    elif event is None:
        signals = _crop(file.whole(None, picks), tmin, tmax)
    elif file.is_continuous and tmin is not None and tmax is not None:
        signals = file.trials_around(_find_labels(file, event), tmin, tmax, picks)
    else:
        signals = _crop(file.whole(_find_labels(file, event), picks), tmin, tmax)
    try:
        signals = as_signals(signals, sfreq=sfreq)
        return signals if reference is None else rereferenced(signals, reference)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def join_trials(runs: dict[str, Signals]) -> Signals:
    """The trials of several files, by name, as one set."""
    (first_name, first), *others = runs.items()
    if not others:
        return first
    for name, run in others:
        if set(run.ch_names) != set(first.ch_names):
            differing = ", ".join(sorted(set(run.ch_names) ^ set(first.ch_names)))
            raise ValueError(f"{name} and {first_name} differ in the channels {differing}")
        if as_trials(run.data).shape[1] != as_trials(first.data).shape[1]:
            raise ValueError(f"{name} is {run!r}, which does not match {first_name}, {first!r}")
    check_same_times(runs)
    if any(len(run.bad_spans) for run in runs.values()):
        raise ValueError("continuous recordings with bad spans cannot be joined: pass an event")
    trials = [
        as_trials(run.data)[:, [run.ch_names.index(name) for name in first.ch_names] or slice(None)]
        for run in runs.values()
    ]
    events = [
        run.events or [""] * len(part) for run, part in zip(runs.values(), trials, strict=True)
    ]
    return replace(
        first,
        data=np.concatenate(trials),
        events=tuple(label for labels in events for label in labels),
        excluded=tuple(f"{name}, {note}" for name, run in runs.items() for note in run.excluded),
    )


def describe(path: str | os.PathLike[str], sfreq: float | None = None) -> Overview:
    source = existing(path)
    if _is_npy(source):
        array = _map_npy(source)
        n_trials, n_channels, n_times = as_trials(array).shape
        layout = f"{n_trials} trials" if array.ndim == 3 else "continuous"
        sfreq = None if sfreq is None else checks.check_number("sfreq", sfreq, above=0)
        channels = dict.fromkeys(map(str, range(n_channels)), "untyped")
        return Overview(layout, n_times, sfreq, 0.0, channels, {}, {})
    file = MneFile(source)
    events, excluded = file.count_events(), exclusions(file.first.info)
    pieces = f"{sum(events.values())} {'averages' if file.is_averaged else 'trials'}"
    types = zip(file.first.ch_names, channel_types(file.first.info), strict=True)
    return Overview(
        layout="continuous" if file.is_continuous else pieces,
        n_times=len(file.first.times),
        sfreq=file.first.info["sfreq"],
        tmin=file.first.times[0],
        channels={name: kind for name, kind in types if name not in excluded},
        excluded=excluded,
        events=events,
    )
