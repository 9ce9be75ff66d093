import numpy as np
import pytest
import scipy.fft

from atomdec.gabor import mixed
from atomdec.gabor.atom import Shape
from atomdec.gabor.band_meter import BandMeter


def model_and_trials(rng, n_trials, n_times, n_bins):
    means = np.array([[2, 0, 0.45 * n_times, 0.2, 2.0], [1, 0, 0.55 * n_times, 0.5, 2.3]])
    spreads = np.array([[0.5, 0.4, 3, 0.02, 0], [0.5, 0, 2, 0.03, 0.2]])
    noise = rng.uniform(0.5, 2, n_bins)
    model = mixed.Model(means, np.array([0.7, -2]), spreads, spreads, np.array([1, 0], bool), noise)
    return model, means + spreads * rng.standard_normal((n_trials, 2, 5))


def literal_spectra(model, trials, gains):
    along, across, centre, omega, width = np.moveaxis(trials, -1, 0)[..., None]
    times, n_bins = np.arange(len(gains)), len(model.noise)
    origin = np.where(model.rides[:, None], centre, model.means[:, 2, None])
    turns = omega * (times - origin) + model.phases[:, None]
    waves = along * np.cos(turns) - across * np.sin(turns)
    waves *= np.exp(-0.5 * ((times - centre) / np.exp(width)) ** 2)
    return (scipy.fft.dct(waves.sum(axis=1), norm="ortho") * gains)[:, :n_bins] / model.noise


@pytest.mark.parametrize("n_trials", [1, 5, 17])
@pytest.mark.parametrize(("n_times", "n_bins"), [(37, 37), (77, 77), (257, 257), (301, 200)])
def test_the_linearised_model_equals_differences_of_the_literal_one(
    simd, rng, n_trials, n_times, n_bins
):
    model, trials = model_and_trials(rng, n_trials, n_times, n_bins)
    gains, spectra = rng.uniform(0.5, 2, n_times), rng.standard_normal((n_trials, n_times))
    spectra[0] *= 5
    nudges = 1e-5 * np.eye(10).reshape(10, 2, 5) * model.units
    ends = [[literal_spectra(model, trials + s * n, gains) for n in nudges] for s in (1, -1)]
    rows = np.subtract(*ends).transpose(1, 0, 2) / 2e-5
    found = mixed.derivatives(model, trials, gains).reshape(rows.shape)
    np.testing.assert_allclose(found, rows, atol=1e-7)

    at = mixed.linearise(model, trials, spectra, gains)
    misfits = spectra[:, :n_bins] / model.noise - literal_spectra(model, trials, gains)
    weights = np.minimum(1.5 / np.mean(misfits**2, axis=1), 1)
    grams = np.einsum("k,kib,kjb->kij", weights, rows, rows)
    departures = ((trials - model.means) / model.units).reshape(n_trials, -1)
    pulls = np.einsum("k,kib,kb->ki", weights, rows, misfits) + mixed.apply(grams, departures)
    prior = np.diag((model.spreads / model.units).ravel() ** 2)
    covariances = prior @ np.linalg.inv(np.eye(10) + grams @ prior)
    for ours, expected in zip(at, (misfits, weights, grams, pulls, covariances), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("shape", [Shape(3, 1.0, 2), Shape(150, 0, 9), Shape(290, 0.3, 80)])
def test_a_band_meter_slides_its_pair_from_the_atoms_own_time(rng, shape):
    signals, meter = rng.standard_normal((2, 3, 301)), BandMeter.of(shape, 301)
    length = meter.pair.shape[1]
    starts = np.roll(meter.starts, -meter.own)
    assert starts[0] == np.clip(shape.centre - length // 2, 0, 301 - length)
    expected = [signals[..., start : start + length] @ meter.pair.T for start in starts]
    np.testing.assert_allclose(meter.measure(signals), np.moveaxis(expected, 0, 2), atol=1e-12)
