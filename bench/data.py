"""The real recordings, which are not part of the repository."""

import os
from pathlib import Path

import numpy as np

import atomdec as ad
from bench.harness import SkippedError


def recording(name: str) -> Path:
    folder = os.environ.get("ATOMDEC_TEST_DATA")
    if not folder:
        raise SkippedError("ATOMDEC_TEST_DATA does not name the folder of recordings")
    return Path(folder) / name


def muse_targets(paths: list[Path], tmin: float = -0.1, tmax: float = 0.8) -> ad.Signals:
    """The unfiltered target trials of Muse oddball exports."""
    first, last, trials = round(256 * tmin), round(256 * tmax), []
    for path in paths:
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        onsets = np.flatnonzero(table[:, -1] == 2)
        onsets = onsets[(onsets + first >= 0) & (onsets + last < len(table))]
        trials += [table[onset + first : onset + last + 1, 1:5].T for onset in onsets]
    names = ("TP9", "AF7", "AF8", "TP10")
    return ad.Signals(np.array(trials), 256.0, tmin=first / 256, ch_names=names)
