"""Whatever is public stays. `make pins` adds what is new to the list."""

import argparse
import ctypes
import json
import subprocess
from pathlib import Path

import pytest

import atomdec as ad
from tests.compat import surface

PINNED = json.loads(Path(__file__).with_name("surface.json").read_text())


def test_no_pinned_signature_flag_or_c_declaration_is_gone_or_changed():
    assert not surface.breaks(PINNED, surface.surface())


def test_all_that_is_public_is_pinned():
    assert not surface.surface().keys() - PINNED.keys(), "run `make pins`"


def test_the_library_exports_each_function_of_its_header_and_nothing_else():
    header = dict(surface.c_surface((Path(ad.get_include()) / "atomdec.h").read_text()))
    functions = {name for name, form in header.items() if "(" in form and "(*)" not in form}
    path = Path(ad.get_library_dir()) / "libatomdec.so"
    listing = subprocess.check_output(["nm", "-D", "--defined-only", path], text=True)
    assert {line.split()[-1] for line in listing.splitlines()} == functions
    version = ctypes.CDLL(path).atomdec_version
    version.restype = ctypes.c_char_p
    assert version().decode() == ad.__version__


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        (lambda a, b=1, *, c, d=2: 0, True),
        (lambda a, b=1, c=0, e=3, *, d=2, f=4: 0, True),
        (lambda a, b=1, *, c: 0, False),
        (lambda a, b=1, *, c, d=3: 0, False),
        (lambda a, b=1, *, c, d: 0, False),
        (lambda a, b=1, *, c, d=2, e: 0, False),
        (lambda a, e=0, b=1, *, c, d=2: 0, False),
        (lambda a, *, b=1, c, d=2: 0, False),
        (lambda a, /, b=1, *, c, d=2: 0, False),
    ],
)
def test_a_signature_may_only_grow(new, compatible):
    old = {"f": "callable", **dict(surface.parameters("f", lambda a, b=1, *, c, d=2: 0))}
    found = surface.breaks(old, {"f": "callable", **dict(surface.parameters("f", new))})
    assert (not found) == compatible


@pytest.mark.parametrize(
    ("flags", "compatible"),
    [
        ({"--way": {"choices": ["a", "b", "c"], "nargs": "+"}, "--new": {}}, True),
        ({"--way": {"choices": ["a"]}}, False),
        ({"--way": {"choices": ["a", "b"], "nargs": 2}}, False),
        ({"--way": {"choices": ["a", "b"]}, "--new": {"required": True}}, False),
        ({"--method": {"choices": ["a", "b"]}}, False),
    ],
)
def test_a_command_may_only_grow(flags, compatible):
    def described(flags):
        parser = argparse.ArgumentParser()
        for flag, options in flags.items():
            parser.add_argument(flag, **options)
        return {"run": "command", **dict(surface.command_surface("run", parser))}

    found = surface.breaks(described({"--way": {"choices": ["a", "b"]}}), described(flags))
    assert (not found) == compatible


@pytest.mark.parametrize(
    ("old", "new", "compatible"),
    [
        ("} atomdec_run_options;", "int more; } atomdec_run_options;", True),
        ("(int64_t index)", "(int64_t which)", True),
        ("(int64_t index)", "(int index)", False),
        ("} atomdec_trial_fit;", "int more; } atomdec_trial_fit;", False),
        ("int64_t first_bin, n_bins;", "int64_t n_bins, first_bin;", False),
        ("ATOMDEC_CANCELLED = 7", "ATOMDEC_CANCELLED = 8", False),
        ("atomdec_cpu_count(void)", "atomdec_cores(void)", False),
    ],
)
def test_the_header_may_only_grow(old, new, compatible):
    header = surface.HEADER.read_text()
    assert old in header
    before, after = (dict(surface.c_surface(text)) for text in (header, header.replace(old, new)))
    assert (not surface.breaks(before, after)) == compatible
