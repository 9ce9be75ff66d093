"""Real recordings, with no option set. `make validate` has the long runs."""

import numpy as np
import pytest
import scipy.stats

import atomdec as ad
from validation import power
from validation.recordings import REST_RUNS, plant, plant_power, rest, trial_set
from validation.scores import held_out_share, score_planted

pytestmark = pytest.mark.usefixtures("data_folder")


def test_eeglabs_p300_comes_first_and_its_latency_follows_the_reaction_time(data_folder):
    trials = trial_set("eeglab_p300_rt")
    result = ad.response_atoms(trials)
    first = result.atoms[0]
    assert np.sum(result.atoms["kind"] == "evoked") <= 8
    assert 0.35 < first["peak_latency"] < 0.45
    assert first["peak_amplitude"] > 0.8 * 35e-6
    with np.load(data_folder / "trials/eeglab_p300_rt.npz") as file:
        follows = scipy.stats.spearmanr(result.trials["latency"][0], file["rt"], nan_policy="omit")
    assert follows.statistic > 0.55


def test_the_atoms_beat_the_plain_mean_on_held_out_trials():
    def estimates(half):
        return np.array(
            [ad.response_atoms(half).reconstruct().mean(axis=0), half.data.mean(axis=0)]
        )

    ours, plain = held_out_share(estimates, trial_set("gtec_p300_s1", "target"), 2)
    assert ours > max(plain, 0.7)


@pytest.mark.parametrize(
    ("name", "channels"),
    [("eegutils_spatial", "P7 P8 O1 O2 P3 P4"), ("bci2iv_readiness", "C3 C4 C1 C2 CP3 CP4")],
)
def test_left_differs_from_right_on_one_side_of_the_head(name, channels):
    result = ad.response_atoms(trial_set(name))
    differing = result.conditions["atom"][result.conditions["p_value"] < 0.05]
    assert set(result.atoms["channel"][differing]) & set(channels.split())


def test_waves_planted_in_resting_eeg_come_back(mne):
    runs = [plant(rest(name), seed) for seed, name in enumerate(REST_RUNS * 2)]
    scores = [score_planted(run, ad.response_atoms(run.trials)) for run in runs]
    maps, error, amplitude, latency = (
        np.median([score[name] for score in scores])
        for name in ("maps", "error", "amplitude", "latency")
    )
    assert min(maps - 0.9, 0.13 - error, amplitude - 0.8, latency - 0.75) > 0


def test_decompose_points_here_when_it_breaks_a_response_into_parts():
    assert "response_atoms" in ad.decompose(trial_set("eeglab_p300_rt")).finding
    assert (
        "response_atoms" not in ad.decompose(ad.simulate.six_sources(n_trials=30).signals).finding
    )


@pytest.mark.parametrize("name", power.MOVEMENT_SETS)
def test_movement_gives_a_fall_over_each_motor_cortex(name):
    result = ad.response_atoms(trial_set(name), fmax=45)
    falls = result.atoms[power.falls_of(result)]
    assert 2 <= len(falls) <= 8
    assert all(side & set(falls["channel"]) for side in power.MOTOR.values())
    assert "steady" not in result.atoms["kind"]


def test_a_fall_is_deeper_than_at_any_channel_on_held_out_trials():
    ours, best_channel = power.held_out_depths(trial_set("mmi_move_s1"), 0)
    assert ours < best_channel < 0


def test_a_gratings_wave_and_its_gamma_are_different_kinds():
    atoms = ad.response_atoms(trial_set("ray_v1_lfp_gamma")).atoms
    wave, gamma = atoms[np.nanargmin(atoms["peak_amplitude"])], atoms[np.nanargmax(atoms["change"])]
    assert (wave["kind"], wave["peak_latency"]) == ("evoked", pytest.approx(0.06, abs=0.01))
    assert (gamma["kind"], gamma["broadband"]) == ("induced", False)
    assert gamma["fmin"] < 45 < gamma["fmax"]
    assert gamma["onset"] < 0.2 < 0.4 < gamma["offset"] < 0.5


@pytest.mark.parametrize(
    ("name", "event", "expected"),
    [
        ("muse_ssvep", None, ["20", "30"]),
        ("ssvep_exo_s1", None, ["17", "21"]),
        ("ssvep_exo_s1", "17", ["17"]),
        ("ssvep_exo_s1", "rest", []),
    ],
)
def test_each_flicker_gives_its_line_and_rest_gives_none(name, event, expected):
    atoms = np.sort(ad.response_atoms(trial_set(name, event), fmax=45).atoms, order="frequency")
    lines = atoms[atoms["kind"] == "steady"]
    assert lines["frequency"] == pytest.approx(list(map(float, expected)), abs=0.2)
    assert event or lines["event"].tolist() == expected


def test_a_burst_and_a_fall_planted_in_resting_eeg_come_back(mne):
    runs = [plant_power(rest(name), seed) for seed, name in enumerate(REST_RUNS * 2)]
    scores = np.array([power.score_power(run, ad.response_atoms(run.trials)) for run in runs])
    assert np.isfinite(scores[..., 0]).sum() >= 9
    assert np.nanmin(scores[..., 0]) > 0.9
    assert np.nanmedian(scores[..., 1] / scores[..., 2], axis=0) == pytest.approx([1, 1], abs=0.25)
