"""The evoked fit and the scorer of atomdec.h, against Python's results."""

import ctypes
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest

import atomdec as ad
from atomdec._native.scorer import score_trials
from tests.c.test_packaged import FLOAT32, FLOAT64, call, run_example
from tests.helpers import SFREQ
from validation.recordings import trial_set

ATOM = [(name, "f8") for name in ("latency", "frequency", "sigma", "phase", "amplitude", "jitter")]
ATOM += [("p_value", "f8"), ("channel", "i8"), ("response", "i8")]
TABLES = "amplitude", "amplitude_se", "latency", "latency_se"


class Options(ctypes.Structure):
    _fields_ = (
        ("struct_size", ctypes.c_size_t),
        ("precision", ctypes.c_int),
        *((name, ctypes.c_double) for name in ("tmin", "alpha")),
        *((name, ctypes.c_int64) for name in ("min_atoms", "max_atoms")),
        *((name, ctypes.c_double) for name in ("fmin", "fmax", "window_start", "window_stop")),
        *((name, ctypes.c_void_p) for name in ("events", "channel_types")),
        ("random_state", ctypes.c_uint64),
    )


class Responses(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("size", "n_atoms", "n_trials", "n_channels")),
        *((name, ctypes.c_void_p) for name in ("atoms", "maps", *TABLES, "model")),
        ("model_size", ctypes.c_int64),
    )


def fit_in_c(signals, window=(-np.inf, np.inf), **settings):
    data, options = np.ascontiguousarray(signals.data), Options()
    call("responses_defaults", ctypes.byref(options), ctypes.sizeof(options))
    events, types = (
        np.unique(own, return_inverse=True)[1] for own in (signals.events, signals.ch_types)
    )
    options.precision, options.tmin = FLOAT32 if data.dtype == "f4" else FLOAT64, signals.tmin
    options.window_start, options.window_stop = window
    options.events, options.channel_types = (
        own.ctypes.data * bool(len(own)) for own in (events, types)
    )
    for name, value in settings.items():
        setattr(options, name, value)
    made = ctypes.POINTER(Responses)()
    described = data, *data.shape, float(signals.sfreq), ctypes.byref(options), None
    assert call("responses_fit", ctypes.byref(made), *described) == 0
    fit = made.contents

    def array(name, dtype, *shape):
        size = np.dtype(dtype).itemsize * int(np.prod(shape))
        return np.frombuffer(ctypes.string_at(getattr(fit, name), size), dtype).reshape(shape)

    found = {name: array(name, "f8", fit.n_atoms, fit.n_trials) for name in TABLES}
    found["atoms"] = array("atoms", ATOM, fit.n_atoms)
    found["maps"] = array("maps", "f8", fit.n_atoms, fit.n_channels)
    found["model"] = array("model", "u1", fit.model_size).tobytes()
    call("responses_destroy", made)
    return found


def assert_as_in_python(signals, **settings):
    signals = replace(signals, ch_names=())
    found = fit_in_c(signals, **settings)
    result = ad.response_atoms(signals, kinds="evoked", **settings)
    assert len(found["atoms"]) == len(result.atoms) > 0
    # Python centres the float32 rows once more, for its intervals, which rounds them anew.
    for name, dtype in ATOM:
        expected = result.atoms[name].astype(dtype)
        np.testing.assert_allclose(found["atoms"][name], expected, 1e-5, err_msg=name)
    np.testing.assert_allclose(found["maps"].T, result.topographies, 1e-5, 1e-12)
    for name in TABLES:
        errors = np.abs(found[name] - result.trials[name])
        assert np.all(errors < 1e-4 * np.abs(found[name]).max(axis=1, keepdims=True)), name
    scores, expected = (
        score_trials(found["model"], np.ascontiguousarray(signals.data)),
        found["amplitude"].T,
    )
    assert np.all(np.abs(scores - expected) < 1e-3 * np.abs(expected).max(axis=0))


def waves(n_trials=30):
    rng, times = np.random.default_rng(0), np.arange(-20, 100) / SFREQ
    shapes = np.exp(-0.5 * ((times - np.c_[[0.1, 0.25]]) / np.c_[[0.015, 0.04]]) ** 2)
    gains = np.c_[np.ones(n_trials), (-1) ** np.arange(n_trials)][:, None]
    data = (gains * rng.standard_normal((5, 2))) @ shapes + 0.4 * rng.standard_normal(
        (n_trials, 5, 120)
    )
    return ad.Signals(data, SFREQ, tmin=times[0], events=("b", "a") * (n_trials // 2))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"min_atoms": 4, "random_state": 3},
        {"max_atoms": 1},
        {"alpha": 0.01, "fmin": 1, "fmax": 30},
        {"window": (0.15, 0.3)},
    ],
)
def test_c_gives_pythons_atoms_under_each_option(settings):
    assert_as_in_python(waves(), **settings)


def test_c_gives_pythons_atoms_with_copies_a_rare_event_and_two_units():
    signals = waves()[[*range(30), 3, 3, 8]]
    data = (signals.data * np.c_[[1e-6, 1e-6, 1e-13, 1e-13, 1e-13]]).astype("f4")
    signals = replace(signals, data=data, events=("rare", *signals.events[1:]))
    assert_as_in_python(signals)


@pytest.mark.usefixtures("data_folder")
def test_c_gives_pythons_atoms_on_a_real_recording():
    assert_as_in_python(trial_set("eeglab_p300_rt"))


def example_trials(peaks):
    """As docs/examples/responses.c makes them."""
    state, noise, times = 1, [], -0.2 + np.arange(160) / 200
    for _ in range(len(peaks) * 6 * 160):
        noise.append((state := (state * 1664525 + 1013904223) % 2**32) / 2**32 - 0.5)
    dip, peak = np.exp(-0.5 * ((times - np.c_[[0.17, 0.35]]) / np.c_[[0.02, 0.05]]) ** 2)
    share = np.linspace(0, 1, 6)[:, None]
    return (
        -5 * share * dip
        + np.multiply.outer(peaks, (1 - share) * peak)
        + 8 * np.reshape(noise, (-1, 6, 160))
    )


def numbers(lines):
    return [[float(own) for own in re.findall(r"-?[\d.]+", line)] for line in lines]


def test_the_example_gives_pythons_atoms_and_scores_with_pythons_file(tmp_path):
    trials = example_trials([6, 8, 10] * 20 + [0, 6, 12])
    result = ad.response_atoms(trials[:60], sfreq=200, tmin=-0.2, kinds="evoked")
    np.testing.assert_allclose(result.atoms["peak_latency"], [0.35, 0.17], atol=0.005)
    printed = numbers(run_example("responses", tmp_path))
    for row, atom in enumerate(result.atoms):
        described = row, atom["amplitude"], int(atom["channel"]), atom["latency"], atom["p_value"]
        expected = described, result.topographies[:, row], result.trials["amplitude"][row, :6]
        np.testing.assert_allclose(
            np.hstack(printed[3 * row :][:3]), np.hstack(expected), atol=0.006
        )
    np.testing.assert_allclose(
        np.array(printed[6:])[:, 1:], result.transform(trials[60:]), atol=0.006
    )

    other = ad.response_atoms(trials[:30], sfreq=200, tmin=-0.2, max_atoms=1)
    ad.save_scorer(other, path := tmp_path / "model")
    printed = numbers(run_example("responses", tmp_path, arguments=[path]))
    np.testing.assert_allclose(
        np.array(printed[6:])[:, 1:], other.transform(trials[60:]), atol=0.006
    )


def all_kinds(seed):
    rng, times = np.random.default_rng(seed), np.arange(-250, 375) / SFREQ
    phases = rng.uniform(0, 2 * np.pi, (3, 24, 1, 1))
    maps = np.random.default_rng(0).standard_normal((4, 4, 1))
    data = (
        3 * maps[0] * np.exp(-0.5 * ((times - 0.2) / 0.04) ** 2)
        + 500
        + rng.standard_normal((24, 4, 625))
    )
    data += (
        3 * maps[1] * np.exp(-0.5 * ((times - 0.6) / 0.1) ** 2) * np.cos(220 * times + phases[0])
    )
    data += maps[2] * (times > 0) * np.cos(2 * np.pi * 17 * times + phases[1])
    data += 5 * maps[3] * np.cos(2 * np.pi * 50 * times + phases[2])
    return ad.Signals(1e-6 * data, SFREQ, tmin=times[0], ch_names=("Cz", "Öz", "a b", "P3"))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_file_scores_new_trials_of_every_kind_as_transform_does(tmp_path, simd, dtype):
    result, new = ad.response_atoms(all_kinds(0)), all_kinds(1).data.astype(dtype)
    assert set(result.atoms["kind"]) == {"evoked", "induced", "steady"}
    assert len(result.hum) == 1
    ad.save(result, tmp_path / "result.h5")
    ad.save_scorer(ad.load(tmp_path / "result.h5"), path := tmp_path / "model")
    model, expected = path.read_bytes(), result.transform(new.astype(float))
    sizes = np.where(result.atoms["kind"] == "evoked", np.abs(expected).max(axis=0), 1)
    assert np.all(np.abs(score_trials(model, new) - expected) < 1e-4 * sizes)
    assert zlib.crc32(model[:-4]) == int.from_bytes(model[-4:], "little")
    assert "Öz".encode() in model


def test_a_result_without_atoms_gives_a_file_and_other_input_a_clear_error(tmp_path):
    noise = np.random.default_rng(0).standard_normal((5, 2, 50))
    result = ad.response_atoms(noise, sfreq=SFREQ)
    ad.save_scorer(result, path := tmp_path / "model")
    assert score_trials(path.read_bytes(), noise).shape == (5, 0)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        ad.save_scorer(result, path)
    with pytest.raises(TypeError, match="from response_atoms, got ndarray"):
        ad.save_scorer(noise, path, overwrite=True)
    with pytest.raises(ValueError, match="damaged"):
        score_trials(path.read_bytes()[:-1], noise)
