"""atomdec.mne against MNE itself."""

import inspect
import subprocess
import sys

import numpy as np
import pytest

from atomdec.mne import compute_tfr, tfr_array_morlet

OUTPUTS = ["complex", "power", "phase", "avg_power", "itc", "avg_power_itc"]
DECIMS = [1, 2, 3, 17, -2, 5000, slice(7, None), slice(40, -40, 3), slice(-5, 9, -4), slice(9, 10)]


def assert_agree(ours, theirs, output):
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    if output == "avg_power_itc":
        assert_agree(ours.imag, theirs.imag, "itc")
        ours, theirs = ours.real, theirs.real
    if output == "phase":
        ours, theirs = np.exp(1j * ours), np.exp(1j * theirs)
    peak = np.nanmax(np.abs(theirs), initial=0)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4 * peak)


def compare(mne, data, *args, output, **options):
    with np.errstate(invalid="ignore"):
        theirs = mne.time_frequency.tfr_array_morlet(data, *args, output=output, **options)
    before = data.copy()
    assert_agree(tfr_array_morlet(data, *args, output=output, **options), theirs, output)
    np.testing.assert_array_equal(data, before)


def test_the_arguments_and_defaults_are_mnes(mne):
    def listed(call):
        return [(p.name, p.kind, p.default) for p in inspect.signature(call).parameters.values()]

    assert listed(tfr_array_morlet) == listed(mne.time_frequency.tfr_array_morlet)
    for kind in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        assert set(listed(kind.compute_tfr)[1:]) < set(listed(compute_tfr))


def test_the_array_call_does_not_load_mne():
    code = "import sys, atomdec.mne as m; m.tfr_array_morlet([[[1] * 99]], 99, [30])"
    subprocess.run([sys.executable, "-c", f"{code}; sys.exit('mne' in sys.modules)"], check=True)


@pytest.mark.parametrize("output", OUTPUTS)
def test_arrays_agree_on_a_grid_of_arguments(mne, output):
    for seed in range(40):
        rng = np.random.default_rng([seed, OUTPUTS.index(output)])
        sfreq = float(rng.choice([100, 256, 600.615]))
        shape = rng.choice([1, 2, 5, 11]), rng.integers(1, 4), rng.integers(330, 700)
        # Red noise on an offset, which MNE leaves in and its cut wavelets do not quite reject.
        data = 1e-6 * (rng.standard_normal(shape).cumsum(axis=-1) + rng.choice([0, 1e4]))
        freqs = sfreq * np.r_[rng.uniform(0.04, 0.5, 3), rng.choice([0.1, 0.49, 0.5])]
        cycles = [7, 3.0, 1, rng.uniform(0.1, 8, 4), list(freqs / sfreq * 10)][rng.integers(5)]
        options = {"zero_mean": [True, False, None][seed % 3], "use_fft": bool(seed % 7)}
        compare(mne, data, sfreq, freqs, cycles, output=output, decim=DECIMS[seed % 10], **options)


@pytest.mark.parametrize("output", ["complex", "power", "avg_power"])
@pytest.mark.parametrize("n_cycles", [0.02, 0.1, 0.5, 1, 2])
def test_wavelets_of_few_cycles_agree_at_every_length(mne, rng, n_cycles, output):
    data = rng.standard_normal((3, 1, 300))
    for sigma in np.geomspace(0.15, 8, 14):  # in samples
        frequency = min(n_cycles / (2 * np.pi * sigma), 0.5)
        compare(mne, data, 1, [frequency], n_cycles, output=output)


def test_a_sample_right_on_the_cutoff_is_kept_or_not_as_in_mne(mne, rng):
    data, freqs = 1e5 + rng.standard_normal((2, 1, 700)), np.arange(4.0, 40)
    compare(mne, data, 500, freqs, 2 * np.pi * freqs * 0.1, output="phase")


@pytest.mark.parametrize("output", OUTPUTS)
def test_long_complex_and_integer_signals_agree(mne, simd, rng, output):
    noise = rng.standard_normal((3, 2, 9001))
    short = noise[..., :400]
    for data in (noise, short + 1j * short[::-1], (100 * short).astype(">i2")[:, ::-1]):
        compare(mne, data, 200, [9, 70], output=output, decim=slice(1, None, 2))


def test_float32_gives_float64(mne, rng):
    compare(mne, rng.standard_normal((3, 2, 300)).astype("f4"), 100, [9, 30], output="power")


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("use_fft", [True, False])
def test_nan_spreads_as_in_mne(mne, rng, use_fft, output):
    data = rng.standard_normal((3, 3, 400))
    data[1, 0, 200:210] = data[2, 2, 0] = data[1, 0, -1] = np.nan
    compare(mne, data, 100, [10, 30], output=output, use_fft=use_fft, decim=slice(1, None, 3))


@pytest.mark.parametrize("output", ["power", "itc", "avg_power_itc"])
def test_a_flat_trial_has_no_coherence_as_in_mne(mne, rng, output):
    data = rng.standard_normal((3, 3, 200))
    data[1, 0] = data[:, 2, 0] = 0
    compare(mne, data, 100, [10, 30], output=output)


def test_a_slice_may_keep_nothing(mne):
    compare(mne, np.ones((2, 1, 200)), 100, [10], output="power", decim=slice(5, 5))


def test_a_later_wavelet_that_is_too_long_only_warns(mne, rng):
    data = rng.standard_normal((2, 1, 100))
    with pytest.warns(UserWarning, match="longer than the signal"):
        ours = tfr_array_morlet(data, 100, [30, 2])
    with mne.use_log_level("warning"), pytest.warns(UserWarning, match="longer than the signal"):
        assert_agree(ours, mne.time_frequency.tfr_array_morlet(data, 100, [30, 2]), "complex")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": np.ones((2, 200))}, "data must have shape"),
        ({"data": np.full((1, 1, 200), "a")}, "data must hold numbers"),
        ({"sfreq": "100"}, "sfreq"),
        ({"sfreq": -100}, "sfreq"),
        ({"freqs": 10}, "freqs"),
        ({"freqs": (10, 20)}, "freqs"),
        ({"freqs": [[10, 20]]}, "freqs"),
        ({"freqs": [0, 10]}, "freqs"),
        ({"freqs": [10, np.nan]}, "freqs"),
        ({"freqs": [10, 51]}, "Nyquist"),
        ({"freqs": [5, 20]}, "longer than the signal"),
        ({"freqs": [20, 5], "use_fft": False}, "longer than the signal"),
        ({"n_cycles": [7]}, "n_cycles"),
        ({"n_cycles": [3, 4, 5]}, "n_cycles"),
        ({"n_cycles": "7"}, "n_cycles"),
        ({"zero_mean": 1}, "zero_mean"),
        ({"use_fft": "yes"}, "use_fft"),
        ({"decim": 0}, "decim"),
        ({"decim": 2.0}, "decim"),
        ({"output": "amplitude"}, "output"),
    ],
)
def test_what_mne_refuses_in_the_array_call_is_refused_alike(mne, options, message):
    options = {"data": np.ones((2, 1, 200)), "sfreq": 100, "freqs": [10, 20]} | options
    with pytest.raises((ValueError, TypeError)) as theirs:
        mne.time_frequency.tfr_array_morlet(**options)
    with pytest.raises(theirs.type, match=message):
        tfr_array_morlet(**options)


def test_an_output_beyond_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"GB.*decim"):
        tfr_array_morlet(np.zeros((4, 1, 1_000_000)), 100, np.linspace(1, 40, 100_000))


def instance(mne, kind):
    types = ["eeg"] * 4 + ["mag", "eog", "stim"]
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz", "M1", "EOG", "STI"], 200, types)
    samples = 1e-6 * (5 + np.random.default_rng(0).standard_normal((7, 3000)))
    raw = mne.io.RawArray(samples, info, first_samp=100).set_eeg_reference(projection=True)
    raw.info["bads"] = ["Oz"]
    if kind == "raw":
        return raw
    raw.set_annotations(mne.Annotations([5.2], [0.1], ["BAD_blink"]))
    if kind == "marked":
        return raw
    events = np.column_stack([np.arange(400, 2800, 350), np.zeros(7, int), np.arange(7) % 2 + 1])
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, -0.5, 1.5, baseline=None, proj=False)
    return (
        epochs if kind == "lazy" else epochs.average() if kind == "evoked" else epochs.load_data()
    )


def assert_same_tfr(mne, ours, theirs, output):
    assert type(ours) is type(theirs)
    assert repr(ours).rpartition(",")[0] == repr(theirs).rpartition(",")[0]  # less the size
    own, wanted = ours.__getstate__(), theirs.__getstate__()
    wanted.pop("itc", None)
    assert_agree(own.pop("data"), wanted.pop("data"), output)
    assert mne.utils.object_diff(own, wanted) == ""


CHOICES = {
    "picks": [None, "eeg", "all", ["Oz", "Fz"], [2, 4], slice(1, 3)],
    "tmin": [None, None, 0.1],
    "tmax": [None, 1.4],
    "proj": [False, True],
    "decim": [1, np.int64(2), 4, slice(None, None, 5)],
    "n_cycles": [3, np.array([2.0, 5, 7])],
    "zero_mean": [True, False],
    "use_fft": [True, False],
    "output": ["power", "phase", "complex"],
}


@pytest.mark.parametrize("kind", ["raw", "marked", "epochs", "lazy", "evoked"])
def test_objects_agree_on_a_grid_of_arguments(mne, rng, kind):
    inst = instance(mne, kind)
    for turn in range(12):
        options = {name: each[rng.integers(len(each))] for name, each in CHOICES.items()}
        options = options if turn else {}
        if kind in ("epochs", "lazy") and turn % 3:
            options |= {"average": True, "return_itc": turn % 3 == 2, "output": "power"}
        if kind == "marked":
            options |= {"reject_by_annotation": turn % 3 > 0, "tmax": None}
        with np.errstate(invalid="ignore"):
            theirs = inst.copy().compute_tfr("morlet", [9, 21, 80], **options)
        ours = compute_tfr(inst.copy(), "morlet", [9, 21, 80], **options)
        if options.get("return_itc"):
            assert_same_tfr(mne, ours[1], theirs[1], "itc")
            ours, theirs = ours[0], theirs[0]
        assert_same_tfr(mne, ours, theirs, options.get("output"))


def test_times_fit_the_data_where_mnes_do_not(mne):
    evoked = instance(mne, "evoked")
    tfr = compute_tfr(evoked, "morlet", [20], tmin=0, decim=slice(10, None, 3))
    np.testing.assert_array_equal(tfr.times, evoked.times[110::3])


@pytest.mark.filterwarnings("ignore::DeprecationWarning:mne")
def test_the_result_works_as_mnes_and_leaves_the_epochs_alone(mne, tmp_path):
    pandas, _ = pytest.importorskip("pandas"), pytest.importorskip("h5io")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    epochs = instance(mne, "epochs")
    epochs.metadata = pandas.DataFrame({"rt": np.arange(len(epochs))})
    before = epochs.copy()
    ours = compute_tfr(epochs, "morlet", [10, 20], proj=True, decim=2)
    theirs = epochs.compute_tfr("morlet", [10, 20], proj=True, decim=2)
    ours.save(tmp_path / "ours-tfr.h5")
    ours = mne.time_frequency.read_tfrs(tmp_path / "ours-tfr.h5")
    ours, theirs = (
        tfr["rt > 1"]["a"].average().apply_baseline((None, 0), "logratio") for tfr in (ours, theirs)
    )
    assert ours.nave == theirs.nave
    assert_agree(ours.data, theirs.data, "power")
    pyplot.close(*ours.plot("Cz", show=False))
    assert mne.utils.object_diff(epochs.info, before.info) == ""
    np.testing.assert_array_equal(epochs.get_data(), before.get_data())


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("epochs", {"method": "wavelet"}, "method"),
        ("epochs", {"method": None}, "method"),
        ("epochs", {"freqs": None}, "freqs"),
        ("epochs", {"return_itc": True}, "average=True"),
        ("epochs", {"average": True, "output": "complex"}, "output"),
        ("epochs", {"output": "itc"}, "output"),
        ("epochs", {"picks": ["C9"]}, "C9"),
        ("epochs", {"tmin": 1, "tmax": 0}, "tmin"),
        ("epochs", {"tmin": 1.4}, "longer than the signal"),
        ("epochs", {"decim": 1.5}, "decim"),
        ("epochs", {"time_bandwidth": 4}, "time_bandwidth"),
        ("epochs", {"reject_by_annotation": False}, "reject_by_annotation"),
        ("evoked", {"average": True}, "average"),
        ("raw", {"return_itc": True}, "return_itc"),
        ("raw", {"freqs": [101]}, "Nyquist"),
    ],
)
def test_what_mne_refuses_of_an_object_is_refused_alike(mne, kind, options, message):
    inst, options = instance(mne, kind), {"method": "morlet", "freqs": [20]} | options
    with pytest.raises((ValueError, TypeError)) as theirs:
        inst.compute_tfr(**options)
    with pytest.raises(theirs.type, match=message):
        compute_tfr(inst, **options)


@pytest.mark.parametrize("method", ["multitaper", "stockwell"])
def test_another_method_is_sent_to_mne(mne, method):
    with pytest.raises(ValueError, match=rf"'{method}'.*MNE's own Epochs\.compute_tfr"):
        compute_tfr(instance(mne, "epochs"), method, [10, 20], width=2)


def test_an_array_is_sent_to_the_array_call():
    with pytest.raises(TypeError, match="tfr_array_morlet"):
        compute_tfr(np.ones((2, 1, 200)), "morlet", [10])
