import csv

import numpy as np
import pytest

import atomdec as ad
from atomdec.cli.main import main
from tests import heads

SCENE = ad.simulate.two_dipoles(snr=1)
BAND = ["--fmin", "35", "--fmax", "45"]


@pytest.fixture(autouse=True)
def epochs(mne, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    info = mne.create_info([f"{name}." for name in SCENE.signals.ch_names], 512.0, "eeg")
    trials = mne.EpochsArray(SCENE.signals.data, info, tmin=-0.25)
    trials.save("scene-epo.fif")
    return trials


def peaks(folder):
    with open(f"{folder}/atoms.csv", newline="") as file:
        return np.array([[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)])


def test_names_alone_find_both_dipoles():
    options = ["--window", "0.2", "0.3", "--fstep", "5", "-o", "out"]
    assert main(["sources", "scene-epo.fif", *BAND, *options]) == 0
    assert np.linalg.norm(peaks("out")[1:] - SCENE.positions, axis=1).max() <= 0.01
    result, table = (
        ad.load("out/result.h5"),
        np.genfromtxt("out/sources.csv", delimiter=",", names=True),
    )
    assert result.freqs.tolist() == [35, 40, 45]
    np.testing.assert_allclose(table["induced"], result.induced.mean(axis=(1, 2)))


def test_a_forward_file_and_a_covariance_give_what_the_library_does(mne, data_folder):
    trials, noise = heads.vectorview(mne, data_folder)
    trials.info["bads"] = ["MEG 2443"]
    forward = heads.forward_model(mne, trials.info, 40.0)
    mne.write_forward_solution("head-fwd.fif", forward)
    trials.save("meg-epo.fif", fmt="double")
    options = ["--forward", "head-fwd.fif", "--noise-cov", str(data_folder / "meg/test-cov.fif.gz")]
    assert (
        main(
            ["sources", "meg-epo.fif", *BAND, *options, "--method", "mne", "--average", "-o", "out"]
        )
        == 0
    )
    operator = ad.inverse_operator(forward, noise_cov=noise, info=trials)
    expected = ad.source_power(trials, np.linspace(35, 45, 10), operator, average=True)
    np.testing.assert_allclose(ad.load("out/result.h5").total, expected.total, rtol=1e-4)


def test_the_fist_movements_lower_induced_power_over_the_motor_cortex(data_folder):
    options = [
        "--event",
        "T1",
        "--event",
        "T2",
        "--tmin",
        "-2",
        "--tmax",
        "4",
        "--fmin",
        "8",
        "--fmax",
        "30",
    ]
    options += ["--window", "0.5", "3.5", "--baseline", "-1.5", "-0.2", "--average", "-o", "out"]
    assert main(["sources", str(data_folder / "eegmmidb/S001R03.edf"), *options]) == 0
    result = ad.load("out/result.h5")
    hands = np.linalg.norm(np.abs(result.points) - (0.045, 0, 0.045), axis=1) < 0.02
    assert result.mean("induced")[hands & (result.points[:, 2] > 0)].mean() < 0.9


def test_earlier_results_are_localised(capsys):
    assert main(["atoms", "scene-epo.fif", "--n-components", "8", "-o", "atoms"]) == 0
    assert main(["sources", "atoms/result.h5", "--spacing", "0.02", "-o", "dipoles"]) == 0
    atoms = ad.load("atoms/result.h5")
    expected = ad.localize(atoms, ad.sphere_head(atoms.ch_names, spacing=0.02))
    np.testing.assert_array_equal(peaks("dipoles"), expected.peak[expected.atoms["map"]])

    assert (
        main(["parafac", "scene-epo.fif", *BAND, "--rank", "1", "--reference", "Cz.", "-o", "cz"])
        == 0
    )
    assert main(["sources", "cz/result.h5", "-o", "spectra"]) == 2
    assert "--reference average" in capsys.readouterr().err
    assert main(["sources", "cz/result.h5", "--reference", "Cz", "-o", "spectra"]) == 0
    assert np.linalg.norm(peaks("spectra") - SCENE.positions, axis=1).min() < 0.03


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scene-epo.fif"], "--fmin and --fmax are needed"),
        (["odd-epo.fif", *BAND], "the channels X1 have no position"),
        (["scene-epo.fif", *BAND, "--forward", "none-fwd.fif"], "none-fwd.fif does not exist"),
        (["scene-epo.fif", *BAND, "--forward", "scene-epo.fif"], "cannot read scene-epo.fif"),
        (["scene-epo.fif", *BAND, "--alpha", "1"], "--alpha does not apply to a recording"),
        (["result.h5", *BAND], "--fmin does not apply to a result"),
    ],
)
def test_a_mistake_is_one_line(epochs, capsys, arguments, message):
    epochs.rename_channels({"Cz.": "X1"}).save("odd-epo.fif")
    assert main(["sources", *arguments, "-o", "out"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
