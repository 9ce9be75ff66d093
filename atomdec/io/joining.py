"""Several runs, given by name, as one."""

import math
from dataclasses import replace

import numpy as np

from atomdec.core.door import take_channels
from atomdec.core.electrodes import label_key
from atomdec.core.from_mne import Span, span_fields
from atomdec.core.signals import Signals, as_trials, check_same_times
from atomdec.io.files import option, some


def _bad_channels(runs: dict[str, Signals]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for run in runs.values() for name in run.bad_channels))


def _aligned(runs: dict[str, Signals]) -> dict[str, Signals]:
    """With the first run's channels in its order, less those that are bad in any run."""
    (first_name, first), *others = runs.items()
    bads = _bad_channels(runs)
    shared = set(first.ch_names).intersection(*(run.ch_names for _, run in others))
    names = [name for name in first.ch_names if name in shared or name not in bads]
    aligned = {}
    for name, run in runs.items():
        own = [one for one in run.ch_names if one in shared or one not in bads]
        key = label_key if len(set(map(label_key, own))) == len(own) else str
        rows = {key(one): run.ch_names.index(one) for one in own}
        if differing := [n for n in own + names if key(n) not in rows.keys() & map(key, names)]:
            raise ValueError(
                f"{name} and {first_name} differ in the channels {some(sorted(differing))}: name "
                f"those that they share in {option('picks')}"
            )
        if not names and as_trials(run.data).shape[1] != as_trials(first.data).shape[1]:
            raise ValueError(f"{name} is {run!r}, which does not match {first_name}, {first!r}")
        if bool(run.ch_types) != bool(first.ch_types):
            raise ValueError(
                f"only one of {name} and {first_name} says its unit: pass {option('unit')}"
            )
        if not math.isclose(run.sfreq, first.sfreq, rel_tol=1e-5):
            raise ValueError(
                f"{name} is {run!r}, which does not match {first_name}, {first!r}: pass "
                f"{option('resample')} to give them one rate"
            )
        order = [rows[key(one)] for one in names]
        is_in_order = order == list(range(len(run.ch_names)))
        aligned[name] = run if is_in_order else take_channels(run, order)
    return aligned


def _notes(runs: dict[str, Signals]) -> tuple[str, ...]:
    """What every run leaves out is said once."""
    first, *others = (set(run.excluded) for run in runs.values())
    shared = first.intersection(*others)
    notes = (
        f"{'every run' if note in shared else name}, {note}"
        for name, run in runs.items()
        for note in run.excluded
    )
    return tuple(dict.fromkeys(notes))


def join_trials(runs: dict[str, Signals]) -> Signals:
    """All the trials. A run of shape (channels, times) is one trial."""
    if len(runs) == 1:
        return next(iter(runs.values()))
    runs = _aligned(runs)
    check_same_times(runs)
    if any(len(run.bad_spans) for run in runs.values()):
        raise ValueError("continuous recordings with bad spans cannot be joined: pass an event")
    trials = [as_trials(run.data) for run in runs.values()]
    events = [
        run.events or [""] * len(part) for run, part in zip(runs.values(), trials, strict=True)
    ]
    return replace(
        next(iter(runs.values())),
        data=np.concatenate(trials),
        events=tuple(label for labels in events for label in labels),
        bad_channels=_bad_channels(runs),
        excluded=_notes(runs),
    )


def join_continuous(runs: dict[str, Signals]) -> Signals:
    """End to end, with each seam marked bad."""
    runs = _aligned(runs)
    first = next(iter(runs.values()))
    starts = np.cumsum([0, *(run.data.shape[-1] for run in runs.values())])[:-1]
    joins = [Span(n, n, f"{name} begins") for n, name in zip(starts, runs, strict=True) if n]
    marks = span_fields(joins, first.sfreq, first.tmin)
    spans = [
        np.clip(run.bad_spans - run.tmin, 0, len(run.times) / run.sfreq) + start / first.sfreq
        for run, start in zip(runs.values(), starts, strict=True)
    ]
    parts = [np.reshape(run.data, (*first.data.shape[:-1], -1)) for run in runs.values()]
    return replace(
        first,
        data=np.concatenate(parts, axis=-1),
        bad_spans=np.concatenate([first.tmin + np.concatenate(spans), marks["bad_spans"]]),
        bad_channels=_bad_channels(runs),
        excluded=_notes(runs) + marks["excluded"],
    )
