"""Electrode positions: from a montage, from the recording, or from standard names."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atomdec.core.electrodes import HEAD_RADIUS, label_key, standard_directions
from atomdec.core.errors import import_optional, warn
from atomdec.core.from_mne import is_mne_class
from atomdec.core.types import Array
from atomdec.io.files import existing, option, reading, some
from atomdec.io.mne_files import silenced_mne
from atomdec.io.recording import Recording
from atomdec.io.tables.sheet import read_records


def nose_first_to_head(points: Array) -> Array:
    """From x to the nose and y to the left, as EEGLAB and CTF have it."""
    return np.asarray(points[..., [1, 0, 2]] * (-1, 1, 1))


def in_metres(points: Array) -> Array:
    """Heads differ far less in size than metres, centimetres and millimetres do."""
    radii = np.linalg.norm(points, axis=1)
    radii = radii[radii > 0]
    if not len(radii):
        return points * np.nan
    radius = np.median(radii)
    if np.isclose(radius, 1, atol=0.02):  # directions only
        return np.asarray(points * HEAD_RADIUS)
    return np.asarray(points / 10 ** np.round(np.log10(radius / HEAD_RADIUS)))


def _from_table(path: Path) -> dict[str, Array]:
    """EEGLAB's .ced, BIDS's electrodes.tsv, or any table of names and x, y and z."""
    rows = read_records(path, "x")
    heads = [h for h in ("name", "labels", "label", "ch_name", "channel") if rows and h in rows[0]]
    if not heads or not {"y", "z"} <= rows[0].keys():
        raise ValueError("a montage needs the columns name, x, y and z")
    rows = [row for row in rows if all(row[axis].lower() not in ("", "n/a") for axis in "xyz")]
    points = np.array([[float(row[axis].replace(",", ".")) for axis in "xyz"] for row in rows])
    points = in_metres(points.reshape(-1, 3))
    if path.suffix.lower() == ".ced":
        points = nose_first_to_head(points)
    return {row[heads[0]]: point for row, point in zip(rows, points, strict=True)}


def _from_mne(montage: Any, name: Path) -> dict[str, Array]:
    with silenced_mne(name) as (mne, _):
        if isinstance(montage, Path):
            montage = mne.channels.read_custom_montage(montage)
        elif isinstance(montage, str):
            montage = mne.channels.make_standard_montage(montage)
        info = mne.create_info(montage.ch_names, 1.0, "eeg")
        info.set_montage(montage)  # moves the positions to the head's frame
    points = in_metres(np.array([channel["loc"][:3] for channel in info["chs"]]))
    return dict(zip(info.ch_names, points, strict=True))


def _read_montage(montage: Any) -> dict[str, Array]:
    if is_mne_class(montage, "DigMontage"):
        return _from_mne(montage, Path("the montage"))
    if not isinstance(montage, str | os.PathLike):
        raise TypeError(f"montage must be a file, a name or a DigMontage, got {montage!r}")
    path = Path(montage)
    if not path.exists() and not path.suffix:
        mne = import_optional("mne", extra="eeg", purpose="A montage by name")
        known = mne.channels.get_builtin_montages()
        if str(path) not in known and "_10" not in path.name:
            raise ValueError(f"montage {str(path)!r} is no file, nor one of {', '.join(known)}")
        return _from_mne(str(path), path)
    if existing(path).suffix.lower() in (".ced", ".tsv", ".csv"):
        with reading(path):
            return _from_table(path)
    return _from_mne(path, path)


def _check_frame(names: list[str], points: Array) -> None:
    """Tables do not say where their axes point, but standard names do."""
    standard = standard_directions(names)
    known = np.isfinite(standard[:, 0] + points[:, 0])
    if known.sum() < 4:
        return
    ours, theirs = (xy[known, :2] - xy[known, :2].mean(axis=0) for xy in (standard, points))
    if np.sum(ours * theirs) < 0.7 * np.linalg.norm(ours) * np.linalg.norm(theirs):
        warn(
            "the montage puts electrodes far from where their names belong: x must point to the "
            "right, y to the nose and z up"
        )


def _of_montage(recording: Recording, names: list[str], montage: Any) -> Array:
    given = _read_montage(montage)
    places = {label_key(name): point for name, point in given.items()}
    points = np.array([given.get(n, places.get(label_key(n), [np.nan] * 3)) for n in names])
    missing = [name for name, point in zip(names, points, strict=True) if np.isnan(point).any()]
    if len(missing) == len(names):
        raise ValueError(
            f"montage has none of the EEG channels of {recording.path} ({some(names[:5])}), but "
            f"{some(list(given)[:5])}: name the channels with {option('ch_names')}"
        )
    if missing:
        warn(f"montage has no position for {some(missing)} of {recording.path}")
    _check_frame(names, points)
    return points


def with_positions(recording: Recording, montage: Any) -> Recording:
    eeg = [channel for channel in recording.channels if channel.kind == "eeg"]
    names = [channel.name for channel in eeg]
    if montage is not None:
        points = _of_montage(recording, names, montage)
    elif any(channel.position for channel in eeg):
        return recording
    else:
        points = HEAD_RADIUS * standard_directions(names)
    places = {
        name: tuple(point) if np.isfinite(point).all() else None
        for name, point in zip(names, points, strict=True)
    }
    channels = [replace(c, position=places.get(c.name, c.position)) for c in recording.channels]
    return replace(recording, channels=tuple(channels))
