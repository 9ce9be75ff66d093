import numpy as np
import pytest

import atomdec as ad
from tests import oracles

TOLERANCES = [("f8", 1e-9), ("f4", 1e-5)]


def error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(("dtype", "tolerance"), TOLERANCES)
@pytest.mark.parametrize("n_cycles", [1.5, 7])
@pytest.mark.parametrize("n_times", [1, 2, 17, 97, 256, 1001, 9973])
def test_each_row_equals_direct_convolution(simd, rng, n_times, n_cycles, dtype, tolerance):
    data, freqs = rng.standard_normal((3, n_times)).astype(dtype), [0.7, 4, 31.3, 110, 249, 250]
    actual = ad.morlet(data, freqs, sfreq=500, n_cycles=n_cycles)
    expected = oracles.morlet(data, freqs, 500, n_cycles)
    assert actual.dtype == np.result_type(dtype, "c8")
    for row in range(len(freqs)):
        assert error(actual[:, row], expected[:, row]) < tolerance


@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_match_the_oracle(simd, seed):
    rng = np.random.default_rng(seed)
    dtype, tolerance = TOLERANCES[seed % 2]
    n_times = int(np.exp(rng.uniform(2, 10)))
    shape = rng.choice([1, 2, 3, 5, 17]), rng.choice([1, 3, 9] if n_times < 2000 else [1, 2])
    data = rng.standard_normal((*shape, n_times)).astype(dtype)
    freqs, cycles = np.exp(rng.uniform(0, 5.5, 4)), rng.uniform(1.5, 12, 4)
    options = {"sfreq": 500, "n_cycles": cycles, "decim": int(rng.choice([1, 2, 3, 7, 11, 13, 34]))}
    y = oracles.morlet(data, freqs, 500, cycles)[..., :: options["decim"]]

    assert error(ad.morlet(data, freqs, **options), y) < tolerance
    assert error(ad.morlet(data, freqs, output="power", **options), np.abs(y) ** 2) < tolerance
    power = ad.wavelet_power(data, freqs, itc=True, **options)
    total, evoked = np.mean(np.abs(y) ** 2, axis=0), np.abs(y.mean(axis=0)) ** 2
    assert error(power.total, total) < tolerance
    assert error(power.evoked, evoked) < tolerance
    assert np.abs(power.induced - (total - evoked)).max() < tolerance * total.max()
    if len(data) == 1:
        assert np.isnan(power.itc).all()
    else:
        assert np.abs(power.itc - np.abs(np.mean(y / np.abs(y), axis=0))).mean() < tolerance


def test_without_zero_mean_equals_its_own_oracle(rng):
    data = 5 + rng.standard_normal(300)
    actual = ad.morlet(data, [9], sfreq=100, n_cycles=2, zero_mean=False)
    assert error(actual, oracles.morlet(data, [9], 100, 2, zero_mean=False)) < 1e-9


@pytest.mark.parametrize("n_cycles", [2, 7])
def test_power_is_half_of_mnes(mne, rng, n_cycles):
    data, freqs = rng.standard_normal((7, 2, 800)), np.array([8.0, 21, 70])
    theirs = mne.time_frequency.tfr_array_morlet(data, 250, freqs, n_cycles, zero_mean=True)
    ours = ad.wavelet_power(data, freqs, sfreq=250, n_cycles=n_cycles, itc=True)
    assert error(np.sqrt(2) * ad.morlet(data, freqs, sfreq=250, n_cycles=n_cycles), theirs) < 1e-5
    assert error(2 * ours.total, np.mean(np.abs(theirs) ** 2, axis=0)) < 1e-5
    assert error(ours.itc, np.abs(np.mean(theirs / np.abs(theirs), axis=0))) < 1e-3


def test_a_wavelet_longer_than_the_signal_is_zero_padded_and_marked(rng):
    data = rng.standard_normal(701)
    power = ad.wavelet_power(data, [1, 0.01, 20], sfreq=100)
    expected = np.abs(oracles.morlet(data, [1, 0.01, 20], 100)) ** 2
    assert all(error(a, b) < 1e-9 for a, b in zip(power.total[0], expected, strict=True))
    margins = 3 * 7 / (2 * np.pi * power.freqs[:, None])
    np.testing.assert_array_equal(power.valid, np.abs(power.times - 3.5) < 3.5 - margins)
    assert power.valid.any(axis=1).tolist() == [True, False, True]


@pytest.mark.parametrize("decim", [3, 17, 1000, 5000])
def test_decimated_power_equals_full_power_sliced(decim):
    tone = np.cos(2 * np.pi * 100 * np.arange(1001) / 500) * np.arange(1, 5)[:, None, None]
    full = ad.wavelet_power(tone, [100], sfreq=500, tmin=-1)
    thinned = ad.wavelet_power(tone, [100], sfreq=500, tmin=-1, decim=decim)
    assert error(thinned.total, full.total[..., ::decim]) < 1e-9
    np.testing.assert_allclose(thinned.times, -1 + np.arange(0, 1001, decim) / 500)


def test_rows_come_in_the_order_given(rng):
    data, freqs = rng.standard_normal(500), [10, 10.01, 7.3, 10]
    assert error(ad.morlet(data, freqs, sfreq=100), oracles.morlet(data, freqs, 100)) < 1e-9


@pytest.mark.parametrize("n_times", [1000, 1001])
def test_an_impulse_gives_a_symmetric_peak_of_phase_zero(n_times):
    row = ad.morlet(np.eye(n_times)[500], [20], sfreq=500)[0]
    assert np.argmax(np.abs(row)) == 500
    assert abs(np.angle(row[500])) < 1e-9
    np.testing.assert_allclose(row[400:500], row[600:500:-1].conj(), atol=1e-10)


@pytest.mark.parametrize("sfreq", [250, 1000])
def test_amplitude_norm_gives_a_cosines_amplitude_and_phase(sfreq):
    tone = 2 * np.cos(2 * np.pi * 20 * np.arange(4 * sfreq) / sfreq + np.pi / 6)
    row = ad.morlet(tone, [20], sfreq=sfreq, norm="amplitude")[0]
    np.testing.assert_allclose(
        row[sfreq : 4 * sfreq : sfreq], 2 * np.exp(1j * np.pi / 6), rtol=1e-9
    )
    assert np.angle(row[sfreq + 1] / row[sfreq]) == pytest.approx(2 * np.pi * 20 / sfreq)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_identical_trials_have_no_induced_power_and_full_coherence(rng, dtype):
    data = np.tile(rng.standard_normal((2, 300)), (7, 1, 1)).astype(dtype)
    power = ad.wavelet_power(data, [8, 30], sfreq=200, itc=True)
    assert not power.induced.any()
    assert power.itc.min() > 1 - 1e-6
    assert power.itc.max() <= 1


def test_a_flat_channel_gives_zeros_and_leaves_the_others_alone(rng):
    data = rng.standard_normal((9, 3, 300))
    before = ad.wavelet_power(data, [8, 30], sfreq=200, itc=True)
    data[:, 1] = 0
    after = ad.wavelet_power(data, [8, 30], sfreq=200, itc=True)
    assert not after.total[1].any()
    assert not after.itc[1].any()
    np.testing.assert_array_equal(after.total[::2], before.total[::2])


@pytest.mark.parametrize("scale", [1e-15, 1e6])
def test_float32_power_and_coherence_do_not_depend_on_the_unit(rng, scale):
    data = rng.standard_normal((9, 2, 300)).astype("f4")
    scales = np.float32([[1], [scale]])
    plain = ad.wavelet_power(data, [8, 30], sfreq=200, itc=True)
    scaled = ad.wavelet_power(data * scales, [8, 30], sfreq=200, itc=True)
    assert error(scaled.total / scales[..., None].astype(float) ** 2, plain.total) < 1e-5
    assert error(scaled.itc, plain.itc) < 1e-3


@pytest.mark.parametrize("itc", [False, True])
def test_float32_power_keeps_its_digits_beside_a_huge_artifact(rng, itc):
    data = rng.standard_normal((12, 1, 2000)).astype("f4")
    data[3, 0, 100] = 1e4
    expected = np.mean(np.abs(oracles.morlet(data, [30], 500)) ** 2, axis=0)
    actual = ad.wavelet_power(data, [30], sfreq=500, itc=itc).total
    np.testing.assert_allclose(actual, expected, rtol=1e-3)


@pytest.mark.parametrize("itc", [False, True])
def test_small_induced_power_survives_a_large_evoked_wave_in_float32(rng, itc):
    noise = rng.standard_normal((20, 1, 500))
    data = (noise + 1e3 * np.cos(2 * np.pi * 20 * np.arange(500) / 250)).astype("f4")
    expected = np.var(oracles.morlet(data, [20], 250), axis=0)
    assert error(ad.wavelet_power(data, [20], sfreq=250, itc=itc).induced, expected) < 1e-4


@pytest.mark.parametrize(("dtype", "tolerance"), TOLERANCES)
def test_induced_power_beside_itc_is_right_at_any_share_of_the_total(simd, rng, dtype, tolerance):
    wave = np.cos(2 * np.pi * 20 * np.arange(500) / 250) * np.c_[[0, 0.3, 1, 3, 10, 30, 100, 1e4]]
    data = (rng.standard_normal((20, 8, 500)) + wave).astype(dtype)
    expected = np.var(oracles.morlet(data - data[0].astype(float), [20], 250), axis=0)
    actual = ad.wavelet_power(data, [20], sfreq=250, itc=True).induced
    assert max(map(error, actual, expected)) < tolerance


@pytest.mark.parametrize("unit", [1e-250, 1, 1e100])
def test_float64_coherence_counts_a_tiny_trial_in_full(simd, rng, unit):
    data = rng.standard_normal((5, 1, 300))
    y = oracles.morlet(data, [8, 30], 200)
    scaled = unit * data * np.c_[[1, 1e-5, 1e-10, 1e-15, 1e-20]][..., None]
    actual = ad.wavelet_power(scaled, [8, 30], sfreq=200, itc=True).itc
    assert np.abs(actual - np.abs(np.mean(y / np.abs(y), axis=0))).mean() < 1e-9


@pytest.mark.parametrize(("dtype", "tolerance"), TOLERANCES)
@pytest.mark.parametrize("output", ["complex", "power"])
def test_an_output_too_large_for_the_cache_is_right(simd, rng, output, dtype, tolerance):
    """Over 32 MB, with rows of every alignment."""
    signal, freqs = rng.standard_normal(3001).astype(dtype), [9, 40, 110]
    expected = oracles.morlet(signal, freqs, 500)
    expected = expected if output == "complex" else np.abs(expected) ** 2
    count = 4000 // (signal.itemsize * (2 if output == "complex" else 1))
    actual = ad.morlet(np.tile(signal, (count, 1)), freqs, sfreq=500, output=output)
    assert error(actual[0], expected) < tolerance
    assert (actual == actual[0]).all()


def test_a_loop_over_short_arrays_follows_each_argument(rng):
    """Each call differs from the one before in one thing, so a stale plan would show."""
    data, freqs, cycles = rng.standard_normal(200), np.array([10.0, 20]), [3, 5]
    options = {"sfreq": 100, "n_cycles": cycles}

    def check(samples):
        # The general path, which `tmin` selects, keeps nothing.
        expected = ad.morlet(samples, freqs, tmin=0, **options)
        for _ in range(2):
            np.testing.assert_array_equal(
                ad.morlet(samples, freqs, **options), expected, strict=True
            )

    for samples in (data, data[::-1], data[:99], data.reshape(2, 100), data.reshape(100, 2).T):
        check(samples)
    for dtype in ("f4", ">f8", "i2", "f2"):
        check((9 * data).astype(dtype))
    for changed in (freqs, cycles):
        changed[0] += 1
        check(data)
    changes = {"sfreq": 90, "n_cycles": 2, "output": "power", "norm": "amplitude", "decim": 3}
    for name, value in (changes | {"zero_mean": False}).items():
        options[name] = value
        check(data)


@pytest.mark.parametrize(
    "change",
    [
        {"data": np.r_[np.ones(49), np.nan]},
        {"data": np.ones(50, complex)},
        {"freqs": [51]},
        {"freqs": [True]},
        {"freqs": np.ones((1, 1))},
        {"n_cycles": [7, 7]},
        {"decim": 1.0},
        {"decim": [1]},
        {"n_jobs": 0},
        {"out": np.zeros((1, 50))},
    ],
)
def test_a_kept_plan_hides_no_error(change):
    arguments = {"data": np.ones(50), "freqs": [1], "sfreq": 100}
    ad.morlet(**arguments)
    with pytest.raises((TypeError, ValueError)) as general:
        ad.morlet(**arguments | change, tmin=0)
    with pytest.raises(general.type) as short:
        ad.morlet(**arguments | change)
    assert str(short.value) == str(general.value)


def test_out_is_filled_and_returned(rng, tmp_path):
    data = rng.standard_normal((2, 3, 4, 50))
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", "c16", (2, 3, 4, 1, 50))
    assert ad.morlet(data, [20], sfreq=100, out=out) is out
    assert error(out, oracles.morlet(data, [20], 100)) < 1e-9


@pytest.mark.parametrize(
    ("out", "message"),
    [
        (np.zeros((1, 49)), r"shape \(1, 50\)"),
        (np.zeros((1, 50), "f4"), "dtype float64"),
        (np.zeros((1, 100))[:, ::2], "C-contiguous"),
        (np.broadcast_to(np.zeros(50), (1, 50)), "writeable"),
    ],
)
def test_an_unfit_out_is_refused(out, message):
    with pytest.raises(ValueError, match=message):
        ad.morlet(np.ones(50), [20], sfreq=100, output="power", out=out)


def test_out_may_not_be_the_input():
    data = np.ones(50)
    with pytest.raises(ValueError, match="share memory"):
        ad.morlet(data, [20], sfreq=100, output="power", out=data[None])


@pytest.mark.parametrize("call", [ad.morlet, ad.wavelet_power])
def test_an_output_beyond_memory_is_refused_with_its_size(call):
    with pytest.raises(MemoryError, match=r"[\d,.]+ GB.*decim"):
        call(np.zeros((4, 1_000_000)), np.linspace(1, 40, 100_000), sfreq=100)
