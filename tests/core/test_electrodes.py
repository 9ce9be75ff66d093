import numpy as np
import pytest

from atomdec.core.channels import find_channels
from atomdec.core.electrodes import standard_directions


@pytest.mark.parametrize(("montage", "degrees"), [("biosemi64", 3.5), ("easycap-M1", 5.5)])
def test_the_standard_positions_are_those_of_the_makers_caps(mne, montage, degrees):
    places = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    theirs = np.array([place / np.linalg.norm(place) for place in places.values()])
    cosines = np.sum(standard_directions(tuple(places)) * theirs, axis=1)
    assert cosines.min() > np.cos(np.radians(degrees))


def test_half_steps_lie_between_their_neighbours():
    for first, middle, last in [("Cz", "C1h", "C1"), ("FC4", "FCC4", "C4"), ("T7", "TTP7", "TP7")]:
        a, b, c = standard_directions((first, middle, last))
        assert b @ (a + c) / np.linalg.norm(a + c) > 0.999


def test_spellings_of_one_electrode_share_its_position():
    spelled = standard_directions(("Fc5.", "EEG T3", "FP1", "EEG O2-Ref", "Iz..", "E12"))
    plain = standard_directions(("FC5", "T7", "Fp1", "O2", "Iz"))
    np.testing.assert_array_equal(spelled[:-1], plain)
    assert np.isfinite(plain).all()
    assert np.isnan(spelled[-1]).all()


def test_another_spelling_matches_only_where_it_is_unambiguous():
    assert find_channels(["T7", "Cz"], ["CZ.", "EEG T3"], label="it") == [1, 0]
    assert find_channels(["T7", "T3"], ["T3", "T7"], label="it") == [1, 0]
    with pytest.raises(ValueError, match="it lacks the channels T3"):
        find_channels(["T7", "T3"], ["T7"], label="it")
    with pytest.raises(ValueError, match="it lacks the channels Cz, and has CZ, cz instead"):
        find_channels(["Cz"], ["CZ", "cz"], label="it")
