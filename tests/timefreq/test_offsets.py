"""Offsets, single trials and high rates in the time-frequency calls."""

import numpy as np
import pytest

import atomdec as ad
from tests.oracles import gabor


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_each_signals_offset_is_kept_out_of_the_power(rng, dtype):
    data = rng.standard_normal((12, 3, 400))
    data -= data.mean(axis=-1, keepdims=True)
    shifted = (data + rng.uniform(500, 900, (12, 3, 1)) * [[1], [0], [-1]]).astype(dtype)
    before = shifted.copy()
    plain, power = (ad.wavelet_power(x, [8, 30], sfreq=200, itc=True) for x in (data, shifted))
    for name in ("evoked", "induced", "itc"):
        np.testing.assert_allclose(getattr(power, name), getattr(plain, name), atol=2e-3)
    np.testing.assert_array_equal(shifted, before)


def test_a_gap_of_zeros_amid_an_offset_does_not_reach_the_valid_times(rng):
    data = rng.standard_normal((1, 2000))
    gapped = data + 5000
    gapped[:, 810:1190] = 0
    plain, power = (
        ad.wavelet_power(ad.Signals(x, 200, bad_spans=np.array([[4.0, 6.0]])), [10])
        for x in (data, gapped)
    )
    np.testing.assert_allclose(power.total[:, power.valid], plain.total[:, plain.valid], atol=0.2)


def test_an_offset_is_kept_out_of_source_power(rng):
    signals = ad.simulate.two_dipoles().signals
    operator = ad.inverse_operator(ad.sphere_head(signals, spacing=0.04))
    data = rng.standard_normal((6, len(signals.ch_names), 300))
    data -= data.mean(axis=-1, keepdims=True)
    offsets = rng.uniform(500, 900, (data.shape[1], 1))
    plain, power = (ad.source_power(x, [10], operator, sfreq=200) for x in (data, data + offsets))
    np.testing.assert_allclose(power.total, plain.total, rtol=1e-6)


def test_a_distribution_warns_of_an_offset():
    with pytest.warns(UserWarning, match="offset of 100"):
        ad.cohen_tfd(100 + np.cos(np.pi / 4 * np.arange(64)), sfreq=64)


def test_one_trial_has_no_phase_coherence(rng):
    power = ad.wavelet_power(rng.standard_normal((2, 300)), [10], sfreq=100, itc=True)
    assert np.isnan(power.itc).all()
    assert np.isfinite(power.total).all()


def test_the_default_bins_of_a_distribution_resolve_slow_waves_at_a_high_rate():
    wave = gabor(np.arange(4000) / 4000, 0.5, 6, 0.12)
    tfd = ad.cohen_tfd(wave, sfreq=4000, fmax=12)
    assert tfd.freqs[tfd.values.mean(axis=-1).argmax()] == pytest.approx(6, abs=0.5)
