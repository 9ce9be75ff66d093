"""python -m bench [ROW ...]: time each workload beside its peer, on one thread."""

import argparse
import sys

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit below covers it)
from threadpoolctl import threadpool_limits

import atomdec as ad
from bench import (
    commands,
    limits,
    logons,
    morlet,
    parafac,
    pursuit,
    responses,
    scaling,
    separation,
    shapes,
    sources,
)
from bench.harness import HEADER, SkippedError, run_row

ROWS = morlet.ROWS | pursuit.ROWS | separation.ROWS | parafac.ROWS | sources.ROWS | logons.ROWS
ROWS |= responses.ROWS
TABLES = {"scaling": scaling, "limits": limits, "shapes": shapes, "commands": commands}


def main() -> int:
    names = [*ROWS, *TABLES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"some of {' '.join(names)}")
    chosen = parser.parse_args().rows or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no such row: {' '.join(sorted(unknown))}")

    print(f"{ad.build_info()}\n\n{HEADER if set(chosen) & set(ROWS) else ''}", flush=True)
    reached = []
    with threadpool_limits(1):
        for name in chosen:
            for build in ROWS.get(name, ()):
                try:
                    reached.append(run_row(build()))
                except (SkippedError, ImportError) as reason:
                    print(f"| {name} | skipped: {reason} |")
        for name in chosen:
            if name in TABLES:
                TABLES[name].run()
    return 0 if all(reached) else 1


sys.exit(main())
