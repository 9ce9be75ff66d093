"""python -m validation [PART ...]: the figures of docs/validation.md on responses and studies."""

import sys

from bench.harness import SkippedError
from validation import power, responses, studies

if __name__ == "__main__":
    for part in (*responses.PARTS, *power.PARTS, *studies.PARTS):
        try:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
        except (SkippedError, ImportError) as reason:
            print(f"\n{part.__name__} skipped: {reason}")
