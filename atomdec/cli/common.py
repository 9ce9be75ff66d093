"""Flags and output that the commands share."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from atomdec.io.export import check_folder, write_folder
from atomdec.methods.decomposition import Decomposition

_MOST_LISTED = 12


def add_output_arguments(parser: argparse.ArgumentParser, *, required: bool) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        required=required,
        metavar="DIR",
        help="folder for result.h5, atoms.csv and trials.csv",
    )
    group.add_argument("--overwrite", action="store_true", help="replace an earlier result there")
    group = parser.add_argument_group("running")
    group.add_argument("--n-jobs", type=int, metavar="N", help="threads (default: all cores)")
    group.add_argument("--random-state", type=int, default=0, metavar="N", help="seed (default: 0)")


def run_keywords(options: argparse.Namespace) -> dict[str, Any]:
    return {
        "n_jobs": options.n_jobs,
        "random_state": options.random_state,
        "progress": sys.stderr.isatty(),
    }


def check_output(options: argparse.Namespace) -> None:
    if options.output is not None:
        check_folder(options.output, overwrite=options.overwrite)


def write_output(result: Decomposition, options: argparse.Namespace) -> str:
    """Write the folder, if one was asked for, and return the line that says so."""
    if options.output is None:
        return "Nothing was written: pass -o DIR to keep the result."
    paths = write_folder(result, options.output, overwrite=options.overwrite)
    return f"Wrote {', '.join(path.name for path in paths)} in {options.output}"


def listing(items: Sequence[str], separator: str = "; ") -> str:
    rest = [f"and {len(items) - _MOST_LISTED} more"] if len(items) > _MOST_LISTED else []
    return separator.join([*items[:_MOST_LISTED], *rest]) or "none"
