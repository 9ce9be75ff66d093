"""The binomial distribution, and the logon pursuits."""

import functools

import numpy as np
import scipy.fft
import scipy.sparse.linalg

import atomdec as ad
from atomdec.core.types import Array
from bench.harness import Row, require

N_WAVEFORMS, N_TIMES, SFREQ, N_LOGONS = 8328, 256, 256.0, 11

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
        10,
        lambda: ad.cohen_tfd(data, sfreq=SFREQ, n_fft=n_fft, n_jobs=1).values,
        lambda: binomial_in_scipy(data, n_fft),
        agreement,
        data.nbytes * (n_fft // 2 + 1),
    )


def low_band(count: int = N_WAVEFORMS) -> ad.Distribution:
    return ad.cohen_tfd(waveforms(count), sfreq=SFREQ, n_fft=256, fmax=6)


def _randomized_svd(matrix: Array) -> Array:
    """Two power iterations give these singular values to 1e-4; its default of seven is slower."""
    from sklearn.utils.extmath import randomized_svd

    return np.asarray(randomized_svd(matrix, N_LOGONS, n_iter=2, random_state=0)[1])


def _propack(matrix: Array) -> Array:
    """It converges, as ``tf_pca`` does, and sooner than ARPACK."""
    return np.asarray(scipy.sparse.linalg.svds(matrix, N_LOGONS, solver="propack")[1])


_SVDS = {"SciPy's svds": _propack, "scikit-learn's randomized_svd": _randomized_svd}


def logon_row(method: str, peer: str) -> Row:
    tfd = low_band()
    matrix = tfd.values.reshape(N_WAVEFORMS, -1)

    def agreement(ours: ad.Logons, singular_values: Array) -> str:
        best = np.sum(singular_values**2) / np.vdot(matrix, matrix)
        found = f"{N_LOGONS} logons explain {ours.explained:.1%}, as many vectors {best:.1%}"
        return require(len(ours.atoms) == N_LOGONS and 0.7 * best < ours.explained <= best, found)

    options = {"n_components" if method == "pca_gabor" else "n_logons": N_LOGONS, "n_jobs": 1}
    goal = 1 / 2 if method == "pca_gabor" else 1 / 5
    return Row(
        f"logons by {method}",
        peer,
        goal / 2,
        goal,
        lambda: getattr(ad, method)(tfd, **options),
        lambda: _SVDS[peer](matrix),
        agreement,
    )


ROWS = {
    "binomial": (lambda: binomial_row("binomial distribution", waveforms(), 256),),
    "logons": tuple(
        functools.partial(logon_row, method, peer)
        for method in ("pca_gabor", "smp_gabor")
        for peer in _SVDS
    ),
}
