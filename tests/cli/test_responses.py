import os
import re

import numpy as np
import pytest

import atomdec as ad
from atomdec.cli.main import main
from tests.cli.test_commands import NPY, folder, rows, without_extras  # noqa: F401
from tests.helpers import SFREQ, assert_same, two_sources


def test_the_eeglab_sample_gives_a_few_atoms_in_microvolts(mne, data_folder, capsys):
    recording = str(data_folder / "eeglab/eeglab_data.set")
    assert main(["responses", recording, "--event", "square", "-o", "out"]) == 0
    assert re.search(
        r"clearest response is \+[23]\d\S* µV at \w+, at [34]\d\d ms", capsys.readouterr().out
    )
    assert sum(row["kind"] == "evoked" for row in rows("out/atoms.csv")) <= 8
    assert sorted(os.listdir("out")) == [
        "atoms.csv",
        "report.html",
        "responses.csv",
        "result.h5",
        "trials.csv",
    ]
    assert main(["sources", "out/result.h5", "--no-report", "-o", "maps"]) == 0
    assert len(rows("maps/atoms.csv")) == len(rows("out/atoms.csv"))


def test_every_flag_reaches_the_method_without_any_extra():
    flags = """--kinds evoked --alpha 0.1 --min-atoms 2 --max-atoms 3 --fmin 2 --fmax 60
        --window 0 0.5 --baseline -0.2 -0.1 --random-state 4 -o out"""
    assert without_extras("responses", *NPY, *flags.split()).returncode == 0
    options = {"kinds": "evoked", "alpha": 0.1, "min_atoms": 2, "max_atoms": 3, "fmin": 2}
    options |= {"fmax": 60, "window": (0, 0.5), "baseline": (-0.2, -0.1), "random_state": 4}
    expected = ad.response_atoms(np.load("trials.npy"), sfreq=SFREQ, tmin=-0.3, **options)
    assert_same(ad.load("out/result.h5"), expected)
    amplitudes = [float(row["amplitude"]) for row in rows("out/trials.csv")]
    assert amplitudes == expected.trials["amplitude"].ravel().tolist()


def test_a_difference_between_events_is_put_in_words(mne, capsys):
    data, clean, _ = two_sources(n_trials=40)
    data[::2] += clean[::2]
    events = np.column_stack([300 * np.arange(40), np.zeros(40, int), np.tile([1, 2], 20)])
    info = mne.create_info(list("abcdef"), SFREQ, "eeg")
    mne.EpochsArray(1e-6 * data, info, events, -0.3, {"loud": 1, "soft": 2}).save("a-epo.fif")
    assert main(["responses", "a-epo.fif", "--no-report", "-o", "out"]) == 0
    pattern = r"Response \d differs .*: \+(\S+) µV .*for loud and \+(\S+) µV .*for soft"
    sizes = re.search(pattern, capsys.readouterr().out).groups()
    assert list(map(float, sizes)) == pytest.approx([6, 3], rel=0.15)
    assert [row["event"] for row in rows("out/conditions.csv")[:2]] == ["loud", "soft"]
