"""Show a file's channels, rate and events, as atomdec reads them."""

import argparse
import textwrap
from collections import Counter

from atomdec.cli.common import listing
from atomdec.io.reading import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--sfreq", type=float, metavar="HZ", help="the rate of a .npy array")


def run(options: argparse.Namespace) -> None:
    file = describe(options.file, options.sfreq)
    length = f"{file.n_times} samples"
    if file.sfreq:
        length += f", {file.tmin:g} to {file.tmin + (file.n_times - 1) / file.sfreq:g} s"
    types = ", ".join(f"{count} {kind}" for kind, count in Counter(file.channels.values()).items())
    lines = {
        "file": options.file,
        "data": f"{file.layout}, {length}",
        "rate": f"{file.sfreq:g} Hz" if file.sfreq else "not in the file: pass --sfreq",
        "channels": f"{types}: {', '.join(file.channels)}",
        "left out": listing([f"{name}: {reason}" for name, reason in file.excluded.items()]),
        "events": "; ".join(f"{name} ({count})" for name, count in file.events.items()) or "none",
    }
    for title, text in lines.items():
        wrapped = textwrap.wrap(text, 90, break_long_words=False, break_on_hyphens=False)
        print(f"{title:10}" + f"\n{'':10}".join(wrapped))
