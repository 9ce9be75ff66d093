"""Each kernel equals its literal oracle over random shapes, precisions and thread counts.

The core starts threads only for enough work. So a large case repeats a few random signals many
times, in random order, and every copy must equal the oracle of its original.
"""

import numpy as np
import pytest
import scipy.optimize
import scipy.signal

import atomdec as ad
from atomdec._native import cohen, ica, parafac
from tests import oracles
from tests.helpers import coloured_noise, low_rank

pytestmark = pytest.mark.parametrize("seed", range(8))


@pytest.fixture
def case(seed, simd):
    """A generator, a precision, a number of threads, and whether the case is large."""
    rng = np.random.default_rng([seed, len(simd)])
    large = seed % 4 >= 2
    return rng, ("f4", "f8")[seed % 2], int(rng.integers(1 + large, 6)), large


def assert_close(actual, expected, tolerance):
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def test_morlet(case):
    rng, dtype, n_jobs, large = case
    n_times, tolerance = rng.integers(500 if large else 1, 1500), {"f4": 1e-5, "f8": 1e-9}[dtype]
    few = rng.standard_normal((5, n_times)).astype(dtype)
    copies = rng.integers(5, size=rng.integers(*((30, 40) if large else (1, 6)), 2))
    freqs, cycles = np.exp(rng.uniform(0, np.log(100), 5)), rng.uniform(1.5, 12, 5)
    decim = int(rng.choice([3, 10, 17] if large else [1, 2, 7]))
    options = {"sfreq": 200, "n_cycles": cycles, "decim": decim, "n_jobs": n_jobs}
    y = oracles.morlet(few, freqs, 200, cycles)[..., ::decim][copies]
    assert_close(ad.morlet(few[copies], freqs, **options), y, tolerance)
    power = ad.wavelet_power(few[copies], freqs, **options)
    assert_close(power.total, np.mean(np.abs(y) ** 2, axis=0), tolerance)
    assert_close(power.evoked, np.abs(y.mean(axis=0)) ** 2, tolerance)


def test_cohen(case):
    rng, dtype, n_threads, large = case
    n_times, n_fft = map(int, rng.integers(*((100, 160) if large else (1, 80)), 2))
    kernel, sigma = rng.choice(list(cohen.KERNELS)), np.exp(rng.uniform(-2, 4))
    few = rng.standard_normal((2, n_times)).astype(dtype)
    if rng.random() < 0.5:
        few = scipy.signal.hilbert(few).astype(np.result_type(dtype, "c8"))
    copies = rng.integers(2, size=300 if large else 3)
    first_bin, first_time = rng.integers(-n_fft, n_fft), rng.integers(n_times // 2 + 1)
    rows = (first_bin + np.arange(rng.integers(n_fft) + 1)) % n_fft
    out = np.empty((len(copies), len(rows), n_times - first_time), dtype)
    where = {"first_bin": first_bin, "first_time": first_time, "n_threads": n_threads}
    cohen.distribute(
        few[copies], out, n_fft=n_fft, kernel=kernel, sigma=sigma, progress=None, **where
    )
    exact = few.astype(np.result_type(few, float))
    expected = np.array([oracles.cohen(x, n_fft, kernel, sigma) for x in exact])
    assert_close(out, expected[:, rows, first_time:][copies], {"f4": 1e-5, "f8": 1e-12}[dtype])


def test_pursuit(case):
    rng, dtype, n_jobs, large = case
    n_times, n_few = int(rng.integers(40, 90)), rng.integers(1, 20)
    fmax, xi = rng.uniform(15, 30), [None, (2, 5)][rng.integers(2)]
    jitter, orthogonal = int(rng.integers(3)) * (n_few > 1), bool(rng.integers(2))
    few = coloured_noise(rng, (n_few, n_times), 0.4).astype(dtype)
    # Equally many copies of each leave the mean energy, and so the atoms, as they are.
    copies = rng.permutation(np.tile(np.arange(n_few), 800 // n_few if large else 1))
    grid = oracles.dictionary(n_times, 2 * np.pi * fmax / 100, xi)
    atoms, centres, residual = oracles.pursuit(few.astype(float), grid, 4, jitter, orthogonal)
    options = {"fmax": fmax, "xi": xi, "jitter": jitter / 100, "orthogonal": orthogonal}
    found = ad.pursuit(few[copies], sfreq=100, n_atoms=4, refine=False, n_jobs=n_jobs, **options)
    assert_close(2 * np.pi * found.atoms["frequency"] / 100, atoms[:, 1], 1e-9)
    assert_close(100 * found.atoms["sigma"], atoms[:, 2], 1e-9)
    assert_close(100 * found.trials["latency"], centres[:, copies], 1e-9)
    assert_close(found.residual, residual[copies], {"f4": 1e-6, "f8": 1e-9}[dtype])


def random_tensor(rng, dtype, large):
    shape = rng.integers(4, 10, rng.integers(3, 5)).tolist()
    shape[rng.integers(len(shape))] = 1
    shape[shape.index(1)] = 2_500_000 // np.prod(shape) if large else rng.integers(10, 70)
    tensor, factors = low_rank(rng, shape, rng.integers(1, 4), noise=0.2)
    return np.ascontiguousarray(tensor, dtype), factors


def least_squares(tensor, factors, mode, rows, nonneg):
    design = oracles.khatri_rao(factors[:mode] + factors[mode + 1 :])
    solve = scipy.optimize.nnls if nonneg else lambda a, b: np.linalg.lstsq(a, b, rcond=None)
    return np.array([solve(design, tensor.take(row, mode).ravel())[0] for row in rows])


def test_parafac(case):
    rng, dtype, n_threads, large = case
    data, factors = random_tensor(rng, dtype, large)
    tensor, nonneg = (
        parafac.Tensor(data, None, int(np.argmax(data.shape)), n_threads),
        bool(rng.integers(2)),
    )
    loss = tensor.fit(factors, nonneg=nonneg, tol=1e-13, max_iter=500, seed=0, progress=None)[0]
    data, long = data.astype(float), tensor.long_mode
    errors, tolerance = (data - oracles.outer_sum(factors)) ** 2, {"f4": 1e-5, "f8": 1e-10}[dtype]
    assert loss == pytest.approx(errors.sum() / np.sum(data**2), abs=tolerance)
    for mode, residuals in enumerate(tensor.residuals(factors)):
        assert_close(
            residuals, np.moveaxis(errors, mode, 0).reshape(len(residuals), -1).sum(1), tolerance
        )
        rows = rng.integers(len(residuals), size=3)
        gaps = factors[mode][rows] - least_squares(data, factors, mode, rows, nonneg)
        assert np.abs(gaps).max() < np.sqrt(tolerance) * np.abs(factors[mode]).max()
    projected = np.tensordot(factors[long], data, (0, long))
    assert_close(tensor.project(factors[long]).reshape(projected.shape), projected, tolerance)


def test_screening(case):
    rng, dtype, n_threads, large = case
    few, factors = random_tensor(rng, dtype, large=False)
    n_few, nonneg = few.shape[-1], bool(rng.integers(2))
    copies = rng.integers(n_few, size=n_few * (3_000_000 // few.size if large else 1))
    scores = parafac.screen(few.take(copies, -1), factors[:-1], nonneg, n_threads)
    expected = least_squares(few.astype(float), factors, few.ndim - 1, range(n_few), nonneg)
    assert_close(scores, expected[copies], {"f4": 1e-5, "f8": 1e-9}[dtype])


def test_logon_scan(case):
    rng, _, n_threads, large = case
    n_sets, (n_surfaces, n_templates, n_rows, n_times) = (
        rng.integers(1, 4),
        rng.integers(*((25, 45) if large else (2, 20)), 4),
    )
    surfaces = rng.standard_normal((n_sets, n_surfaces, n_rows, n_times))
    templates = rng.standard_normal((n_templates, n_rows, 2 * n_times - 1))
    weights = rng.standard_normal((n_sets, n_surfaces))
    expected = np.empty((n_sets, n_templates, n_times))
    for shift in range(n_times):
        atoms = templates[..., n_times - 1 - shift :][..., :n_times]
        products = np.tensordot(surfaces, atoms, ([2, 3], [1, 2]))
        expected[..., shift] = np.sum(weights[..., None] * products**2, 1) / np.sum(
            atoms**2, (1, 2)
        )
    scores = np.zeros_like(expected)
    best = cohen.scan(surfaces, weights, templates, scores, n_threads)
    assert_close(scores, expected, 1e-12)
    np.testing.assert_array_equal(best, expected.argmax(axis=-1))


def test_infomax_moments(case):
    rng, _, n_threads, large = case
    n_samples = rng.integers(*((15_000, 20_000) if large else (1, 4000)))
    n = rng.integers(20 if large else 1, 35)
    data, unmixing = rng.laplace(size=(n_samples, n)), rng.standard_normal((n, n))
    found = ica.moments(data, unmixing, True, n_threads)
    for actual, expected in zip(found, oracles.infomax_moments(data, unmixing), strict=True):
        assert_close(actual, expected, 1e-10)
