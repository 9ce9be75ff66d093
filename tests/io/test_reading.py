import shutil

import numpy as np
import pytest

import atomdec as ad


@pytest.fixture
def recording(mne, tmp_path):
    """20 s at 100 Hz. Each EEG sample holds its own index, so a trial shows where it was cut."""
    data = np.tile(np.arange(2000.0), (4, 1))
    data[3] = 0
    data[3, [500, 501, 900]] = 7, 7, 8
    info = mne.create_info(["Cz", "Pz", "VEOG", "STI"], 100, ["eeg", "eeg", "eeg", "stim"])
    raw = mne.io.RawArray(data, info, first_samp=333)
    onsets = {"go/left": [0.1, 3, 12], "go/right": [7, 15], "boundary": [15.2], "BAD_blink": [12.1]}
    notes = [(t, 0.2 * ("BAD" in name), name) for name, times in onsets.items() for t in times]
    raw.set_annotations(mne.Annotations(*zip(*notes, strict=True))).save(tmp_path / "a_raw.fif")
    return tmp_path / "a_raw.fif"


def test_trials_are_cut_around_annotations_and_those_lost_are_listed(recording):
    signals = ad.read(recording, event="go", tmin=-0.2, tmax=0.5)
    assert (signals.sfreq, signals.ch_names) == (100, ("Cz", "Pz"))
    assert signals.events == ("go/left", "go/right")
    np.testing.assert_array_equal(signals.data[:, 0], [np.arange(280, 351), np.arange(680, 751)])
    np.testing.assert_allclose(signals.times, np.arange(-20, 51) / 100)
    assert signals.excluded[2:] == (
        "trial 0: starts before the recording",
        "trial 3: BAD_blink",
        "trial 4: BAD boundary",
    )


def test_trigger_codes_are_events(recording):
    signals = ad.read(recording, event=[8, "7"])
    assert signals.events == ("7", "8")
    np.testing.assert_array_equal(signals.data[:, 0, [0, -1]], [[450, 600], [850, 1000]])


def test_without_an_event_the_window_crops(recording):
    signals = ad.read(recording, tmin=1, tmax=2, picks=["eog", "Cz"])
    assert (signals.ch_names, signals.tmin) == (("VEOG", "Cz"), 1)
    np.testing.assert_array_equal(signals.data[0], np.arange(100, 201))


def test_all_picks_the_channels_that_are_left_out_by_default(recording):
    usual, every = (set(ad.read(recording, picks=picks).ch_names) for picks in (None, "all"))
    assert usual < every
    assert "VEOG" in every - usual


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "stop"}, "'stop' is not in.*'go/left', 'go/right', '7', '8'"),
        ({"event": []}, "at least one event"),
        ({"event": 7, "tmin": 1, "tmax": 0}, "tmin must be below tmax"),
        ({"event": 7, "tmin": -200, "tmax": 800}, "times are in seconds"),
        ({"event": 7, "tmin": -6}, "every trial"),
        ({"tmax": 30}, "within 0 to 19.99 s"),
        ({"picks": ["Oz"]}, "'Oz', which is no channel.*Cz, Pz"),
        ({"sfreq": 250}, "sfreq is 250.0, but data says 100"),
    ],
)
def test_a_request_that_the_file_cannot_meet_says_what_it_has(recording, options, message):
    with pytest.raises(ValueError, match=message):
        ad.read(recording, **options)


def test_an_array_file_takes_its_rate_window_and_channels_from_the_options(tmp_path):
    data = np.arange(600, dtype="f4").reshape(2, 3, 100)
    np.save(tmp_path / "a.npy", data)
    signals = ad.read(tmp_path / "a.npy", sfreq=100, tmin=-0.2, tmax=0.3, picks=[2, "0"])
    assert (signals.data.dtype, signals.ch_names, signals.tmin) == ("f4", ("2", "0"), -0.2)
    np.testing.assert_array_equal(signals.data, data[:, [2, 0], :51])
    with pytest.raises(ValueError, match="pass sfreq"):
        ad.read(tmp_path / "a.npy")
    with pytest.raises(ValueError, match="has no events"):
        ad.read(tmp_path / "a.npy", sfreq=100, event="go")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.array([{"a": 1}]), "not a .npy array of numbers"),
        (np.array(["a", "b"]), "must hold real numbers"),
        (np.zeros((2, 2, 2, 2)), "must hold real numbers"),
        (np.array([[0, np.nan]]), r"a\.npy: .*NaN at channel 0, sample 1"),
    ],
)
def test_an_array_file_of_anything_else_is_refused(tmp_path, content, message):
    np.save(tmp_path / "a.npy", content)
    with pytest.raises(ValueError, match=message):
        ad.read(tmp_path / "a.npy", sfreq=100)


@pytest.mark.parametrize("name", ["a.npy", "a.edf", "a.set", "a.fif", "a.vhdr", "a.xyz", "a"])
@pytest.mark.parametrize("content", [b"", b"\x93NUMPY\x01\x00 not a recording" * 50])
def test_a_damaged_file_is_one_error_that_names_it(mne, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"cannot read .*{name}: ."):
        ad.read(tmp_path / name, sfreq=100)


@pytest.mark.parametrize(
    ("name", "options", "shape", "sfreq"),
    [
        (
            "eeglab/eeglab_data.set",
            {"event": "square", "tmin": -0.8, "tmax": 1.6},
            (80, 30, 308),
            128,
        ),
        ("eeglab/eeglab_data_epochs_ica.set", {"event": "square", "tmax": 2}, (80, 30, 384), 128),
        ("eegmmidb/S001R03.edf", {"event": ["T1", "T2"]}, (15, 64, 241), 160),
        ("eegmat/Subject02_2.edf", {}, (19, 31000), 500),
        (
            "formats/test.vhdr",
            {"event": "Stimulus/S255", "tmin": -0.1, "tmax": 0.4},
            (5, 26, 501),
            1000,
        ),
        ("formats/test.bdf", {}, (66, 2048), 2048),
        ("meg/test-ave.fif.gz", {"picks": "meg"}, (4, 306, 421), 600.615),
        ("meg/test_ctf_comp_raw.fif", {}, (274, 241), 480),
    ],
)
def test_real_files_open(mne, data_folder, name, options, shape, sfreq):
    signals = ad.read(data_folder / name, **options)
    assert signals.data.shape == shape
    assert signals.sfreq == pytest.approx(sfreq)


def test_a_missing_companion_or_a_cut_file_is_reported(mne, data_folder, tmp_path):
    shutil.copy(data_folder / "eeglab/eeglab_data.set", tmp_path)
    with pytest.raises(ValueError, match=r"eeglab_data\.fdt"):
        ad.read(tmp_path / "eeglab_data.set")
    (tmp_path / "cut.edf").write_bytes(
        (data_folder / "eegmmidb/S002R01.edf").read_bytes()[:500_000]
    )
    with pytest.warns(UserWarning, match="may be truncated"):
        ad.read(tmp_path / "cut.edf")


@pytest.mark.parametrize("reference", ["average", ["C3", "C4"]])
def test_a_new_reference_is_subtracted_from_every_channel(mne, data_folder, reference):
    path = data_folder / "eegmat/Subject02_2.edf"
    plain = ad.read(path, tmax=2).data
    new = ad.read(path, tmax=2, reference=reference)
    rows = [reference == "average" or name[-2:] in reference for name in new.ch_names]
    np.testing.assert_allclose(new.data, plain - plain[rows].mean(axis=0), atol=1e-15)
