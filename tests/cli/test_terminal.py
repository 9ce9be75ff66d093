import pickle
import sys
import traceback
from dataclasses import replace

import numpy as np
import pytest

import atomdec as ad
from atomdec.cli.main import main
from atomdec.core.errors import warn
from tests.helpers import SFREQ, two_sources

NAMES = tuple(
    f"{code}{n}" for n, code in enumerate(["\x1b[1m", "\x9b2J", "\a", "\b", "\u202e", "\x7f"])
)
EVENTS = ("a\x1b]0;title\a", "b\rc") * 12
TRIALS = ad.Signals(two_sources()[0], SFREQ, tmin=-0.3, ch_names=NAMES, events=EVENTS)


def is_harmless(text):
    return text.replace("\n", "").isprintable()


@pytest.mark.skipif(sys.platform == "win32", reason="no file name holds a control code there")
@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("info", 0),
        ("atoms --n-atoms 1 --no-report -o out\x1b[0m", 0),
        ("responses --kinds evoked --no-report -o out", 0),
        ("parafac --rank 1 --fmin 10 --fstep 5 --no-report -o out", 0),
        ("atoms --picks Cz -o out", 2),
    ],
)
def test_commands_spell_out_control_codes(words, status, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("\x1b[5m.npz", data=TRIALS.data, sfreq=SFREQ, tmin=-0.3, ch_names=NAMES, y=EVENTS)
    command, *flags = words.split(" ")
    assert main([command, "\x1b[5m.npz", *flags]) == status
    printed = "".join(capsys.readouterr())
    assert is_harmless(printed)
    assert "\\x" in printed or "�" in printed


def test_reprs_spell_them_out_and_results_keep_the_names():
    for result in (ad.decompose(TRIALS, n_atoms=1), ad.response_atoms(TRIALS, kinds="evoked")):
        assert is_harmless(repr(result) + repr(result.sensors) + result.finding)
        assert "\\x9b2J1" in repr(result.sensors)
        assert (result.ch_names, result.events) == (NAMES, EVENTS)


def test_errors_and_warnings_spell_them_out():
    with pytest.raises(ValueError, match=r"\\x1b\[1m0.* have no position") as caught:
        ad.sphere_head(NAMES)
    assert is_harmless("".join(traceback.format_exception(caught.value)))
    with pytest.raises(ValueError, match=r"NaN at trial 0, channel 0 \(\\x1b\[1m0\)"):
        ad.separate(replace(TRIALS, data=TRIALS.data * np.nan))
    with pytest.warns(UserWarning, match=r"^\\x07\\n µV 後頭$"):
        warn("\a\n µV 後頭")


def test_public_calls_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(ad.decompose)) is ad.decompose
