"""Small recordings in several formats, written byte by byte or with MNE."""

import numpy as np
from scipy.io import savemat

NAMES = ["C3", "Cz", "C4"]


def write_edf(path, signals, seconds):
    """``signals`` are (label, unit, integers), and an integer is one unit. BDF by the ending."""
    width = 3 if path.suffix == ".bdf" else 2
    top, count = 1 << (8 * width - 1), len(signals)

    def text(size, *values):
        return b"".join(str(value).encode("latin-1").ljust(size) for value in values)

    labels, units, rows = zip(*signals, strict=True)
    head = b"\xffBIOSEMI" if width == 3 else text(8, 0)
    head += text(80, "X", "X") + text(8, "02.03.21", "09.00.00", 256 * (count + 1)) + text(44, "")
    head += text(8, seconds, 1) + text(4, count) + text(16, *labels) + text(80 * count, "")
    head += text(8, *units) + 2 * text(8, *[-top] * count, *[top - 1] * count)
    head += text(80 * count, "") + text(8, *(len(row) // seconds for row in rows))
    records = np.hstack([np.reshape(row, (seconds, -1)) for row in rows]).astype("<i4")
    body = records.view("u1").reshape(-1, 4)[:, :width].tobytes()
    path.write_bytes(head + text(32 * count, "") + body)
    return path


def records(**columns):
    return np.array(list(zip(*columns.values(), strict=True)), [(name, "O") for name in columns])


def write_set(path, data, sfreq, xmin=0.0, **fields):
    """``data`` are microvolts, as (channels, times) or (channels, times, trials)."""
    sizes = dict(zip(("nbchan", "pnts", "trials"), np.atleast_3d(data).shape, strict=True))
    times = {"srate": float(sfreq), "xmin": xmin, "xmax": xmin + (data.shape[1] - 1) / sfreq}
    eeg = {"data": data, "chanlocs": records(labels=NAMES)} | sizes | times | fields
    savemat(path, {"EEG": eeg})
    return path


def make_raw(mne, data, sfreq, notes=(), names=NAMES, kinds="eeg"):
    """``notes`` are (onset, duration, label)."""
    raw = mne.io.RawArray(np.array(data, float), mne.create_info(list(names), sfreq, kinds))
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True))) if notes else raw


def write_fif(raw, folder, name="a"):
    raw.save(path := folder / f"{name}_raw.fif", fmt="double")
    return path
