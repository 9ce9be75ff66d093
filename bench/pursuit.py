"""Rows G1-G3: the pursuit against empi and against the paper's loop."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from bench import paper
from bench.data import recording
from bench.harness import Row, SkippedError, require


def trials(n_trials: int = 50) -> Array:
    """The prewhitened electrode O1 of the six-source scene."""
    signals = ad.simulate.six_sources(n_trials=n_trials).signals
    return ad.prewhiten(signals, fmax=100).data[:, signals.ch_names.index("O1")].copy()


def long_signal(n_samples: int = 10_000) -> Array:
    """One occipital channel in microvolts; the rest runs of two subjects, end to end."""
    runs = [ad.read(recording(f"eegmat/Subject0{s}_1.edf"), picks="EEG O1").data[0] for s in (2, 3)]
    return 1e6 * np.concatenate([run[:60_000] for run in runs])[:n_samples]


def empi_row(name: str, goal: float, data: Array, n_atoms: int, fmax: float | None) -> Row:
    binary = os.environ.get("EMPI")
    if not binary:
        raise SkippedError("EMPI does not name an empi binary")
    folder = tempfile.TemporaryDirectory()
    source, book = Path(folder.name, "in.bin"), Path(folder.name, "out.json")
    data.T.astype("f8").tofile(source)
    flags = f"-f 500 --input64 --gabor -i {n_atoms} -r 1e-9 -o local --cpu-threads 1".split()
    flags += ["-c", str(len(data)), "--mmp3"] if data.size > data.shape[-1] else []
    flags += ["--gabor-freq-max", str(fmax)] if fmax else []

    def peer(_keep_alive: object = folder) -> None:
        book.unlink(missing_ok=True)
        subprocess.run([binary, source, book, *flags], check=True, capture_output=True)

    def agreement(ours: ad.Pursuit, _: None) -> str:
        channels = json.loads(book.read_text())["segments"][0]["channels"]
        energy = 500 * sum(atom["energy"] for channel in channels for atom in channel["atoms"])
        share = (np.sum(data**2) - np.sum(ours.residual**2)) / energy
        return require(share >= 0.99, f"{share:.1%} of its energy")

    def ours() -> ad.Pursuit:
        return ad.pursuit(data, sfreq=500, n_atoms=n_atoms, fmax=fmax, n_jobs=1)

    return Row(name, "empi", 3, goal, ours, peer, agreement)


def g1() -> Row:
    return empi_row("G1", 10, trials(), 20, 100)


def g2() -> Row:
    return empi_row("G2", 15, long_signal(), 200, None)


def paper_row(name: str, data: Array) -> Row:
    def agreement(ours: ad.Pursuit, residual: Array) -> str:
        share = ours.atoms["explained"].sum() / (1 - np.sum(residual**2) / np.sum(data**2))
        return require(share >= 0.98, f"{share:.1%} of its energy")

    return Row(
        name,
        "SciPy loop",
        40,
        100,
        lambda: ad.pursuit(data, sfreq=500, n_atoms=20, n_jobs=1, **paper.PURSUIT),
        lambda: paper.pursuit(data, 500, 20),
        agreement,
    )


def g3() -> Row:
    return paper_row("G3", trials())


ROWS = {"G1": (g1,), "G2": (g2,), "G3": (g3,)}
