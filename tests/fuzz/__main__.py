"""`python -m tests.fuzz text|results [libFuzzer's flags]` fuzzes one reader for ten minutes.

An input that fails is left in build/fuzz/; pass its path to run it again.
"""

import os
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["atomdec", "tests"]):
    from tests.fuzz.targets import TARGETS

name, *flags = sys.argv[1:]
corpus = Path("build/fuzz") / name
corpus.mkdir(parents=True, exist_ok=True)
target, seeds = TARGETS[name]
for number, seed in enumerate(seeds):
    (corpus / f"seed-{number}").write_bytes(seed)
settings = [
    f"-max_total_time={os.environ.get('FUZZ_SECONDS', 600)}",
    f"-artifact_prefix={corpus}-",
    "-timeout=20",
]
folder = Path(tempfile.mkdtemp(prefix="work-", dir=corpus.parent))
replaying = any(not flag.startswith("-") for flag in flags)
atheris.Setup(
    [sys.argv[0], *settings, *flags, *([] if replaying else [str(corpus)])],
    lambda data: target(data, folder),
)
atheris.Fuzz()
