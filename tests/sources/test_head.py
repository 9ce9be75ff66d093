import numpy as np
import pytest

import atomdec as ad
from tests.helpers import differs

SCENE = ad.simulate.two_dipoles(n_trials=2)
NAMES = SCENE.signals.ch_names


def test_names_alone_give_the_lead_field_of_the_standard_cap():
    head = ad.sphere_head([f"{name.upper()}.." for name in NAMES], spacing=0.02)
    np.testing.assert_allclose(head.leadfield, ad.sphere_leadfield(SCENE.electrodes, head.points))
    assert np.linalg.norm(head.points, axis=1).max() < 0.87 * 0.09
    assert set(np.diff(np.unique(head.points[:, 0])).round(9)) == {0.02}


def test_measured_positions_count_in_any_unit_and_about_any_centre():
    expected = ad.sphere_head(NAMES, spacing=0.03).leadfield
    places = {f"E{n}": 1100 * place + (3, -8, 40) for n, place in enumerate(SCENE.electrodes)}
    head = ad.sphere_head(places, spacing=0.03)
    np.testing.assert_allclose(head.leadfield, expected, atol=1e-9 * np.abs(expected).max())
    assert head.settings["positions"] == "measured"


def test_a_files_positions_serve_where_its_names_say_nothing(mne, data_folder):
    eeg = ad.read(data_folder / "meg/test-ave.fif.gz", picks="eeg")
    head = ad.sphere_head(eeg, spacing=0.02)
    front = np.argmax(np.linalg.norm(head.leadfield[:, np.argmax(head.points[:, 1])], axis=1))
    assert eeg.positions[front, 1] > np.quantile(eeg.positions[:, 1], 0.8)
    with pytest.raises(ValueError, match="grad and mag channels.*--forward"):
        ad.sphere_head(ad.read(data_folder / "meg/test-ave.fif.gz"))


@pytest.mark.parametrize("option", ["radii", "conductivities"])
def test_the_shells_change_the_lead_field(option):
    changed = ad.sphere_head(NAMES, spacing=0.03, **{option: (0.87, 0.95, 1)})
    assert differs(changed, ad.sphere_head(NAMES, spacing=0.03))


RING = {f"E{n}": (np.cos(n), np.sin(n), 0) for n in range(6)}
HOLED = np.where(np.arange(64)[:, None] == 3, np.nan, SCENE.electrodes)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (["Cz", "X1", "Pz", "Aux"], "the channels X1, Aux have no position"),
        (["Cz", "Cz"], "unique"),
        ("Cz", "must be channel names"),
        (RING, "E0, E1.*do not lie around a head"),
        (ad.Signals(np.ones((3, 9)), 1.0), "no names"),
        (
            ad.Signals(np.ones((64, 9)), 1, ch_names=[f"E{n}" for n in range(64)], positions=HOLED),
            "the channels E3 have no position",
        ),
    ],
)
def test_electrodes_without_a_position_are_named(channels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ad.sphere_head(channels)
