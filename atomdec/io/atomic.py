"""Files that appear whole or not at all."""

import glob
import io
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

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


class _QuietFile(io.FileIO):
    error: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def deferring_errors(file: BinaryIO) -> Iterator[io.FileIO]:
    """The file, with a failed write raised only at the end. HDF5 does not recover from one."""
    with _QuietFile(file.fileno(), "r+", closefd=False) as quiet:
        try:
            yield quiet
        finally:
            if quiet.error:
                raise quiet.error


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
