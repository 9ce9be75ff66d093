"""What the fuzzer feeds. Any bytes must give a value or a ValueError: no other error, no hang."""

import contextlib
import io
import warnings
from pathlib import Path

import h5py
import numpy as np

import atomdec as ad

STORED = sorted((Path(__file__).parents[1] / "compat/results").glob("*/*.h5"))
ODD_VALUES = (
    *(0, -1, 2**62, np.nan, np.inf, 1j, True, b"\xff", np.bytes_(b"1"), h5py.Empty("f8")),
    *("", "null", "[]", "{", '{"channel": -1}', '{"channel": 99999999999}', "[" * 5000),
    *("arrays", "signals", "atomdec"),
    *(np.zeros(0), np.zeros(3), np.zeros((2, 2), "S3"), np.zeros(2, [("channel", "f8")])),
    np.array([["a", "b"]], h5py.string_dtype()),
)


def pick(choices, options):
    return options[next(choices, 0) % len(options)]


def edit(file, choices):
    """One change such as another program could make, which leaves valid HDF5."""
    names = ["/"]
    file.visit(names.append)
    name, value = pick(choices, names), pick(choices, ODD_VALUES)
    key = pick(choices, [*file[name].attrs, "text_widths"])
    kind = next(choices, 0) % (2 if name == "/" else 8)
    if kind == 0:
        file[name].attrs[key] = value
    elif kind == 1:
        file[name].attrs.pop(key, None)
    else:
        other = pick(choices, names)
        linked = file[other]
        del file[name]
        if kind < 7:
            file[name] = [value, linked, h5py.SoftLink(f"/{other}"), np.dtype("f8"), 0][kind - 2]
        else:
            file.create_dataset(name, (2 ** (next(choices, 0) % 28 + 32),), "f8", chunks=(8,))


def results(data, folder):
    """The bytes choose a stored result, and then edits to it or bytes of it to overwrite."""
    choices = iter(data)
    image = io.BytesIO(pick(choices, STORED).read_bytes())
    if next(choices, 0) % 2:
        with h5py.File(image, "r+") as file:
            for _ in range(1 + next(choices, 0) % 3):
                edit(file, choices)
    else:
        for high, low, value in zip(choices, choices, choices, strict=False):
            image.getbuffer()[(256 * high + low) % len(image.getbuffer())] = value
    (folder / "result.h5").write_bytes(image.getvalue())
    with contextlib.suppress(ValueError):
        ad.load(folder / "result.h5")


TABLES = (
    "Title\ntime (s),Fp1 (uV),Cz (uV),marker\n"
    + "".join(f"{i / 250},{i % 7}.5,-{i % 5},{'go' * (i == 9)}\n" for i in range(20)),
    "sep=;\r\nZeit;Cz;Pz\r\nms;µV;µV\r\n"
    + "".join(f'{4 * i};{i % 7},25;"1.0{i % 3}0,5"\r\n' for i in range(12)),
    "%OpenBCI\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
    + "".join(f"{i}, {i % 7}.5, 2.{i}, 12:00:53.{4 * i:03}\n" for i in range(12)),
    "timestamps\tTP9\tAF7\tAF8\tTP10\tMarker\n"
    + "".join(f"{1.7e9 + i / 256:.3f}\t{i % 7}\t1\t2\t{i % 3}\t{int(i == 4)}\n" for i in range(20)),
    "t Cz condition\n"
    + "".join(f"{i % 5 / 100 - 0.01:.2f} {i % 7}.1 {'ab'[i // 5 % 2]}\n" for i in range(15)),
    "Cz,1.5,2,3,4\nPz,5,6.5,7,8\n",
    "onset\tduration\ttrial_type\tvalue\n0.02\t0\tgo\t1\n0.05\t0.01\tBAD\tn/a\n",
    "name,x,y,z\nCz,0,0,90\nFp1,-27,85,0\n",
)
TABLE_OPTIONS = (
    {},
    {"sfreq": 250, "unit": "uV"},
    {"event": "go", "tmin": 0, "tmax": 0.01},
    {"sfreq": 100, "axes": "channels,times"},
    {"decimal": ",", "encoding": "cp1251"},
    {"events_file": ..., "event": "go", "tmin": 0, "tmax": 0.01},
    {"montage": ...},
)


def text(data, folder):
    """The first byte chooses the options, and whether the rest is the recording or a side table."""
    options, fuzzed, sound = pick(iter(data), TABLE_OPTIONS), folder / "a.csv", folder / "b.csv"
    fuzzed.write_bytes(data[1:])
    path = fuzzed
    if ... in options.values():
        sound.write_text(TABLES[0])
        path, options = sound, {k: fuzzed if v is ... else v for k, v in options.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            signals = ad.read(path, **options)
        except ValueError as error:
            # The reader words any failure as a ValueError; a slip of its own must not hide there.
            if not isinstance(error.__cause__, ValueError | None):
                raise
            return
    assert np.isfinite(signals.data).all()
    assert 0 < signals.sfreq < np.inf


TARGETS = {
    "results": (results, [bytes([i, i % 2, 1, 2, 3, 4, 5, 6]) for i in range(50)]),
    "text": (
        text,
        [bytes([i]) + table.encode() for i in range(len(TABLE_OPTIONS)) for table in TABLES],
    ),
}
