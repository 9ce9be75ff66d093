from dataclasses import replace

import numpy as np
import pytest

import atomdec as ad
from tests.helpers import SFREQ, two_sources

NAMES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
GOOD = [0, 1, 3, 4, 5]
TRIALS = ad.Signals(two_sources()[0], SFREQ, tmin=-0.3, ch_names=tuple(NAMES))
HEAD = ad.sphere_head(NAMES, spacing=0.03)


@pytest.fixture(scope="module")
def ctf(mne, data_folder):
    """The recording and its forward model, by compensation grade."""
    raw = mne.io.read_raw_fif(data_folder / "meg/test_ctf_comp_raw.fif", preload=True)
    kinds = np.array(raw.get_channel_types())
    raw.pick([*np.flatnonzero(kinds == "ref_meg"), *np.flatnonzero(kinds == "mag")[::15]])
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    space = mne.setup_volume_source_space(pos=40.0, sphere=(0, 0, 0.04, 0.07), exclude=10.0)
    runs = {grade: raw.copy().apply_gradient_compensation(grade) for grade in (0, 3)}
    return {
        g: (run, mne.make_forward_solution(run.info, None, space, sphere))
        for g, run in runs.items()
    }


@pytest.mark.parametrize(("own", "other"), [(0, 3), (3, 0)])
def test_a_lead_field_serves_only_data_of_its_grade(ctf, own, other, tmp_path):
    (raw, forward), (stranger, _) = ctf[own], ctf[other]
    ad.save(ad.inverse_operator(forward), tmp_path / "a.h5")
    operator = ad.load(tmp_path / "a.h5")
    power = ad.source_power(raw, 60, operator, n_cycles=3)
    bare = ad.source_power(raw.get_data("mag"), 60, operator, n_cycles=3, sfreq=raw.info["sfreq"])
    np.testing.assert_array_equal(bare.total, power.total)
    for call in (
        lambda: ad.inverse_operator(forward, info=stranger.info),
        lambda: ad.source_power(stranger, 60, operator, n_cycles=3),
        lambda: ad.localize(ad.decompose(stranger, n_components=2, n_atoms=1), forward),
        lambda: ad.source_spectra(ad.spectral_atoms(stranger, [60, 90], rank=1), forward),
        lambda: ad.to_mne(ad.decompose(stranger, n_components=2, n_atoms=1), info=raw),
    ):
        with pytest.raises(ValueError, match=f"grade {own}, but the data have grade {other}"):
            call()


def test_mnes_operator_gives_mnes_sources_at_its_own_grade_only(mne, ctf):
    raw, forward = ctf[3]
    noise = mne.make_ad_hoc_cov(raw.info)
    inverse = mne.minimum_norm.make_inverse_operator(raw.info, forward, noise, loose=1)
    courses = mne.minimum_norm.apply_inverse_raw(raw, inverse, 0.2, "MNE", pick_ori="vector").data
    expected = np.abs(ad.morlet(courses, 60, n_cycles=3, sfreq=raw.info["sfreq"])) ** 2
    found = ad.source_power(raw, 60, inverse, n_cycles=3, method="mne", lambda2=0.2)
    np.testing.assert_allclose(found.total, expected.sum(axis=1), atol=1e-4 * expected.max())
    with pytest.raises(ValueError, match="grade 3, but the data have grade 0"):
        ad.source_power(ctf[0][0], 60, inverse, n_cycles=3)


@pytest.mark.parametrize("has_a_row", [True, False])
def test_a_covariances_bad_channel_counts_as_if_it_had_not_been_recorded(mne, has_a_row):
    rows = range(6) if has_a_row else GOOD
    variances = np.array([1, 2, np.nan, 3, 1, 2])
    noise = mne.Covariance(variances[rows], [NAMES[row] for row in rows], ["Pz"], [], 50)
    fewer = replace(TRIALS, data=TRIALS.data[:, GOOD], ch_names=tuple(np.take(NAMES, GOOD)))
    plain = ad.inverse_operator(HEAD, info=fewer, noise_cov=variances[GOOD])
    expected, operator = (
        ad.source_power(fewer, 12, plain),
        ad.inverse_operator(HEAD, noise_cov=noise),
    )
    for data in (TRIALS, fewer, replace(TRIALS, ch_names=())):
        found = ad.source_power(data, 12, operator)
        np.testing.assert_allclose(found.total, expected.total, atol=1e-9 * expected.total.max())
        if data.ch_names:
            assert found.atoms["channel"].tolist() == expected.atoms["channel"].tolist()
    assert ad.source_power(TRIALS, 12, operator).excluded == ("Pz: not in the model",)

    result = ad.decompose(TRIALS, n_atoms=1)
    spoilt = replace(result, topographies=result.topographies * np.c_[[1, 1, 1e3, 1, 1, 1]])
    maps = [ad.localize(each, HEAD, noise_cov=noise).power for each in (result, spoilt)]
    np.testing.assert_array_equal(*maps)
