import numpy as np
import pytest

import atomdec as ad
from tests import heads
from tests.helpers import assert_same, differs

SCENE = ad.simulate.two_dipoles(snr=1)
HEAD = ad.sphere_head(SCENE.signals, spacing=0.02)


def assert_close(actual, expected, tolerance):
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("shape", [(12, 30), (12, 30, 3), (12, 90)])
def test_the_minimum_norm_equals_its_formula(rng, shape):
    leadfield, root = rng.standard_normal(shape), rng.standard_normal((12, 20))
    gain, noise = leadfield.reshape(12, -1), root @ root.T
    options = {"noise_cov": noise, "lambda2": 0.3, "depth": 0, "reference": None}
    operator = ad.inverse_operator(leadfield, rng.random((30, 3)), **options)
    prior = 12 / np.trace(np.linalg.solve(noise, gain @ gain.T))
    expected = prior * gain.T @ np.linalg.inv(prior * gain @ gain.T + 0.3 * noise)
    assert_close(operator.kernel.reshape(-1, 12), expected, 1e-10)


@pytest.mark.parametrize("orientation", ["free", "fixed"])
def test_sloreta_puts_every_single_source_in_its_place(rng, orientation):
    operator = ad.inverse_operator(HEAD, method="sloreta", orientation=orientation)
    moments = HEAD.normals if orientation == "fixed" else rng.standard_normal(HEAD.points.shape)
    power = np.sum((operator.kernel @ np.einsum("cpx,px->cp", HEAD.leadfield, moments)) ** 2, 1)
    np.testing.assert_array_equal(power.argmax(axis=0), np.arange(len(moments)))


def test_the_references_of_data_and_lead_field_do_not_matter():
    operator = ad.inverse_operator(HEAD.leadfield, HEAD.points)
    against_one = ad.inverse_operator(HEAD.leadfield - HEAD.leadfield[5], HEAD.points)
    assert_close(against_one.kernel, operator.kernel, 1e-9)
    assert np.abs(operator.kernel.sum(axis=2)).max() < 1e-10 * np.abs(operator.kernel).max()


@pytest.mark.parametrize("picks", ["eeg", "meg", ["meg", "eeg"]])
@pytest.mark.parametrize("method", ["MNE", "sLORETA"])
def test_the_operator_equals_mnes_on_the_vectorview_geometry(mne, data_folder, picks, method):
    epochs, noise = heads.vectorview(mne, data_folder)
    forward = heads.cortical_forward(mne, epochs.info)
    epochs.pick(picks)
    epochs.info["bads"] = epochs.ch_names[3:5]
    depth = {"exp": 0.8, "limit": 10, "limit_depth_chs": "whiten", "allow_fixed_depth": True}
    fixed = method == "sLORETA"  # for free dipoles, MNE standardises by a trace and we by a block
    theirs = mne.minimum_norm.make_inverse_operator(
        epochs.info, forward, noise, loose=0 if fixed else 1, depth=None if fixed else depth
    )
    ours = ad.inverse_operator(
        forward,
        method=method.lower(),
        noise_cov=noise,
        info=epochs.info,
        orientation="fixed" if fixed else None,
        depth=0 if fixed else 0.8,
    )
    expected = ad.source_power(epochs, 20, theirs, method=method).total
    assert_close(ad.source_power(epochs, 20, ours).total, expected, 1e-4)


def test_without_a_covariance_no_channel_type_is_lost_and_its_unit_does_not_matter(
    mne, data_folder
):
    forward = heads.forward_model(mne, heads.vectorview(mne, data_folder)[0].info)
    operator = ad.inverse_operator(forward)
    is_eeg = np.char.startswith(operator.ch_names, "EEG")
    resolution = np.einsum(
        "soc,cso->c", operator.kernel, forward["sol"]["data"].reshape(366, -1, 3)
    )
    assert 0.1 < resolution[is_eeg].sum() / resolution.sum() < 0.9
    forward["sol"]["data"][is_eeg] *= 1e6
    rescaled = ad.inverse_operator(forward).kernel * np.where(is_eeg, 1e6, 1)
    assert_close(rescaled[..., is_eeg], operator.kernel[..., is_eeg], 1e-5)


def test_a_forward_model_in_surface_axes_gives_the_same_operator(mne):
    forward = heads.cortical_forward(mne, heads.eeg_epochs(mne, SCENE.signals).info)
    turned = mne.convert_forward_solution(forward, surf_ori=True)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    assert_same(ad.inverse_operator(turned), ad.inverse_operator(forward), 1e-5)
    assert_same(ad.inverse_operator(fixed), ad.inverse_operator(forward, orientation="fixed"), 1e-5)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "sloreta"},
        {"lambda2": 1},
        {"noise_cov": np.arange(1, 65)},
        {"depth": 0},
        {"orientation": np.ones_like(HEAD.points)},
        {"reference": None},
        {"info": HEAD.ch_names[:20]},
    ],
)
def test_each_keyword_changes_the_operator(option):
    assert differs(ad.inverse_operator(HEAD, **option).kernel, ad.inverse_operator(HEAD).kernel)


ARRAY = {"leadfield": HEAD.leadfield, "points": HEAD.points}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dspm"}, "method must be one of"),
        ({"lambda2": 0}, "lambda2 must be above 0"),
        ({"depth": -1}, "depth must be at least 0"),
        ({"reference": "Cz"}, "reference must be one of"),
        ({"noise_cov": np.eye(3)}, r"noise_cov must have shape \(64, 64\)"),
        ({"noise_cov": np.tri(64)}, "noise_cov must be symmetric"),
        ({"noise_cov": -np.eye(64)}, "negative eigenvalue"),
        ({"info": ["Cz", "X9"]}, "the lead field lacks the channels X9"),
        ({"info": ["Cz"]}, "nothing is left of 1 channel"),
        ({"points": HEAD.points}, "its own points"),
        ({**ARRAY, "points": None}, "points is None"),
        ({**ARRAY, "points": HEAD.points[1:]}, "leadfield must have shape"),
        ({**ARRAY, "orientation": "fixed"}, "no normals"),
        ({**ARRAY, "ch_names": ["Cz"]}, "ch_names must have 64 entries"),
        ({**ARRAY, "leadfield": HEAD.leadfield[..., 0], "orientation": "free"}, "are fixed"),
        ({**ARRAY, "leadfield": HEAD.leadfield * np.nan}, "leadfield must be finite"),
        ({**ARRAY, "leadfield": HEAD.leadfield * 0}, "leadfield must not be zero"),
    ],
)
def test_what_makes_no_operator_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ad.inverse_operator(**{"leadfield": HEAD, **options})
