"""Evoked atoms against known truths."""

import doctest

import numpy as np
import pytest

import atomdec as ad
import atomdec.sklearn
from atomdec.simulate.scoring import match_responses
from tests.methods.responses.scenes import (
    EARLY,
    LATE,
    MAPS,
    TIMES,
    background,
    fit,
    on_map,
    relative_error,
    signals,
    two_waves,
)
from tests.oracles import gabor
from validation.recordings import bump


@pytest.mark.parametrize("seed", range(3))
def test_two_waves_come_back_as_two_atoms_with_their_maps_and_peaks(seed):
    result = fit(two_waves(seed))
    atoms = result.atoms
    assert atoms[["kind", "channel"]].tolist() == [("evoked", "Pz"), ("evoked", "Oz")]
    assert atoms["peak_latency"] == pytest.approx([0.4, 0.15], abs=0.012)
    assert atoms["peak_amplitude"] == pytest.approx([8, -5], abs=1.2)  # 3 errors of a mean
    assert atoms["frequency"][1] == pytest.approx(7, rel=0.15)
    assert np.all((atoms["reliability"] > 0.9) & (atoms["p_value"] < 0.004))
    # The maps are about as good as those of a regression on the true waves.
    waves, mean = np.c_[LATE, EARLY, 1 + 0 * TIMES], two_waves(seed).mean(axis=0)
    known = np.linalg.lstsq(waves, mean.T, rcond=None)[0][:2]
    found = result.topographies.T * (atoms["peak_amplitude"] / [8, -5])[:, None]
    assert np.linalg.norm(found - MAPS[:2]) < 1.5 * np.linalg.norm(known - MAPS[:2])
    assert relative_error(result, on_map(0, LATE) + on_map(1, EARLY)) < 0.04
    assert not len(result.conditions)
    assert "2 atoms are significant" in result.finding


def test_a_skewed_wave_is_one_response_of_several_atoms():
    wave = 30 * bump(TIMES, 0.3, 0.08, 0.4)
    result = fit(background(n_trials=100) + on_map(0, wave))
    (response,) = result.responses
    assert response["n_atoms"] == len(result.atoms) > 1
    assert np.ptp(result.topographies, axis=1).max() == 0
    assert response["peak_latency"] == pytest.approx(0.3, abs=0.02)
    assert response["peak_amplitude"] == pytest.approx(30, rel=0.07)


def test_each_trials_signed_amplitude_and_latency_are_found_with_honest_errors(rng):
    sizes, lags = rng.normal(20, 12, 200), rng.normal(0.4, 0.025, 200)
    data = background(n_trials=200) + on_map(
        0, gabor(TIMES, lags[:, None], 3, 0.07, sizes[:, None])
    )
    result = fit(data)
    atom, trials = result.atoms[0], result.trials[0]
    assert (atom["jitter"], atom["sigma"]) == pytest.approx((0.025, 0.07), rel=0.2)
    assert np.polyfit(sizes, trials["amplitude"], 1)[0] == pytest.approx(1, abs=0.1)
    assert np.all(trials["amplitude"][sizes < -5] < 0)
    assert np.corrcoef(trials["latency"], lags)[0, 1] > 0.85
    for name, truth in [("amplitude", sizes), ("latency", lags - lags.mean() + atom["latency"])]:
        assert 0.88 < np.mean(abs(trials[name] - truth) < 1.96 * trials[f"{name}_se"]) < 0.995


def test_intervals_hold_the_true_peaks():
    atoms = np.array([fit(two_waves(seed, 40), max_atoms=2).atoms for seed in range(30)])
    for name, truth in [("peak_latency", [0.4, 0.15]), ("peak_amplitude", [8, -5])]:
        low, high = atoms[f"{name}_low"], atoms[f"{name}_high"]
        assert np.mean((low < truth) & (truth < high)) >= 0.85
        assert np.all(np.mean(high - low, axis=0) < 2 * 3.92 * atoms[name].std(axis=0))


def test_reliability_grows_with_the_trials_as_that_of_a_longer_test_does():
    data = background(n_trials=400, level=20) + on_map(1, EARLY)
    few, many = (
        fit(part, kinds="evoked", min_atoms=1).atoms["reliability"][0]
        for part in (data[:200], data)
    )
    assert few < many == pytest.approx(2 * few / (1 + few), abs=0.04)  # Spearman and Brown


def test_noise_alone_gives_uniform_p_values():
    least = [fit(background(seed, 14), min_atoms=1).atoms["p_value"][0] for seed in range(100)]
    assert np.mean(np.less(least, 0.05)) <= 0.1
    assert 0.35 < np.mean(np.less(least, 0.5)) < 0.65


def test_noise_alone_gives_no_atoms_and_says_so():
    result = fit(background())
    assert result.trials.shape == (0, 60)
    assert result.transform(background(1, 3)).shape == (3, 0)
    assert not result.reconstruct().any()
    assert result.finding.startswith("No atom is significant")


def test_a_p_value_is_no_smaller_than_the_flips_can_show():
    strong = background(n_trials=8, level=0.5) + on_map(0, LATE)
    assert fit(strong, kinds="evoked").atoms["p_value"][0] == 1 / 128
    assert 1 / 128 < fit(strong).atoms["p_value"][0] < 2 / 128  # the other kinds have their share
    assert "No atom can be significant" in fit(strong[:5]).finding
    assert fit(two_waves(), kinds="evoked", alpha=0.001).atoms["p_value"][0] == 1 / 20_000


def test_the_limits_on_the_number_of_atoms_hold_and_are_told():
    one, four = fit(two_waves(), max_atoms=1), fit(two_waves(), min_atoms=4)
    assert (len(one.atoms), one.complete, four.complete) == (1, False, True)
    assert "ended at max_atoms" in one.finding
    assert (four.atoms["p_value"] <= 0.05).tolist() == [True, True, False, False]


def test_atoms_keep_to_the_window_and_the_band():
    late = fit(two_waves(), window=(0.3, 0.8)).atoms
    assert late["latency"].min() >= 0.3 - 0.005
    fast = fit(two_waves(), fmin=5, fmax=20).atoms
    assert np.all((fast["frequency"] > 4.99) & (fast["frequency"] < 20))
    assert "Oz" in fast["channel"]


def test_transform_measures_new_trials_without_bias_and_old_ones_as_the_fit_did():
    data = two_waves()
    result = fit(data)
    np.testing.assert_allclose(result.transform(data), result.trials["amplitude"].T, atol=1e-3)
    new = background(n_trials=360)[60:] + 2 * on_map(1, EARLY)
    measured = result.transform(signals(new + 100)).mean(axis=0) / result.atoms["amplitude"]
    assert measured == pytest.approx([0, 2], abs=0.25)
    with pytest.raises(ValueError, match="new_trials"):
        result.transform(new[..., :-1])


def test_reconstruct_adds_up_and_is_nearer_the_truth_than_the_mean_is(rng):
    clean = on_map(0, rng.normal(2, 1, (60, 1)) * LATE) + on_map(1, EARLY)
    result = fit(background() + clean)
    whole = result.reconstruct()
    np.testing.assert_allclose(result.reconstruct(0) + result.reconstruct([1]), whole, atol=1e-9)
    assert np.var(whole - clean) < 0.3 * np.var(clean - clean.mean(axis=0))


@pytest.mark.parametrize("seed", range(2))
def test_the_six_source_scene_gives_its_nine_atoms_though_two_pairs_share_a_time_course(seed):
    scene = ad.simulate.six_sources(random_state=seed)
    result = ad.response_atoms(scene.signals)
    matches = match_responses(scene, result.topographies, result.atoms)
    assert len(result.atoms) <= 11
    assert matches["correlation"].min() > 0.95
    assert np.all((matches["kind"] == "induced") == (scene.atoms["frequency"] > 30))
    assert not result.atoms["broadband"].any()
    assert relative_error(result, scene.clean.mean(axis=0)) < 0.05


@pytest.mark.parametrize("call", [ad.response_atoms, atomdec.sklearn.ResponseFeatures])
def test_the_docstrings_example_runs(call):
    (example,) = (test for test in doctest.DocTestFinder().find(call) if test.examples)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": ()}, "kinds must name at least one"),
        ({"min_atoms": 3, "max_atoms": 2}, "min_atoms must be at most max_atoms, 2, got 3"),
        ({"fmin": 20, "fmax": 10}, "fmin must be below fmax"),
        ({"fmax": 1}, "fmax must be at least 2.3 Hz"),
        ({"window": (2, 3)}, "window"),
        ({"baseline": (0, -0.2)}, "baseline"),
    ],
)
def test_options_that_do_not_fit_together_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(two_waves(), **options)
