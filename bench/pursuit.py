"""The pursuit against empi, libltfat and the paper's loop."""

import functools
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from bench import paper
from bench.data import recording
from bench.harness import Elapsed, Row, SkippedError, require
from bench.ltfat import MultiGaborPursuit

# The quickest of the settings tried that keep 99% of the energy of empi's defaults: a coarser
# dictionary, and a looser refinement.
_TUNED = "--energy-error 0.3 --opt-target 0.01"

# The quickest of the dictionaries tried, as (hop, channels).
_LATTICES = ((256, 1024), (64, 256), (16, 64))


def trials(n_trials: int = 50) -> Array:
    """The prewhitened electrode O1 of the six-source scene."""
    signals = ad.simulate.six_sources(n_trials=n_trials).signals
    return ad.prewhiten(signals, fmax=100).data[:, signals.ch_names.index("O1")].copy()


def long_signal(n_samples: int = 10_000) -> Array:
    """One occipital channel in microvolts; the rest runs of two subjects, end to end."""
    runs = [ad.read(recording(f"eegmat/Subject0{s}_1.edf"), picks="EEG O1").data[0] for s in (2, 3)]
    return 1e6 * np.concatenate([run[:60_000] for run in runs])[:n_samples]


def _seconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def empi_row(
    name: str, goal: float, data: Array, n_atoms: int, fmax: float | None, tuned: bool = False
) -> Row:
    binary = os.environ.get("EMPI")
    if not binary:
        raise SkippedError("EMPI does not name an empi binary")
    folder = tempfile.TemporaryDirectory()
    source, book = Path(folder.name, "in.bin"), Path(folder.name, "out.json")
    data.T.astype("f8").tofile(source)
    flags = f"-f 500 --input64 --gabor -i {n_atoms} -r 1e-9 -o local --cpu-threads 1".split()
    flags += ["-c", str(len(data)), "--mmp3"] if data.size > data.shape[-1] else []
    flags += ["--gabor-freq-max", str(fmax)] if fmax else []
    flags += _TUNED.split() if tuned else []

    def peer(_keep_alive: object = folder) -> Elapsed:
        book.unlink(missing_ok=True)
        return Elapsed(_seconds(binary, source, book, *flags) - _seconds(binary, "--version"))

    def agreement(ours: ad.Pursuit, _: Elapsed) -> str:
        channels = json.loads(book.read_text())["segments"][0]["channels"]
        energy = 500 * sum(atom["energy"] for channel in channels for atom in channel["atoms"])
        share = (np.sum(data**2) - np.sum(ours.residual**2)) / energy
        return require(share >= 0.99, f"{share:.1%} of its energy")

    def ours() -> ad.Pursuit:
        return ad.pursuit(data, sfreq=500, n_atoms=n_atoms, fmax=fmax, n_jobs=1)

    return Row(name, "empi, tuned" if tuned else "empi", 3, goal, ours, peer, agreement)


def trials_row(tuned: bool = False) -> Row:
    return empi_row("pursuit, 50 trials", 30, trials(), 20, 100, tuned)


def long_row(tuned: bool = False) -> Row:
    return empi_row("pursuit, one long signal", 70, long_signal(), 200, None, tuned)


def ltfat_row() -> Row:
    """Both stop at the residual of our 200 atoms. The peer's stay on a grid, so it takes more."""
    data = long_signal()

    def ours() -> ad.Pursuit:
        return ad.pursuit(data, sfreq=500, n_atoms=200, n_jobs=1)

    peer = MultiGaborPursuit(data, _LATTICES, np.sum(ours().residual ** 2) / (data @ data))

    def agreement(found: ad.Pursuit, residual: Array) -> str:
        share = (data @ data - np.sum(found.residual**2)) / (data @ data - residual @ residual)
        count = sum(map(np.count_nonzero, peer.coefficients))
        return require(
            abs(share - 1) < 0.01, f"200 atoms take {share:.1%} of the energy of its {count}"
        )

    name = "pursuit, one long signal, to one residual"
    return Row(name, "libltfat", 0.03, 1, ours, peer.residual, agreement)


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


ROWS = {
    "pursuit": (
        trials_row,
        functools.partial(trials_row, tuned=True),
        long_row,
        functools.partial(long_row, tuned=True),
        ltfat_row,
        lambda: paper_row("pursuit, the paper's settings", trials()),
    )
}
