"""What the contrast score is for: the cases in which mean energy picks the wrong atom."""

import numpy as np
import pytest

import atomdec as ad
from tests.helpers import coloured_noise
from tests.oracles import gabor

SFREQ = 250.0
TIMES = np.arange(300) / SFREQ


def phases(rng, n_trials):
    return rng.uniform(-np.pi, np.pi, (n_trials, 1))


def ongoing_alpha(rng):
    alpha = 5 * np.cos(2 * np.pi * 10 * TIMES + phases(rng, 60))
    return (
        alpha + rng.standard_normal((60, 300)) + gabor(TIMES, 0.6, 30, 0.04, 1.5, phases(rng, 60))
    )


def artifact_trials(rng):
    data = rng.standard_normal((60, 300)) + gabor(TIMES, 0.6, 30, 0.04, 1.0, phases(rng, 60))
    data[:3] += gabor(TIMES, 0.3, 5, 0.05, 100)
    return data


def a_weak_locked_response(rng):
    return coloured_noise(rng, (1000, 300), 0.5) + gabor(TIMES, 0.6, 30, 0.04, 0.06)


def drift(rng):
    ramps = rng.normal(20, 20, (60, 1)) * TIMES + rng.normal(0, 30, (60, 1))
    return (
        ramps + rng.standard_normal((60, 300)) + gabor(TIMES, 0.6, 30, 0.04, 1.5, phases(rng, 60))
    )


def locked_mains_hum(rng):
    hum = 10 * np.cos(2 * np.pi * 60 * TIMES)
    return hum + rng.standard_normal((60, 300)) + gabor(TIMES, 0.6, 30, 0.04, 0.7)


@pytest.mark.parametrize("xi", [None, (1.5, 2, 5, 9, 25)])
@pytest.mark.parametrize(
    "scene", [ongoing_alpha, artifact_trials, a_weak_locked_response, drift, locked_mains_hum]
)
def test_contrast_finds_the_event_that_energy_misses(rng, scene, xi):
    data = scene(rng)

    def finds_it(score):
        atom = ad.pursuit(data, sfreq=SFREQ, n_atoms=1, score=score, xi=xi).atoms[0]
        return abs(atom["latency"] - 0.6) < 0.02 and abs(atom["frequency"] - 30) < 2

    assert finds_it("contrast")
    assert not finds_it("energy")


def test_noise_has_little_contrast_even_where_a_subtraction_spills_mains_hum(rng):
    hum = 30 * np.cos(2 * np.pi * 50 * TIMES + phases(rng, 80))
    data = hum + coloured_noise(rng, (80, 300), 0.5)
    atoms = ad.decompose(data[:, None], sfreq=SFREQ, n_atoms=15).atoms
    assert atoms["contrast"].max() < 0.25


@pytest.mark.parametrize("locked", [True, False])
def test_contrast_follows_its_formula_on_white_noise(rng, locked):
    burst = gabor(TIMES, 0.6, 40, 0.03, 1, 0 if locked else phases(rng, 2000))
    data = (burst + rng.standard_normal((2000, 300)))[:, None]
    ratio = (
        np.mean(np.sum(np.atleast_2d(burst) ** 2, axis=1)) / 2
    )  # noise has 1 in each of two axes
    expected = ratio if locked else ratio**2 / (ratio + 2)
    atom = ad.decompose(data, sfreq=SFREQ, n_atoms=1, whiten=False).atoms[0]
    assert atom["contrast"] == pytest.approx(expected, rel=0.15)
