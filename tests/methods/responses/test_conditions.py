import numpy as np
import pytest

from tests.methods.responses.scenes import (
    EARLY,
    LATE,
    MAPS,
    TIMES,
    background,
    fit,
    map_correlations,
    on_map,
    two_waves,
)
from tests.oracles import gabor

EVENTS = np.array(["a", "b"] * 50)
IS_A = (EVENTS == "a")[:, None]


def by_atom(result, column):
    return result.conditions[column].reshape(len(result.atoms), -1)


def test_only_the_wave_that_differs_is_said_to():
    data = background(n_trials=100) + on_map(0, (1 + IS_A) * LATE) + on_map(1, EARLY)
    result = fit(data, EVENTS)
    assert result.conditions[["event", "n_trials"]].tolist() == [("a", 50), ("b", 50)] * 2
    assert (by_atom(result, "p_value")[:, 0] < 0.05).tolist() == [True, False]
    np.testing.assert_allclose(by_atom(result, "peak_amplitude"), [[16, 8], [-5, -5]], rtol=0.15)


def test_a_difference_that_cancels_in_the_grand_mean_is_found():
    lateral = on_map(2, np.where(IS_A, 1, -1) * gabor(TIMES, 0.25, 4, 0.05, 4))
    result = fit(two_waves(n_trials=100) + lateral, EVENTS)
    (atom,) = np.flatnonzero(by_atom(result, "p_value")[:, 0] < 0.05)
    assert map_correlations(result, MAPS[2])[atom] > 0.95
    assert result.atoms["event"][atom] in ("a", "b")
    peaks = by_atom(result, "peak_amplitude")[atom]
    assert peaks * result.topographies[4, atom] == pytest.approx([4, -4], rel=0.25)


def test_a_difference_in_latency_alone_is_found():
    waves = gabor(TIMES, np.where(IS_A, 0.38, 0.42), 2, 0.09, 12)
    result = fit(background(n_trials=100) + on_map(0, waves), EVENTS)
    assert len(result.atoms) == 1
    assert by_atom(result, "p_value")[0, 0] < 0.01
    assert np.diff(by_atom(result, "latency")[0]) == pytest.approx(0.04, abs=0.012)


def test_a_rare_targets_wave_is_reported_at_its_own_size():
    events = np.where(np.arange(200) % 8, "standard", "target")
    data = (
        background(n_trials=200) + on_map(1, EARLY) + on_map(0, np.outer(events == "target", LATE))
    )
    result = fit(data, events)
    atom = result.atoms[np.argmax(map_correlations(result, MAPS[0]))]
    assert (atom["event"], atom["peak_amplitude"]) == ("target", pytest.approx(8, rel=0.2))
    assert atom["peak_amplitude_low"] < 8 < atom["peak_amplitude_high"]


def test_a_small_noisy_condition_does_not_pass_for_a_difference():
    events, found = np.array(["rare"] * 8 + ["common"] * 32), []
    for seed in range(40):
        noise = background(seed, 40) * np.where(events == "rare", 2, 1)[:, None, None]
        found.append(fit(noise + on_map(0, LATE), events).conditions["p_value"].min())
    assert np.mean(np.less(found, 0.05)) <= 0.125
    assert np.mean(np.less(found, 0.5)) >= 0.25


def test_an_event_with_one_trial_is_listed_and_not_compared():
    result = fit(two_waves(), ["a"] * 59 + ["odd"])
    assert by_atom(result, "n_trials").tolist() == [[59, 1]] * 2
    assert np.isnan(result.conditions["p_value"]).all()
