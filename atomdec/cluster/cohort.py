"""The tables of a whole batch."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from atomdec.core.errors import warn
from atomdec.core.tables import columns_of, make_table, numbered
from atomdec.io.atomic import Writer, write_files
from atomdec.io.export import REPORT, RESULT, atoms_table, write_csv
from atomdec.io.results import load, write_result
from atomdec.methods.groups import AtomGroups, group_atoms

COHORT_FILES = ("cohort.csv", "groups.csv", "groups.h5", REPORT)


class _Results(Mapping[str, Any]):
    """Loads each when it is asked for, since a cohort's results may not fit in memory together."""

    def __init__(self, folders: Mapping[str, Path]) -> None:
        self._folders = folders

    def __getitem__(self, file: str) -> Any:
        return load(self._folders[file] / RESULT)

    def __iter__(self) -> Iterator[str]:
        return iter(self._folders)

    def __len__(self) -> int:
        return len(self._folders)


def find_groups(folders: Mapping[str, Path], **options: Any) -> AtomGroups | None:
    if len(folders) < 2:
        return None
    try:
        return group_atoms(_Results(folders), **options)
    except ValueError as error:
        warn(f"the atoms are not grouped: {error}")
        return None


def write_cohort(
    output: Path, folders: Mapping[str, Path], groups: AtomGroups | None, page: bytes | None
) -> list[Path]:
    """``folders`` holds the finished results, by their input's name."""
    places = {}
    if groups is not None:
        places = {
            (subject, atom): str(group)
            for group, subject, atom in groups.members[["group", "subject", "atom"]].tolist()
        }
    tables = []
    for file, result in _Results(folders).items():
        atoms = atoms_table(result)
        columns = columns_of(atoms)
        if groups is not None:
            numbers = [places.get((file, row), "") for row in range(len(atoms))]
            columns["group"] = np.array(numbers, str)
        tables.append(make_table(file=file, folder=folders[file].name, **columns))

    writers: dict[Path, Writer] = {}
    if tables:
        writers[output / "cohort.csv"] = partial(write_csv, np.concatenate(tables))
    if groups is not None:
        writers[output / "groups.csv"] = partial(write_csv, numbered(groups.atoms, "group"))
        writers[output / "groups.h5"] = partial(write_result, groups)
    if page is not None:
        writers[output / REPORT] = lambda file: file.write(page)
    write_files(writers)
    for path in {output / name for name in COHORT_FILES} - set(writers):
        path.unlink(missing_ok=True)  # it describes an earlier batch
    return list(writers)
