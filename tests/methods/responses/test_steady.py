"""Steady lines against known truths."""

from dataclasses import replace

import numpy as np
import pytest

import atomdec as ad
from tests.methods.responses.scenes import (
    LONG,
    MAPS,
    during,
    line,
    long_trials,
    map_correlations,
    on_map,
    relative_error,
    rhythm,
)


@pytest.mark.parametrize("size", [1.5, 15])
@pytest.mark.parametrize("spread", [0, 1.5, np.pi], ids=["locked", "loose", "free"])
def test_a_line_is_one_atom_with_its_frequency_size_span_and_coherence(rng, size, spread):
    planted = on_map(1, size * line(rng, 17.3, spread=spread))
    result = ad.response_atoms(long_trials(planted))
    (atom,) = result.atoms
    assert (atom["kind"], atom["channel"]) == ("steady", "Oz")
    assert atom["frequency"] == pytest.approx(17.3, abs=0.05)
    assert atom["amplitude"] == pytest.approx(size, rel=0.15)
    assert (atom["onset"], atom["offset"]) == pytest.approx((0.2, 2.6), abs=0.15)
    assert atom["coherence"] == pytest.approx(np.sinc(spread / np.pi), abs=0.25 if spread else 0.05)
    assert map_correlations(result, MAPS[1]) > 0.97
    if not spread:
        assert relative_error(result, planted[0]) < 0.1


def test_harmonics_belong_to_their_fundamental_even_if_one_is_the_stronger(rng):
    lines = 2 * line(rng, 12) + 2.5 * line(rng, 24) + line(rng, 36)
    result = ad.response_atoms(long_trials(on_map(1, lines)))
    assert result.atoms["frequency"] == pytest.approx([12], abs=0.05)
    assert result.harmonics[["atom", "order"]].tolist() == [(0, 1), (0, 2), (0, 3)]
    assert result.harmonics["amplitude"] == pytest.approx([2, 2.5, 1], rel=0.2)


@pytest.mark.parametrize("frequency", [16.7, 50])
@pytest.mark.parametrize("events", ["", "ab" * 20])
def test_a_line_that_is_there_before_the_event_is_background(rng, frequency, events):
    hum = 5 * np.cos(2 * np.pi * frequency * LONG + rng.uniform(0, 7, (40, 1)))
    alpha = 0.05 / 4  # the four cases share it
    assert not len(ad.response_atoms(long_trials(on_map(1, hum), events), alpha=alpha).atoms)


def test_a_rhythm_that_rises_is_induced(rng):
    alpha = 8 * rhythm(rng, (9.3, 10.7), 1 + 4 * during(0.2, 2.6))
    assert ad.response_atoms(long_trials(on_map(1, alpha))).atoms["kind"].tolist() == ["induced"]


@pytest.mark.parametrize("has_baseline", [True, False])
def test_each_event_gets_its_own_line_though_one_is_twice_the_other(rng, has_baseline):
    lines = 2 * np.where(np.arange(60)[:, None] % 3 == 0, line(rng, 12, 60), line(rng, 24, 60))
    lines[2::3] = 0
    trials = long_trials(on_map(1, lines), ["12", "24", "rest"] * 20, n_trials=60)
    if not has_baseline:
        trials = replace(trials, data=trials.data[..., 150:], tmin=0.2)
    result = ad.response_atoms(trials)
    atoms = np.sort(result.atoms, order="frequency")
    assert atoms["event"].tolist() == ["12", "24"]
    assert atoms["frequency"] == pytest.approx([12, 24], abs=0.05)
    assert result.conditions["p_value"].max() < 0.05


def test_with_nothing_to_compare_with_only_a_phase_locked_line_counts(rng):
    def kinds(spread):
        data = long_trials(on_map(1, 2 * line(rng, 40, spread=spread))).data[..., 150:450]
        return ad.response_atoms(data, sfreq=125).atoms["kind"].tolist()

    assert (kinds(0), kinds(np.pi)) == (["steady"], [])


def test_a_locked_line_counts_though_the_alpha_that_it_replaces_was_stronger(rng):
    alpha = 6 * rhythm(rng, (9, 13), 1 - 0.95 * during(0.2, 2.6))
    result = ad.response_atoms(long_trials(on_map(1, alpha + 3 * line(rng, 11, spread=0.3))))
    assert sorted(result.atoms["kind"]) == ["induced", "steady"]
