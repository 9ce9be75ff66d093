"""Small data sets with a known truth, and comparisons of results."""

import dataclasses
import sys

import numpy as np

from tests.oracles import gabor, outer_sum

KILLED = 1 if sys.platform == "win32" else -9  # the status after Popen.kill
SFREQ = 200.0
TIMES = -0.3 + np.arange(200) / SFREQ
TOPOGRAPHIES = np.array([[1, 0.6, 0.1, -0.3, -0.5, 0.2], [0.1, -0.4, 0.7, 1, 0.3, -0.6]]).T


def coloured_noise(rng, shape, alpha):
    """Amplitude falls as 1 / f**alpha; unit variance; not periodic."""
    n = 4 * shape[-1]
    spectrum = np.fft.rfft(rng.standard_normal((*shape[:-1], n)))
    spectrum[..., 0] = 0
    spectrum[..., 1:] /= np.arange(1, spectrum.shape[-1]) ** alpha
    noise = np.fft.irfft(spectrum)[..., : shape[-1]]
    return noise / noise.std()


def two_sources(n_trials=24, seed=0, noise=0.5):
    """Six channels: a locked 12 Hz wave at 0.1 s, and an unlocked 40 Hz burst at 0.35 s."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.7, 1.3, (2, n_trials, 1))
    wave = gabor(TIMES, 0.1, 12, 0.04, 3 * sizes[0])
    burst = gabor(TIMES, 0.35, 40, 0.04, 2 * sizes[1], rng.uniform(-np.pi, np.pi, (n_trials, 1)))
    clean = TOPOGRAPHIES @ np.stack([wave, burst], axis=1)
    return clean + noise * coloured_noise(rng, clean.shape, 0.5), clean, sizes[..., 0]


def low_rank(rng, shape, rank, noise=0.0, nonneg=True):
    """A tensor and its true factors. ``noise`` is the ratio of the norms."""
    factors = [
        rng.random((n, rank)) ** 3 if nonneg else rng.standard_normal((n, rank)) for n in shape
    ]
    tensor = outer_sum(factors)
    return tensor + noise * np.sqrt(np.mean(tensor**2)) * rng.standard_normal(shape), factors


def best_correlations(truth, found):
    """For each row of the truth, its greatest absolute correlation with a found row."""
    return np.abs(np.corrcoef(truth, found)[: len(truth), len(truth) :]).max(axis=1)


def leaves(result, name="result"):
    """Every plain array or value inside a result, by name."""
    if dataclasses.is_dataclass(result):
        for field in dataclasses.fields(result):
            yield from leaves(getattr(result, field.name), f"{name}.{field.name}")
    elif isinstance(result, tuple) and result and isinstance(result[0], np.ndarray):
        for index, array in enumerate(result):
            yield f"{name}[{index}]", array
    elif isinstance(result, np.ndarray) and result.dtype.names:
        for column in result.dtype.names:
            yield f"{name}[{column}]", result[column]
    else:
        yield name, result


def assert_same(actual, expected, tolerance=0.0, skip=()):
    """Equal in every field; numbers to within a share of their array's peak."""
    assert type(actual) is type(expected)
    for (name, got), (_, wanted) in zip(leaves(actual), leaves(expected), strict=True):
        if any(part in name for part in skip):
            continue
        assert type(got) is type(wanted), name
        if not isinstance(wanted, np.ndarray | float):
            assert got == wanted, name
            continue
        got, wanted = np.asarray(got), np.asarray(wanted)
        assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype), name
        if tolerance and wanted.dtype.kind in "fc" and wanted.size:
            bound = tolerance * np.abs(np.nan_to_num(wanted)).max()
            np.testing.assert_allclose(got, wanted, rtol=0, atol=bound, err_msg=name)
        else:
            np.testing.assert_array_equal(got, wanted, err_msg=name)


def differs(first, second):
    """Whether some number differs by more than rounding. The recorded settings do not count."""
    for (_, a), (_, b) in zip(leaves(first), leaves(second), strict=True):
        if not isinstance(a, dict) and np.shape(a) != np.shape(b):
            return True
        if np.asarray(a).dtype.kind in "fci" and not np.allclose(a, b, rtol=1e-9, atol=0):
            return True
    return False
