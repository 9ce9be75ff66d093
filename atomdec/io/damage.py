"""Damage that MNE's readers would pass over, or report in words that do not name it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from atomdec.core.errors import warn

_BYTES_A_SAMPLE = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


class EdfHeader(NamedTuple):
    units: list[str]  # of the channels, without the annotations
    has_one_rate: bool


def _check_unbroken(path: Path, first: int, stride: int, count: int, duration: float) -> None:
    """MNE lays an EDF+D file's records end to end, which puts its events in the wrong places."""
    starts = []
    with path.open("rb") as file:
        for record in range(count):
            file.seek(first + record * stride)
            starts.append(float(file.read(40).partition(b"\x14")[0]))
    pauses = np.flatnonzero(np.abs(np.diff(starts) - duration) > 1e-3)
    if len(pauses):
        raise ValueError(
            f"it is discontinuous (EDF+D), with a pause at {starts[pauses[0]] + duration:g} s: "
            "export each part as EDF+C"
        )


def check_edf(path: Path) -> EdfHeader:
    """For EDF and BDF, whose header is text in fields of fixed width."""
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin-1").replace("\0", " ")
        if not fixed[252:].strip().isdecimal() or len(fixed) < 256:
            raise ValueError("it is truncated, or is not EDF or BDF")
        count = int(fixed[252:])
        signals = file.read(256 * count).decode("latin-1").replace("\0", " ")
    if len(signals) < 256 * count:
        raise ValueError("it is truncated, within its header")

    def column(offset: int, width: int) -> list[str]:
        return [signals[offset * count + i * width :][:width].strip() for i in range(count)]

    lengths = np.array(column(216, 8), int)
    width = 3 if fixed[1:8] == "BIOSEMI" else 2
    is_signal = np.array([not label.endswith("DF Annotations") for label in column(0, 16)])
    start, stride = 256 * (count + 1), width * int(lengths.sum())
    stated = int(fixed[236:244])
    held = (path.stat().st_size - start) // max(stride, 1)
    if held < 1 or not is_signal.any():
        raise ValueError("it is truncated: it has no samples" if held < 1 else "it has no signals")
    if held < stated:
        warn(f"{path} has {held} of the {stated} records that it names: it may be truncated")
    if fixed[192:197] in ("EDF+D", "BDF+D") and not is_signal.all():
        offset = width * int(lengths[: np.argmin(is_signal)].sum())
        _check_unbroken(path, start + offset, stride, held, float(fixed[244:252]))
    units = [unit for unit, keep in zip(column(96, 8), is_signal, strict=True) if keep]
    return EdfHeader(units, len(set(lengths[is_signal])) == 1)


def check_brainvision(path: Path) -> None:
    with path.open("rb") as file:
        raw = file.read(10**7)
    text = raw.decode("utf-8" if re.search(rb"(?i)codepage=utf-8", raw) else "latin-1", "replace")
    header = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+)=(.*)", text)}
    if "datafile" not in header:
        raise ValueError("it is truncated, or is not a BrainVision header")
    data = path.parent / header["datafile"]
    if not data.exists():
        raise ValueError(f"its samples are in {header['datafile']}, which is missing")
    markers = header.get("markerfile")
    if markers and not (path.parent / markers).exists() and not path.with_suffix(".vmrk").exists():
        warn(f"the events of {path} are in {markers}, which is missing")
    if header.get("dataformat", "").upper() != "BINARY":
        return
    frame = int(header["numberofchannels"]) * _BYTES_A_SAMPLE.get(header.get("binaryformat", ""), 1)
    count, rest = divmod(data.stat().st_size, frame)
    if rest or count < int(header.get("datapoints", 1)):
        # Channels that are stored one after another would all be shifted.
        if header.get("dataorientation", "").upper() == "VECTORIZED" or not count:
            raise ValueError(f"{data.name} is truncated")
        warn(f"{data} ends early: it may be truncated")
