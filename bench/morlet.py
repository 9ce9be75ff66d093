"""Rows M1-M3: the Morlet transform against fCWT and MNE."""

from collections.abc import Callable
from typing import Any

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from bench.harness import Row, require


def noise(*shape: int, dtype: str = "f8") -> Array:
    return np.random.default_rng(0).standard_normal(shape).astype(dtype)


def fcwt_transform(
    low: float, high: float, count: int
) -> tuple[Array, Callable[[Array, Array], None]]:
    """fCWT's frequencies at 512 Hz, and its transform of one signal into an array."""
    import fcwt

    wavelet = fcwt.Morlet(7 / (2 * np.pi))
    scales = fcwt.Scales(wavelet, fcwt.FCWT_LOGSCALES, 512, low, high, count)
    freqs = np.zeros(count, "f4")
    scales.getFrequencies(freqs)
    transform = fcwt.FCWT(wavelet, 1, False, True)

    def run(signal: Array, out: Array, _keep_alive: Any = wavelet) -> None:
        transform.cwt(signal, scales, out)

    return freqs.astype(float), run


def alike(ours: Array, theirs: Array, least: float) -> str:
    """fCWT has its own scale in each row, and wraps around the ends: compare shapes, inside."""
    inside = slice(ours.shape[-1] // 3, -ours.shape[-1] // 3)
    pairs = zip(ours[:, inside], theirs[:, inside], strict=True)
    worst = min(np.corrcoef(a, b)[0, 1] for a, b in pairs)
    return require(worst > least, f"worst row r = {worst:.4f}")


def half_of_mne(ours: Array, theirs: Array) -> str:
    error = np.abs(2 * ours - theirs).max() / theirs.max()
    return require(error < 1e-4, f"{error:.0e} of the peak")


def mean_power(data: Array, n_jobs: int = 1) -> ad.WaveletPower:
    return ad.wavelet_power(data, np.geomspace(6, 100, 40), sfreq=512, n_jobs=n_jobs)


def m1_data(n_trials: int = 100, dtype: str = "f4") -> Array:
    return noise(n_trials, 64, 1024, dtype=dtype)


def m1_float32() -> Row:
    data, out = m1_data(), np.zeros((40, 1024), "c8")
    freqs, transform = fcwt_transform(6, 100, 40)

    def peer() -> None:
        for signal in data.reshape(-1, 1024):
            transform(signal, out)

    def agreement(ours: ad.WaveletPower, _: None) -> str:
        power = np.zeros((40, 1024))
        for trial in data[:, 0]:
            transform(trial, out)
            power += np.abs(out) ** 2
        return alike(ours.total[0], power, 0.9)

    def ours() -> ad.WaveletPower:
        return ad.wavelet_power(data, freqs, sfreq=512, n_jobs=1)

    return Row("M1 float32", "fCWT", 3, 8, ours, peer, agreement, 3 * 64 * 40 * 1024 * 4)


def m1_float64() -> Row:
    from mne.time_frequency import tfr_array_morlet

    data, freqs = m1_data(dtype="f8"), np.geomspace(6, 100, 40)
    return Row(
        "M1 float64",
        "MNE",
        40,
        100,
        lambda: mean_power(data).total,
        lambda: tfr_array_morlet(data, 512, freqs, 7, output="avg_power", n_jobs=1),
        half_of_mne,
        3 * 64 * 40 * 1024 * 8,
    )


def m2() -> Row:
    signal = noise(100_000, dtype="f4")
    freqs, transform = fcwt_transform(1, 100, 300)
    our_out, their_out = np.ones((2, 300, 100_000), "c8")
    return Row(
        "M2",
        "fCWT",
        1.5,
        4,
        lambda: ad.morlet(signal, freqs, sfreq=512, out=our_out, n_jobs=1),
        lambda: transform(signal, their_out),
        lambda *_: alike(np.abs(our_out), np.abs(their_out), 0.99),
    )


def m3() -> Row:
    from mne.time_frequency import tfr_array_morlet

    data, freqs = noise(64, 30_000), np.arange(1, 41) / 2
    return Row(
        "M3",
        "MNE",
        15,
        40,
        lambda: ad.morlet(data, freqs, sfreq=500, output="power", decim=5, n_jobs=1),
        lambda: tfr_array_morlet(data[None], 500, freqs, 7, output="power", decim=5, n_jobs=1)[0],
        half_of_mne,
        64 * 40 * 6000 * 8,
    )


ROWS = {"M1": (m1_float32, m1_float64), "M2": (m2,), "M3": (m3,)}
