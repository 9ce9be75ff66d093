"""Rows T1 and T2: the binomial distribution, and the logon pursuits."""

import functools

import numpy as np
import scipy.fft

import atomdec as ad
from atomdec.core.types import Array
from bench.harness import Row, require

N_WAVEFORMS, N_TIMES, SFREQ = 8328, 256, 256.0

# Latency, frequency, width and size of an oddball average's waves.
_WAVES = np.array(
    [(0.17, 5, 0.05, -5), (0.25, 4, 0.06, 6), (0.4, 1.5, 0.12, 14), (0.6, 0.5, 0.2, 6)]
)


def waveforms(count: int = N_WAVEFORMS) -> Array:
    """Averages of many subjects: four waves that vary in every parameter, and 1/f noise."""
    rng, times = np.random.default_rng(0), np.arange(N_TIMES) / SFREQ
    spectrum = scipy.fft.rfft(rng.standard_normal((count, 2 * N_TIMES)))
    data = 12 * scipy.fft.irfft(spectrum / np.sqrt(1 + np.arange(N_TIMES + 1)))[:, :N_TIMES]
    for wave in _WAVES:
        spreads = np.exp([0.12, 0.2, 0.2, 0.4] * rng.standard_normal((count, 4)))
        latency, frequency, sigma, size = (wave * spreads).T[..., None]
        lag = times - latency
        data += size * np.exp(-0.5 * (lag / sigma) ** 2) * np.cos(2 * np.pi * frequency * lag)
    return np.asarray(data)


def binomial_in_scipy(data: Array, n_fft: int, batch: int = 8) -> Array:
    """Each lag is smoothed by a product of spectra, and one cosine transform takes all the lags."""
    n_times = data.shape[1]
    lags, size = np.arange(n_fft // 2), scipy.fft.next_fast_len(n_times, real=True)
    # The smoothed products of a lag lie within the signal, so the circle needs no padding.
    smoothers = ((1 + np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)) / 2) ** lags[:, None]
    smoothers = smoothers.astype(np.result_type(data, "c8"))
    out = np.empty((len(data), n_fft // 2 + 1, n_times), data.dtype)
    for first in range(0, len(data), batch):
        x = data[first : first + batch]
        later = np.lib.stride_tricks.sliding_window_view(
            np.pad(x, ((0, 0), (0, len(lags) - 1))), n_times, 1
        )
        spectra = scipy.fft.rfft(later * (x[:, None] / n_fft), size)
        spectra *= smoothers
        smoothed = scipy.fft.irfft(spectra, size, overwrite_x=True)[..., :n_times]
        out[first : first + batch] = scipy.fft.dct(smoothed, 1, n_fft // 2 + 1, axis=1)
    return out


def binomial_row(name: str, data: Array, n_fft: int) -> Row:
    def agreement(ours: Array, theirs: Array) -> str:
        error = np.abs(ours[::50] - theirs[::50]).max() / ours[::50].max()
        return require(error < (1e-10 if data.itemsize == 8 else 1e-5), f"{error:.0e} of the peak")

    return Row(
        name,
        "SciPy",
        5,
        15,
        lambda: ad.cohen_tfd(data, sfreq=SFREQ, n_fft=n_fft, n_jobs=1).values,
        lambda: binomial_in_scipy(data, n_fft),
        agreement,
        data.nbytes * (n_fft // 2 + 1),
    )


def low_band(count: int = N_WAVEFORMS) -> ad.Distribution:
    return ad.cohen_tfd(waveforms(count), sfreq=SFREQ, n_fft=256, fmax=6)


def t2(method: str) -> Row:
    tfd = low_band()
    matrix = tfd.values.reshape(N_WAVEFORMS, -1)

    def agreement(ours: ad.Logons, svd: tuple[Array, ...]) -> str:
        best = np.sum(svd[1][:11] ** 2) / np.sum(svd[1] ** 2)
        found = f"11 logons explain {ours.explained:.1%}, 11 singular vectors {best:.1%}"
        return require(len(ours.atoms) == 11 and 0.7 * best < ours.explained <= best, found)

    options = {"n_components" if method == "pca_gabor" else "n_logons": 11, "n_jobs": 1}
    return Row(
        f"T2 {method}",
        "NumPy's SVD",
        1 / 3,
        1,
        lambda: getattr(ad, method)(tfd, **options),
        lambda: np.linalg.svd(matrix, full_matrices=False),
        agreement,
    )


ROWS = {
    "T1": (lambda: binomial_row("T1", waveforms(), 256),),
    "T2": (functools.partial(t2, "pca_gabor"), functools.partial(t2, "smp_gabor")),
}
