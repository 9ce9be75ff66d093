"""The columns of a small table as metadata: numbers where all cells are, and otherwise text."""

import contextlib
import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from atomdec.core.metadata import found_metadata
from atomdec.core.types import Array
from atomdec.io.tables.cells import decimal_of
from atomdec.io.tables.records import Records

# Among words, only these say that a value is missing: "none" or "-" may name a condition.
_BLANKS = ("", "n/a", "N/A", "NA", "NaN", "nan", "#N/A")
_FLAGS = {"": math.nan, "true": 1.0, "false": 0.0}


def _column(table: Records, column: int, decimal: str | None) -> Array:
    cells = ["" if cell in _BLANKS else cell for cell in table.texts(column)]
    if all(cell.lower() in _FLAGS for cell in cells):
        return np.array([_FLAGS[cell.lower()] for cell in cells])
    # Where a table has both marks, 1.200 may be 1200, and 1,2 a list.
    if not decimal and len(table.decimals) > 1:
        marks = {mark for mark in ".," for cell in cells if mark in cell}
        if "," in marks or (marks and not any(map(decimal_of, cells))):
            return np.array(cells, str)
    with contextlib.suppress(ValueError):  # also for 1,234, which can be read in two ways
        if not np.isnan(numbers := table.numbers(column, decimal, math.inf)).all():
            return numbers
    return np.array(cells, str)


def metadata_of(table: Records, decimal: str | None = None, skip: Collection[int] = ()) -> Array:
    """Under the names that the header has. ``skip`` has the places of columns to leave out."""
    table = replace(table, keys=[""] * len(table.keys))  # here, like names are no error
    kept = [(i, name) for i, name in enumerate(table.names) if i not in skip]
    return found_metadata((name, _column(table, i, decimal)) for i, name in kept)
