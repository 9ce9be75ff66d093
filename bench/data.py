"""The real recordings, which are not part of the repository."""

import os
from pathlib import Path

from bench.harness import SkippedError


def recording(name: str) -> Path:
    folder = os.environ.get("ATOMDEC_TEST_DATA")
    if not folder:
        raise SkippedError("ATOMDEC_TEST_DATA does not name the folder of recordings")
    return Path(folder) / name
