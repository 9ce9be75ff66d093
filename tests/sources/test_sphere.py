import numpy as np
import pytest

import atomdec as ad
from tests import oracles


def on_sphere(rng, count, radius):
    directions = rng.standard_normal((count, 3))
    return radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def test_equal_conductivities_give_the_closed_form(rng):
    electrodes = on_sphere(rng, 12, 0.09)
    points = on_sphere(rng, 6, np.array([[0], [0.001], [0.02], [0.05], [0.07], [0.078]]))
    points[-1] = electrodes[0] * 0.86
    actual = ad.sphere_leadfield(electrodes, points, conductivities=(0.4, 0.4, 0.4))
    expected = [[oracles.homogeneous_sphere(e, p, 0.4) for p in points] for e in electrodes]
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def test_three_shells_agree_with_mnes_approximation(mne, rng):
    electrodes, points = (
        on_sphere(rng, 30, 0.09),
        on_sphere(rng, 8, rng.uniform(0.01, 0.07, (8, 1))),
    )
    names = [f"E{index}" for index in range(30)]
    info = mne.create_info(names, 100, "eeg")
    positions = dict(zip(names, electrodes, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    sphere = mne.make_sphere_model(
        (0, 0, 0), 0.09, relative_radii=(0.87, 0.92, 1), sigmas=(0.33, 0.0042, 0.33)
    )
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0, 0, 1.0], (8, 1))})
    theirs = mne.make_forward_solution(info, None, space, sphere, meg=False)["sol"]["data"]
    ours = ad.sphere_leadfield(electrodes, points).reshape(30, -1)
    assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)


def test_only_the_ratios_of_the_radii_count(rng):
    electrodes, points = on_sphere(rng, 5, 0.1), on_sphere(rng, 3, 0.05)
    default = ad.sphere_leadfield(electrodes, points)
    in_metres = ad.sphere_leadfield(electrodes, points, radii=(0.087, 0.092, 0.1))
    np.testing.assert_allclose(in_metres, default)
    thick_skull = ad.sphere_leadfield(electrodes, points, radii=(0.8, 0.92, 1))
    assert np.linalg.norm(thick_skull) < 0.9 * np.linalg.norm(default)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": [[0, 0, 0], [0, 0, 0.08]]}, "points must lie within 0.0783 m.*row 1"),
        ({"points": [[0, np.nan, 0]]}, "points must be finite"),
        ({"electrodes": np.zeros((2, 3))}, "electrodes must lie on the scalp"),
        ({"electrodes": np.ones((3, 2))}, r"electrodes must have shape \(n, 3\)"),
        ({"radii": (1, 0.9, 0.8)}, "radii must increase"),
        ({"conductivities": (1, 1)}, "each of the 3 radii"),
        ({"conductivities": (1, 0, 1)}, "conductivities must be above 0"),
    ],
)
def test_a_head_that_cannot_be_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ad.sphere_leadfield(**{"electrodes": 0.09 * np.eye(3), "points": [[0, 0, 0.01]], **options})
