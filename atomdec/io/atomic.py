"""Files that appear whole or not at all."""

import glob
import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

Writer = Callable[[BinaryIO], object]

_STEM = 100


def check_targets(paths: Iterable[Path], *, overwrite: bool, flag: str) -> None:
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, so no file can be written there")
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists: pass {flag} to replace it")


def draft_name(path: Path) -> Path:
    """A new hidden name beside the path."""
    return path.with_name(f".{path.name[:_STEM]}.{secrets.token_hex(4)}.tmp")


def drafts_of(path: Path) -> list[Path]:
    return list(path.parent.glob(f".{glob.escape(path.name[:_STEM])}.*.tmp"))


def write_files(writers: Mapping[Path, Writer]) -> None:
    """Write all under temporary names, then rename them, so that a failure replaces nothing."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            drafts[path] = draft_name(path)
            with drafts[path].open("x+b") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()
