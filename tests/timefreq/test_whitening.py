import numpy as np
import pytest
import scipy.signal

import atomdec as ad
from tests.helpers import coloured_noise

SFREQ = 500


def recording(rng, alpha, kind, shape=(40, 6, 1000)):
    """1/f noise with a 10 Hz peak, filtered as a whole and then cut into trials."""
    n_trials, n_channels, n_times = shape
    noise = coloured_noise(rng, (n_channels, (n_trials + 2) * n_times), alpha)
    noise += 4 * scipy.signal.lfilter(*scipy.signal.iirpeak(10, 8, SFREQ), noise)
    filters = {
        "none": ([1.0], [1.0, 0]),
        "steep low-pass": (scipy.signal.firwin(331, 40, fs=SFREQ), 1),
        "gentle low-pass": scipy.signal.butter(4, 40, fs=SFREQ),
        "notch": scipy.signal.iirnotch(50, 10, SFREQ),
        "band-pass": scipy.signal.butter(4, (1, 40), "band", fs=SFREQ),
    }
    noise = scipy.signal.lfilter(*filters[kind], noise)[:, 2 * n_times :]
    return noise.reshape(n_channels, n_trials, n_times).transpose(1, 0, 2)


def band_level(data, low, high):
    freqs, power = scipy.signal.periodogram(data, SFREQ, "hann")
    return np.sqrt(power[..., (freqs >= low) & (freqs <= high)].mean() * SFREQ / 2)


@pytest.mark.parametrize("alpha", [0.5, 1.0])
@pytest.mark.parametrize(
    "kind", ["none", "steep low-pass", "gentle low-pass", "notch", "band-pass"]
)
@pytest.mark.parametrize("shape", [(40, 6, 1000), (60, 6, 400), (1, 2, 30_000)])
def test_the_exponent_is_found_and_no_stopband_is_raised(rng, alpha, kind, shape):
    data = recording(rng, alpha, kind, shape)
    white = ad.prewhiten(data, sfreq=SFREQ)
    assert white.alpha == pytest.approx(alpha, abs=0.1)
    assert band_level(white.data, 20, 30) == pytest.approx(1, rel=0.2)
    if "pass" in kind:
        assert 30 < white.fmax < 50
        assert band_level(white.data, 120, 200) < 0.02
    else:
        assert white.fmax == SFREQ / 2


def test_the_filter_is_the_papers_equation_2(rng):
    white = ad.prewhiten(recording(rng, 1, "none"), sfreq=SFREQ, fmax=80)
    for frequency in (5, 40, 120):
        tone = np.cos(2 * np.pi * frequency * (np.arange(1000) + 0.5) / SFREQ)
        gain = min(frequency, 80) ** white.alpha / white.beta
        np.testing.assert_allclose(white.apply(tone), gain * tone, atol=1e-9 * gain)


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-12), ("f4", 1e-5)])
def test_invert_gives_back_the_input_with_its_offsets(rng, dtype, tolerance):
    data = (coloured_noise(rng, (5, 3, 301), 1) + rng.normal(0, 5, (5, 3, 1))).astype(dtype)
    white = ad.prewhiten(data, sfreq=SFREQ)
    assert white.data.dtype == white.invert(white.data).dtype == dtype
    np.testing.assert_allclose(white.apply(data), white.data, atol=tolerance * 10)
    np.testing.assert_allclose(white.invert(white.data), data, atol=tolerance * 10)
    centred = data - data.mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(
        white.invert(white.data, add_means=False), centred, atol=tolerance * 10
    )
    np.testing.assert_allclose(white.invert(white.data[0]), centred[0], atol=tolerance * 10)
    with pytest.raises(ValueError, match="add_means"):
        white.invert(white.data[0], add_means=True)


def test_drift_leaves_no_spike_at_the_ends(rng):
    data = coloured_noise(rng, (50, 4, 500), 1) + np.linspace(-3, 3, 500)
    level = ad.prewhiten(data, sfreq=SFREQ).data.var(axis=(0, 1))
    assert max(level[0], level[-1]) < 2 * np.median(level)


def test_artifact_trials_and_a_broken_channel_barely_move_the_fit(rng):
    data = coloured_noise(rng, (40, 16, 500), 0.5)
    data[:3] += 300 * coloured_noise(rng, (3, 16, 500), 2)
    data[:, 0] = 1e3 * coloured_noise(rng, (40, 500), 1)
    assert ad.prewhiten(data, sfreq=SFREQ).alpha == pytest.approx(0.5, abs=0.1)


def test_flat_data_stay_flat():
    white = ad.prewhiten(np.full((3, 2, 100), 0.1), sfreq=SFREQ)
    assert not white.data.any()
    np.testing.assert_array_equal(white.invert(white.data), 0.1)


@pytest.mark.parametrize("band", [(5, 40), (8, 30), (20, 200)])
@pytest.mark.parametrize("n_times", [500, 5000])
def test_a_high_passed_recording_is_fitted_above_its_edge(rng, band, n_times):
    noise = coloured_noise(rng, (6, 50_000), 1)
    noise = scipy.signal.sosfiltfilt(
        scipy.signal.butter(8, band, "band", fs=SFREQ, output="sos"), noise
    )
    white = ad.prewhiten(noise.reshape(6, -1, n_times).transpose(1, 0, 2), sfreq=SFREQ)
    assert white.alpha == pytest.approx(1, abs=0.15)
    assert white.fmin == pytest.approx(band[0], rel=0.3)
    assert band_level(white.data, 2, band[0] / 2) < 0.1
