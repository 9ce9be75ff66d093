"""Whole commands on real recordings, from the start of the process to the report."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import atomdec as ad
from bench.data import recording
from bench.harness import Elapsed, SkippedError, median_times

_COMMANDS = (
    "atoms eeglab/eeglab_data.set --event square --tmin -0.8 --tmax 1.6",
    "atoms muse_p300/run?.csv --event 1 --event 2 --tmin -0.2 --tmax 0.8",
    "parafac eegmmidb/S002R0?.edf",
    "sources eegmmidb/S001R03.edf --event T1 --fmin 8 --fmax 30 --tmin -1.5 --tmax 3.5",
    "logons ern_tfpca/waveforms.mat",
)
_LIBRARIES = "scipy.fft, h5py, matplotlib.figure, mne.io.edf"

# Finding an editable install rebuilds it, which is no part of a user's import.
_TIMED = (
    "import importlib.util, time, numpy; importlib.util.find_spec('atomdec'); "
    "start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
)


def _arguments(command: str, output: Path) -> list[str]:
    method, pattern, *flags = command.split()
    files = sorted(map(str, recording("").glob(pattern)))
    return ["-m", "atomdec", method, *files, *flags, "-o", str(output), "--overwrite"]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # An editable install keeps no bytecode, where a user's does.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def python(*arguments: str) -> str:
            command = [sys.executable, *arguments]
            return subprocess.check_output(command, env=environment, text=True)

        python("-m", "compileall", str(Path(ad.__file__).parent))
        imports = [partial(python, "-c", _TIMED.format(names)) for names in ("atomdec", _LIBRARIES)]
        (own, libraries), _ = median_times(*(lambda run=run: Elapsed(run()) for run in imports))
        print(f"\nAfter NumPy, `import atomdec` takes {own:.2f} s,")
        print(f"and `import {_LIBRARIES}` {libraries:.2f} s.")
        print("\n| command | s | with `--no-report` |\n|---|---|---|")
        for command in _COMMANDS:
            try:
                whole = partial(python, *_arguments(command, Path(folder, "out")))
            except SkippedError as reason:
                print(f"| `{command}` | skipped: {reason} |")
                continue
            times, _ = median_times(whole, partial(whole, "--no-report"), budget=0)
            print(f"| `{command}` | {times[0]:.1f} | {times[1]:.1f} |", flush=True)
