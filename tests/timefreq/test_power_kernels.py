import numpy as np
import pytest
import scipy.signal

from atomdec._native.power import cross_spectra, resample


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 7, 33), (17, 2, 8), (130, 4, 3)])
def test_cross_spectra_equal_the_sum_over_trials(simd, rng, shape):
    y = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
    expected = np.einsum("kit,kjt->ijt", y, y.conj()).real[np.tril_indices(shape[1])]
    np.testing.assert_allclose(cross_spectra(y), expected, atol=1e-12)


def test_every_length_is_resampled_as_scipy_does(simd, rng):
    for n_from in [*range(1, 130), 288, 540, 1152, 1201, 4096]:
        data, n_to = rng.standard_normal((rng.integers(1, 20), n_from)), rng.integers(1, 300)
        resample(data, n_to, out := np.empty((len(data), n_to)))
        np.testing.assert_allclose(out, scipy.signal.resample(data, n_to, axis=1), atol=1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_window_of_the_new_samples_goes_into_rows_that_lie_apart(simd, rng, dtype):
    data, out = rng.standard_normal((11, 20)), np.full((11, 2, 27), -1, dtype)
    resample(data, 60, out[:, 0], 5, nonneg=True)
    expected = np.maximum(scipy.signal.resample(data, 60, axis=1)[:, 5:32], 0)
    np.testing.assert_allclose(out[:, 0], expected, atol=1e-6)
    assert np.all(out[:, 1] == -1)
