import numpy as np
import pytest
import scipy.signal

import atomdec as ad
from atomdec._native.ica import moments
from atomdec.spatial.jointdiag import JointDiagonality
from tests.helpers import best_correlations, coloured_noise, two_sources
from tests.oracles import gabor, infomax_moments

METHODS = ["jointdiag", "infomax", "extended"]


def mixed(rng, n_channels, n_samples=4000):
    """Peaked sources whose loudness changes slowly, so that every method can find them."""
    loudness = np.repeat(rng.uniform(0.1, 2, (n_channels, 10)), n_samples // 10, axis=1)
    sources = loudness * rng.laplace(size=(n_channels, n_samples))
    return rng.standard_normal((n_channels, n_channels)) @ sources, sources


@pytest.mark.parametrize(("n_samples", "n"), [(1, 1), (47, 3), (3100, 8), (7001, 21), (500, 33)])
def test_the_compiled_moments_equal_their_definitions(simd, rng, n_samples, n):
    data, unmixing = rng.laplace(size=(n_samples, n)), rng.standard_normal((n, n))
    data[0] *= 300
    expected = infomax_moments(data, unmixing)
    for actual, wanted in zip(moments(data, unmixing, True, 2), expected, strict=True):
        np.testing.assert_allclose(actual, wanted, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(("count", "n"), [(1, 1), (5, 3), (40, 16), (300, 21), (70, 64)])
def test_phams_criterion_equals_its_definition_on_any_threads(simd, rng, count, n):
    roots, weights = rng.standard_normal((count, n, 2 * n)), rng.random(count)
    covariances, unmixing = roots @ roots.transpose(0, 2, 1), rng.standard_normal((n, n))
    turned = unmixing @ covariances @ unmixing.T
    variances = np.einsum("kii->ki", turned)
    expected = (
        weights @ np.log(variances).sum(axis=1) / 2,
        np.einsum("k,kij,ki->ij", weights, turned, 1 / variances),
        np.einsum("k,kj,ki->ij", weights, variances, 1 / variances),
    )
    one, two = (JointDiagonality(covariances, weights, t).measure(unmixing, True) for t in (1, 2))
    for actual, threaded, wanted in zip(one, two, expected, strict=True):
        np.testing.assert_allclose(actual, wanted, rtol=1e-10, atol=1e-12)
        np.testing.assert_array_equal(threaded, actual)


@pytest.mark.parametrize("method", METHODS)
def test_mixed_sources_are_recovered_with_the_stated_scale_order_and_sign(rng, method):
    data, sources = mixed(rng, 5)
    result = ad.separate(data, method=method)
    courses, topographies = result.transform(data), result.topographies
    assert result.converged
    assert best_correlations(sources, courses).min() > 0.99
    np.testing.assert_allclose(topographies @ courses, data, atol=1e-9)
    np.testing.assert_allclose(courses.std(axis=1), 1, rtol=1e-6)
    assert np.all(np.diff(np.linalg.norm(topographies, axis=0)) < 0)
    np.testing.assert_array_equal(topographies.max(axis=0), np.abs(topographies).max(axis=0))


def test_infomax_reaches_picards_optimum(rng):
    picard = pytest.importorskip("picard")
    data, _ = mixed(rng, 6)
    score = picard.densities.Tanh({"alpha": 0.5})
    theirs = picard.picard(data, ortho=False, extended=False, fun=score, random_state=0)[2]
    ours = ad.separate(data, method="infomax").transform(data)
    assert best_correlations(theirs, ours).min() > 1 - 1e-9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wrapper", ["separate", "decompose", "decompose unwhitened"])
def test_extended_infomax_recovers_a_sine_a_square_wave_and_a_laplacian(wrapper, seed):
    rng, t = np.random.default_rng(seed), np.arange(5000) / 250
    square = scipy.signal.square(2 * np.pi * 3.1 * t)
    sources = np.array([np.sin(2 * np.pi * 7 * t), square, rng.laplace(size=5000)])
    data, options = rng.standard_normal((3, 3)) @ sources, {"method": "extended", "sfreq": 250}
    if wrapper == "separate":
        result = ad.separate(data, **options)
    else:
        result = ad.decompose(data, whiten=wrapper == "decompose", **options)
    assert best_correlations(sources, result.unmixing @ data).min() > 0.99


def test_jointdiag_parts_sources_that_burst_together(rng):
    times = np.arange(256) / 256
    size, phase = rng.uniform(0.5, 1.5, (60, 1)), rng.uniform(-np.pi, np.pi, (4, 60, 1))
    first = gabor(times, 0.4, 40, 0.05, 8 * size, phase[0]) + gabor(
        times, 0.7, 12, 0.05, 4, phase[1]
    )
    second = gabor(times, 0.4, 40, 0.05, 8 * size, phase[2])
    mixing = rng.standard_normal((6, 2))
    data = mixing @ np.stack([first, second], axis=1) + rng.standard_normal((60, 6, 256))
    assert best_correlations(mixing.T, ad.separate(data, sfreq=256).topographies.T).min() > 0.99


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_the_rank_is_found_after_referencing_and_interpolation(rng, method, dtype):
    data = 1e-5 * mixed(rng, 10)[0]
    referenced = (data - data.mean(axis=0)).astype(dtype)
    assert len(ad.separate(referenced, method=method).unmixing) == 9
    data[4] = (data[3] + data[5]) / 2
    interpolated = (data - data.mean(axis=0)).astype(dtype)
    assert len(ad.separate(interpolated, method=method).unmixing) == 8
    with pytest.raises(ValueError, match="rank of the data, 8, got 9"):
        ad.separate(interpolated, method=method, n_components=9)


def test_a_share_of_the_variance_sets_the_count(rng):
    data = rng.standard_normal((8, 2)) @ rng.laplace(size=(2, 2000))
    data += 0.01 * rng.laplace(size=(8, 2000))
    assert len(ad.separate(data, n_components=0.99).unmixing) == 2
    assert len(ad.separate(data, n_components=1.0).unmixing) == 8
    assert len(ad.separate(data, n_components=1).unmixing) == 1


@pytest.mark.parametrize("method", METHODS)
def test_channels_in_far_apart_units_all_count(rng, method):
    data, sources = mixed(rng, 6)
    results = []
    for small in (1e-13, 1e-10):
        scaled = data * np.repeat([1e-5, small], 3)[:, None]
        results.append(ad.separate(scaled, method=method).transform(scaled))
    assert best_correlations(sources, results[0]).min() > 0.99
    np.testing.assert_allclose(*results, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_channel_changes_nothing_else(rng, method):
    data, sources = mixed(rng, 4)
    data = np.vstack([data, np.full(4000, 0.3)])
    result = ad.separate(data, method=method)
    assert not result.topographies[4].any()
    assert len(result.unmixing) == 4
    assert best_correlations(sources, result.transform(data)).min() > 0.99


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("call", [ad.separate, ad.decompose])
def test_stopping_early_warns_at_the_callers_line(call, method):
    with pytest.warns(ad.ConvergenceWarning, match="after 2 steps.*tol=1e-06") as caught:
        result = call(two_sources()[0], sfreq=200, method=method, max_iter=2)
    assert (result.converged, result.n_iter) == (False, 2)
    assert caught[0].filename == __file__


def test_transform_matches_channels_by_name(rng):
    data = coloured_noise(rng, (3, 1000), 1)
    result = ad.separate(data, ch_names=["a", "b", "c"])
    shuffled = ad.Signals(data[[2, 0, 0, 1]], 100, ch_names=("c", "extra", "a", "b"))
    np.testing.assert_array_equal(result.transform(shuffled), result.transform(data))
    with pytest.raises(ValueError, match="lacks the channels b, c"):
        result.transform(ad.Signals(data, 100, ch_names=("a", "x", "y")))
    with pytest.raises(ValueError, match="must have 3 channels, got 2"):
        result.transform(data[:2])
