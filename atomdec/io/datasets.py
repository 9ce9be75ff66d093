"""Which files make up a recording, and which recordings a BIDS folder."""

import glob
import re
from pathlib import Path

from atomdec.io.bids import sidecar

_RECORDINGS = re.compile(r"sub-.*_(eeg|meg|ieeg)\.(edf|bdf|vhdr|set|fif|fif\.gz|ds|con|sqd|mefd)")
_NOT_A_START = re.compile(
    r"_split-0*([2-9]|[1-9]\d+)_|_acq-(calibration|crosstalk)_|^sub-emptyroom"
)
_COMPANIONS = (".fdt", ".eeg", ".vmrk", ".dat")


def is_bids(path: Path) -> bool:
    return path.is_dir() and (path.name.startswith("sub-") or any(path.glob("sub-*/")))


def bids_recordings(folder: Path) -> list[Path]:
    """Of the subjects' own folders, and so none of the derivatives."""
    subjects = [folder] if folder.name.startswith("sub-") else sorted(folder.glob("sub-*/"))
    paths = (path for subject in subjects for path in sorted(subject.rglob("sub-*")))
    return [p for p in paths if _RECORDINGS.fullmatch(p.name) and not _NOT_A_START.search(p.name)]


def files_of(path: Path) -> list[Path]:
    """Every file that reading this one may open."""
    stem = path.stem.removesuffix(".fif") if path.suffix == ".gz" else path.stem
    found = [path, *(path.rglob("*") if path.is_dir() else ())]
    found += [path.with_name(stem + ending) for ending in _COMPANIONS]
    found += path.parent.glob(f"{glob.escape(stem)}-[0-9]*.fif")  # MNE's further parts
    if "_split-" in path.name:
        found += path.parent.glob(re.sub(r"_split-\d+", "_split-*", glob.escape(path.name)))
    if path.suffix.lower() == ".vhdr" and path.is_file():
        header = path.read_text("utf-8", "replace")
        named = re.findall(r"(?mi)^(?:data|marker)file=(.+?)\s*$", header)
        found += [path.parent / name for name in named]
    found += filter(None, (sidecar(path, ending) for ending in ("events.tsv", "channels.tsv")))
    return sorted({file for file in found if file.is_file()})
