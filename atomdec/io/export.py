"""The folder that a command writes: the result, and its tables as CSV."""

import csv
import io
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.io.atomic import check_targets, write_files
from atomdec.io.results import write_result
from atomdec.methods.decomposition import Decomposition

# The result comes last, so that a folder which has it has everything.
_FILES = ("atoms.csv", "trials.csv", "result.h5")


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a channel's or an event's name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _write_csv(table: Array, file: BinaryIO) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.dtype.names or ())
    writer.writerows(map(_as_text, row) for row in table.reshape(-1).tolist())
    file.write(text.getvalue().encode())


def _columns(table: Array) -> dict[str, Array]:
    return {name: table[name] for name in table.dtype.names or ()}


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Fail before the work, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise NotADirectoryError(f"cannot write into {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write into {folder}: {existing} is read-only")
    check_targets([folder / name for name in _FILES[::-1]], overwrite=overwrite, flag="--overwrite")


def write_folder(result: Decomposition, folder: Path, *, overwrite: bool) -> list[Path]:
    check_folder(folder, overwrite=overwrite)
    rows, n_trials = np.arange(len(result.atoms)), result.trials.shape[1]
    atoms = make_table(atom=rows, **_columns(result.atoms))
    trials = make_table(
        atom=rows[:, None],
        trial=np.arange(n_trials),
        event=np.array(result.events or [""] * n_trials),
        **_columns(result.trials),
    )
    paths = [folder / name for name in _FILES]
    folder.mkdir(parents=True, exist_ok=True)
    write_files(
        {
            paths[0]: lambda file: _write_csv(atoms, file),
            paths[1]: lambda file: _write_csv(trials, file),
            paths[2]: lambda file: write_result(result, file),
        }
    )
    return paths
