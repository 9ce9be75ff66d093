import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse

from atomdec._native import responses as native
from tests.methods.responses import oracles
from tests.methods.responses.literal.shapes import Bounds, Grid, sample_shapes

SIZES = [(1, 1, 12, 12), (3, 5, 97, 60), (17, 35, 64, 64)]  # signals, rows, times, bins
each_size = pytest.mark.parametrize("size", SIZES, ids=str)


def grid_of(n_times, n_bins):
    top = np.pi * (n_bins - 1) / n_times
    return Grid(n_times, n_bins, Bounds.of(n_times, slice(0, n_times), 0, top))


def problem(rng, n_signals, n_rows, n_times, n_bins):
    grid = grid_of(n_times, n_bins)
    spectra = rng.standard_normal((n_signals, n_rows, n_bins), "f4")
    weights, gains = rng.random((n_signals, n_rows), "f4"), rng.random((n_rows, n_bins), "f4")
    gains[:, 0] = 0
    shapes = oracles.dictionary(n_times, n_bins, grid.bands)
    products = np.einsum("nrk,sik->nrsi", spectra * weights[..., None] * gains, shapes)
    return grid, (spectra, weights, gains), shapes, products


def assert_close(actual, expected, share):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())


@each_size
def test_norms_and_power_are_the_literal_sums(rng, simd, size):
    grid, signals, shapes, products = problem(rng, *size)
    norms = np.einsum("rk,sik->rsi", signals[2], shapes**2)
    assert_close(grid.dictionary.norms(signals[2], 2), norms, 1e-5)
    assert_close(grid.dictionary.power(signals, 2), np.sum(products**2, axis=0), 1e-5)


@each_size
def test_the_scan_finds_each_bands_best_shape_under_each_flip(rng, simd, size):
    grid, signals, shapes, products = problem(rng, *size)
    signs = rng.choice(np.float32([-1, 1]), (19, size[0]))
    scales = rng.random((size[1], len(shapes), 2), "f4")
    emphasis = rng.random((len(grid.bands), size[1]), "f4")
    emphasis[emphasis < 0.4] = 0
    scores, best = grid.dictionary.scan(signals, signs, scales, emphasis, 2)
    starts = np.cumsum(grid.bands["count"])[:-1]
    for flip, own in enumerate(np.tensordot(signs, products, 1) * scales):
        for band, part in enumerate(np.split(own, starts, axis=1)):
            for kind, stress in enumerate([np.ones(size[1]), emphasis[band]]):
                expected = oracles.scores(part, stress)
                found = scores[flip, kind, band], expected[best[flip, kind, band]]
                assert found == pytest.approx((expected.max(),) * 2, rel=1e-3, abs=1e-5)


def test_a_shape_of_the_grid_is_the_gabor_atom_that_the_refit_starts_from():
    grid = grid_of(200, 200)
    spectra = oracles.dictionary(200, 200, grid.bands)[grid.middles, 0, 1:]  # bin 0 is unused
    sigma, omega = grid.bands["sigma"], grid.bands["omega"]
    inside = np.flatnonzero((sigma < 25) & (omega + 3 / sigma < np.pi))  # uncut, and not aliased
    offsets = np.cumsum(grid.bands["count"]) - grid.bands["count"]
    shapes = np.array([grid.shape(band, grid.middles[band] - offsets[band]) for band in inside])
    correlations = np.corrcoef(spectra[inside], oracles.atom_spectra(shapes, 200, 200)[:, 1:])
    assert len(inside) > 20
    assert np.diag(correlations, len(inside)).min() > 0.999


TRUTH = np.array([[30, 2.0, 1.8, 0.4, 1], [55, 1.2, 2.2, -1, 1], [62, 4.0, 2.0, 2, 0.7]])
MAPS, RIDGE, N_TIMES = np.array([0, 1, 1]), 0.01, 101
BOUNDS = Bounds.of(N_TIMES, slice(0, N_TIMES), 0, 2)


def means_of(rng, n_rows, n_conditions):
    patterns = rng.uniform(0.5, 1.5, (len(TRUTH), n_conditions))
    loadings = rng.standard_normal((n_rows, 2))[:, MAPS] + 1
    means = np.einsum("aj,ra,ak->jrk", patterns, loadings, oracles.atom_spectra(TRUTH, N_TIMES, 70))
    means = np.ascontiguousarray(means + 0.05 * rng.standard_normal(means.shape))
    shares = rng.dirichlet(np.full(n_conditions, 9))
    return (N_TIMES, means, rng.uniform(0.5, 2, (n_rows, 70)), shares, RIDGE), patterns


def refit(data, start, patterns, n_held=0, max_steps=200, bounds=BOUNDS):
    return native.refit(*data, bounds, start, MAPS, patterns, n_held, max_steps, 1e-12, 2)


@pytest.mark.parametrize(("n_rows", "n_conditions"), [(1, 1), (7, 3), (19, 2)])
def test_the_loadings_are_the_least_squares_ones(rng, simd, n_rows, n_conditions):
    data, patterns = means_of(rng, n_rows, n_conditions)
    atoms, loadings, explained = refit(data, TRUTH, patterns, max_steps=0)
    expected = oracles.loadings(*data, TRUTH, MAPS, patterns)
    np.testing.assert_array_equal(atoms, TRUTH)
    assert_close(loadings, expected[0], 1e-9)
    assert explained == pytest.approx(expected[1], rel=1e-9)


def test_the_refit_ends_where_a_general_optimiser_finds_nothing_better(rng, simd):
    data, patterns = means_of(rng, 5, 2)
    start = TRUTH + [2, 0.3, 0.2, 0.3, 0] * rng.choice([-1, 1], TRUTH.shape)
    atoms, _, explained = refit(data, start, patterns)

    def cost(flat):
        return -oracles.loadings(*data, flat.reshape(-1, 5), MAPS, patterns)[1]

    assert explained == pytest.approx(-cost(atoms.ravel()), rel=1e-9)
    assert explained > -cost(TRUTH.ravel()) > -1.05 * cost(start.ravel())
    better = scipy.optimize.minimize(cost, atoms.ravel(), options={"maxiter": 5})
    assert -better.fun < explained * (1 + 1e-7)
    times = np.arange(N_TIMES)
    assert_close(sample_shapes(atoms[0], times), sample_shapes(TRUTH[0], times), 0.05)


def test_held_atoms_stay_and_the_others_keep_within_their_bounds(rng):
    data, patterns = means_of(rng, 5, 1)
    start = TRUTH + np.eye(5)[0]
    atoms = refit(data, start, patterns, n_held=1)[0]
    np.testing.assert_array_equal(atoms[0], start[0])
    assert np.all(atoms[1:, 0] != start[1:, 0])
    atoms = refit(data, TRUTH, patterns, bounds=Bounds.of(N_TIMES, slice(33, 60), 0.15, 0.4))[0]
    omegas = atoms[:, 1] / np.exp(atoms[:, 2])
    assert atoms[:, 0].min() == 33 < atoms[:, 0].max() <= 59
    assert 0.15 - 1e-12 <= omegas.min() < omegas.max() <= 0.4


@each_size
def test_coefficients_and_sums_of_log_power_are_the_literal_ones(rng, simd, size):
    grid, (spectra, _, gains), shapes, _ = problem(rng, *size)
    n_trials, n_rows, n_shapes = *size[:2], len(shapes)
    products = np.einsum("nrk,sik->nrsi", spectra * gains[0], shapes)
    found = grid.dictionary.coefficients(spectra.reshape(-1, size[-1]), gains[0], 2)
    assert_close(found.reshape(products.shape), products, 1e-5)

    scales = np.float32(10 ** rng.uniform(-1, 6, (n_rows, len(grid.bands))))
    members = rng.integers(-1, n_trials, (21, 3), "i4")
    logs = np.log1p(np.sum(products**2, axis=-1) * scales.repeat(grid.bands["count"], axis=1))
    by_block = np.r_[logs, 0 * logs[:1]][members].sum(axis=1)
    first, second = rng.random((5, n_shapes)) - 0.5, rng.random((4, 5))
    sums = scipy.sparse.csr_array(scipy.linalg.block_diag(first, second), dtype="f4")
    expected = np.concatenate(
        [by_block, by_block @ first.T, by_block @ first.T @ second.T], axis=-1
    )
    kept = np.int32([0, n_shapes - 1, n_shapes + 2, n_shapes + 8])
    found = grid.dictionary.log_power(spectra, gains[0], scales, members, sums, kept, 2)
    assert_close(found, expected[..., kept].transpose(1, 2, 0), 1e-4)


@pytest.mark.parametrize(
    ("n_tests", "n_blocks", "n_flips"), [(1, 1, 1), (50, 21, 70), (17, 50, 9), (1100, 123, 40)]
)
def test_the_flips_maxima_are_those_of_a_matrix_product(rng, simd, n_tests, n_blocks, n_flips):
    values, scales = rng.standard_normal((n_tests, n_blocks), "f4"), rng.random(n_tests, "f4")
    signs = rng.choice(np.float32([-1, 1]), (n_flips, n_blocks))
    scores = signs @ values.T * scales
    for two_sided, own in [(False, scores), (True, abs(scores))]:
        found = native.flip_maxima(values, scales, signs, two_sided, 2)
        np.testing.assert_allclose(found, own.max(axis=1, initial=0), rtol=1e-5)
