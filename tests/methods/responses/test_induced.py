"""Rises and falls against known truths."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

import atomdec as ad
from tests.methods.responses.scenes import (
    LONG,
    MAPS,
    SFREQ,
    TIMES,
    all_kinds,
    background,
    during,
    fit,
    long_trials,
    map_correlations,
    on_map,
    rhythm,
    signals,
    two_waves,
)
from tests.oracles import gabor


def falling(rng, change=-0.6, n_trials=40, band=(9, 14)):
    return 10 * rhythm(rng, band, 1 + change * during(0.5, 2.2), n_trials)


@pytest.mark.parametrize("change", [-0.6, 1.5])
def test_a_plateau_is_one_atom_with_its_map_band_span_and_change(rng, change):
    result = ad.response_atoms(long_trials(on_map(2, falling(rng, change))))
    (atom,) = result.atoms
    assert (atom["kind"], atom["channel"], atom["broadband"]) == ("induced", "C3", False)
    assert (atom["onset"], atom["offset"]) == pytest.approx((0.5, 2.2), abs=0.15)
    assert 6 < atom["fmin"] < 10 < atom["frequency"] < 13 < atom["fmax"] < 20
    assert atom["change_low"] < change < atom["change_high"]
    assert atom["change"] == pytest.approx(change, rel=0.25)
    assert map_correlations(result, MAPS[2]) > 0.99
    assert np.isnan([atom["peak_amplitude"], atom["coherence"], *result.trials["latency"][0]]).all()
    assert not result.reconstruct().any()


def test_a_fall_and_its_rebound_are_two_atoms_on_one_map(rng):
    gains = 1 - 0.7 * during(0.2, 1.2) + 2 * during(1.7, 2.5)
    result = ad.response_atoms(long_trials(on_map(2, 8 * rhythm(rng, (16, 24), gains))))
    assert np.sort(result.atoms, order="onset")["change"] == pytest.approx([-0.7, 2], rel=0.2)
    assert map_correlations(result, MAPS[2]).min() > 0.99


def test_two_sources_that_fall_together_get_a_map_each(rng):
    maps = np.array([[0, 0.3, 0, 0, 1, 0, 0.4, 0], [0, 0.3, 0, 0, 0, 1, 0, 0.4]])
    sources = np.stack([falling(rng, -0.7), falling(rng, -0.7)], axis=1)
    result = ad.response_atoms(long_trials(maps.T @ sources))
    assert sorted(result.atoms["channel"]) == ["C3", "C4"]
    assert all(map_correlations(result, own).max() > 0.95 for own in maps)


@pytest.mark.parametrize("kinds", [("evoked", "induced"), ("induced",)])
@pytest.mark.parametrize("size", [10, 100])
def test_a_phase_locked_wave_that_varies_does_not_come_back_as_a_rise(rng, kinds, size):
    lags, sizes = rng.normal(0.3, 0.01, (100, 1)), size * rng.normal(1, 0.5, (100, 1))
    result = fit(
        background(n_trials=100) + on_map(0, gabor(TIMES, lags, 9, 0.04, sizes)), kinds=kinds
    )
    assert set(result.atoms["kind"]) == set(kinds) - {"induced"}


def test_each_trials_change_follows_its_truth_with_honest_errors(rng):
    truth = rng.uniform(-0.9, -0.2, (80, 1))
    result = ad.response_atoms(
        long_trials(on_map(2, falling(rng, truth, 80, (15, 30))), n_trials=80)
    )
    trials = result.trials[0]
    assert np.corrcoef(trials["change"], truth[:, 0])[0, 1] > 0.85
    assert trials["change"].mean() == pytest.approx(result.atoms["change"][0], abs=0.01)
    assert np.mean(abs(trials["change"] - truth[:, 0]) < 1.96 * trials["change_se"]) > 0.8


def test_a_filter_that_fits_noise_shows_no_more_than_its_probe_did():
    """A plain eigenvector of 48 channels finds a large change in its own trials."""
    noise = background(n_trials=15, n_channels=48)
    result = fit(noise, kinds="induced", min_atoms=3)
    sections = scipy.signal.butter(4, (10, 20), "bandpass", fs=SFREQ, output="sos")
    waves = scipy.signal.sosfiltfilt(sections, noise)
    before, after = (np.cov(np.hstack(waves[..., own])) for own in (slice(10, 45), slice(70, 105)))
    assert np.linalg.eigvals(np.linalg.solve(before, after)).real.max() > 5
    assert np.abs(np.log1p(result.trials["change"].mean(axis=1))).max() < np.log(2)


def test_transform_gives_the_log_power_of_new_trials(rng):
    old, new = np.split(background(n_trials=140, n_times=len(LONG)), [40])
    new += 300 * np.cos(2 * np.pi * 50 * LONG)
    old += 300 * np.cos(2 * np.pi * 50 * LONG + rng.uniform(0, 7, (40, 1, 1)))
    result = ad.response_atoms(signals(old + on_map(2, falling(rng)), times=LONG))
    for change in (0, -0.6):
        logs = result.transform(new + on_map(2, falling(rng, change, 100)) + 1e4)
        assert np.exp(logs).mean() == pytest.approx(100 * (1 + change), rel=0.2)
    assert np.isfinite(result.transform(0 * new)).all()


def test_all_three_kinds_come_in_one_table_with_their_conditions():
    result = ad.response_atoms(all_kinds())
    order = np.argsort(result.atoms["kind"])
    atoms, conditions = result.atoms[order], result.conditions.reshape(-1, 2)[order]
    assert atoms[["kind", "event"]].tolist() == [("evoked", ""), ("induced", "a"), ("steady", "b")]
    assert (conditions["p_value"][:, 0] < 0.05).tolist() == [False, True, True]
    assert conditions["change"][1] == pytest.approx([-0.75, -0.4], abs=0.1)
    np.testing.assert_allclose(result.topographies.T[order], MAPS[[0, 2, 1]], atol=0.25)
    features = result.transform(all_kinds())[:, order]
    np.testing.assert_allclose(features[:, 0], result.trials["amplitude"][order[0]], atol=0.05)
    assert features[1::2, 2].min() > features[::2, 2].max()
    first_two = ad.response_atoms(all_kinds(), max_atoms=2).atoms["kind"]
    assert first_two.tolist() == result.atoms["kind"][:2].tolist()


def test_a_rise_and_a_fall_that_cancel_in_all_trials_are_found(rng):
    changes = np.where(np.arange(60)[:, None] % 2, 1.5, -0.6)
    trials = long_trials(on_map(2, falling(rng, changes, 60)), "ab" * 30, n_trials=60)
    conditions = ad.response_atoms(trials).conditions[:2]
    assert conditions["change"] == pytest.approx([-0.6, 1.5], rel=0.3)
    assert conditions["p_value"][0] < 0.05


def test_muscle_is_marked_as_broadband(rng):
    muscle = on_map(1, 8 * rng.standard_normal((40, len(LONG))) * during(0.5, 1.5))
    assert ad.response_atoms(long_trials(muscle)).atoms["broadband"].tolist() == [True]


def test_artifacts_hum_offsets_and_the_unit_do_not_change_a_fall(rng):
    trials = long_trials(on_map(2, falling(rng)))
    data = trials.data + 1e4 + 200 * np.cos(2 * np.pi * 50 * LONG + rng.uniform(0, 7, (40, 1, 1)))
    data[3, :, 300:] += 3000 * rng.standard_normal((8, 200))
    data[9] = 0
    clean, spoiled = (
        ad.response_atoms(replace(trials, data=d)) for d in (trials.data, np.float32(1e-15 * data))
    )
    assert spoiled.atoms["change"] == pytest.approx(clean.atoms["change"], abs=0.05)
    np.testing.assert_allclose(spoiled.topographies, clean.topographies, atol=0.05)


@pytest.mark.parametrize("way", ["low-passed", "notched", "hum", "alpha"])
def test_the_trials_ends_are_no_change_even_in_2000_trials(rng, way):
    noise = background(n_trials=2000, n_channels=3, n_times=3 * len(TIMES))
    if way == "hum":
        noise += 200 * np.cos(
            0.8 * np.pi * np.arange(noise.shape[-1]) + rng.uniform(0, 7, (2000, 1, 1))
        )
    else:
        band = {
            "low-passed": (20, "low"),
            "notched": ((45, 55), "stop"),
            "alpha": ((9, 11), "pass"),
        }
        sections = scipy.signal.butter(6, *band[way], fs=SFREQ, output="sos")
        noise = scipy.signal.sosfilt(sections, noise) + 0.02 * noise * (way == "alpha")
    alpha = 0.05 / 4  # the four cases share it
    assert not len(fit(noise[..., -len(TIMES) :], kinds="induced", alpha=alpha).atoms)


def test_without_a_baseline_the_result_says_so_or_the_call_refuses(rng):
    trials = replace(long_trials(on_map(2, falling(rng))), tmin=0.0)
    result = ad.response_atoms(trials)
    assert (len(result.atoms), result.settings["searched"]) == (0, ["evoked", "steady"])
    assert "for want of a baseline" in result.finding
    with pytest.raises(ValueError, match="kinds has 'induced', but .* needs a baseline"):
        ad.response_atoms(trials, kinds="induced")
    for baseline in [(0, 1), (3.4, 4)]:
        (atom,) = ad.response_atoms(trials, baseline=baseline).atoms
        assert (atom["onset"], atom["change"]) == pytest.approx((1.5, -0.6), abs=0.15)
    with pytest.raises(ValueError, match="kinds has 'steady', but"):
        ad.response_atoms(signals(two_waves()[..., :80]), kinds=["evoked", "steady"])


def test_the_default_baseline_starts_after_the_response_to_an_earlier_event():
    cue = on_map(1, gabor(LONG, -0.7, 10, 0.02, 20))
    assert ad.response_atoms(long_trials(cue)).settings["baseline"] == pytest.approx(
        [-0.64, 0], abs=0.02
    )
    assert ad.response_atoms(long_trials(cue), baseline=(-1, 0)).settings["baseline"] == [-1, 0]
