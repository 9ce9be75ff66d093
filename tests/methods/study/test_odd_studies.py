"""Odd sizes, gaps and options, in seeded mixtures."""

import warnings

import numpy as np
import pytest

import atomdec as ad
from tests.helpers import coloured_noise


def odd_study(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    n_channels, seconds, start = pick([1, 2, 5]), pick([0.5, 1.2, 2.5]), pick([0, 0.3, 0.5, 1.1])
    maps, noise, events = (
        rng.standard_normal((3, n_channels, 1)),
        pick([0, 0.1, 1]),
        pick(["a", "ab", "abc"]),
    )
    sizes, subjects = [pick([0, 1, 5]) for _ in range(3)], {}
    for name in range(pick([2, 3, 7])):
        sfreq, n_trials = pick([50, 64, 64, 100]), pick([1, 2, 5, 12, 12])
        places = np.arange(round(seconds * sfreq)) / (seconds * sfreq)
        labels = rng.choice(list(events), n_trials)
        bump = np.exp(-0.5 * ((places - 0.6) / 0.05) ** 2)
        line = np.cos(2 * np.pi * 17 * seconds * places + rng.uniform(0, 7, (n_trials, 1, 1)))
        data = noise * coloured_noise(rng, (n_trials, n_channels, len(places)), pick([0, 1]))
        data = data + sizes[0] * maps[0] * bump + sizes[1] * maps[1] * line * (places > start)
        data += sizes[2] * maps[2] * np.roll(bump, 5) * (labels == "a")[:, None, None]
        if not pick(range(6)):
            data[pick(range(n_trials))] = 0
        if not pick(range(6)):
            data[:, pick(range(n_channels))] = 3
        data = data.astype(pick(["f4", "f8"]))
        subjects[name] = ad.Signals(data, sfreq, tmin=-start * seconds, events=tuple(labels))
    options = {"min_atoms": pick([0, 0, 2]), "max_atoms": 4, "alpha": pick([0.05, 0.05, 0.5])}
    if not pick(range(3)):
        options["kinds"] = pick(["evoked", "induced", "steady"])
    if len(subjects) > 3 and pick([0, 1]):
        options["groups"] = [name % 2 for name in subjects]
    return subjects, options


@pytest.mark.parametrize("seed", range(16))
def test_an_odd_study_gives_a_whole_result_or_names_its_fault(seed):
    subjects, options = odd_study(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d is left out")
        try:
            study = ad.study_atoms(subjects, n_jobs=1, **options)
        except ValueError as error:
            assert str(error).startswith(("kinds", "a study needs", "no channel"))  # noqa: PT017
            assert "flat" in str(error) or not str(error).startswith("a study")  # noqa: PT017
            return
    for reason in study.left_out["reason"]:
        assert any(cause in reason for cause in ("flat", "copy", "unit", "channels"))
    evoked = study.subjects[study.atoms["kind"][study.subjects["atom"]] == "evoked"]
    for values in (study.reconstruct(), study.topographies, evoked["amplitude"], evoked["latency"]):
        assert np.isfinite(values).all()
    for table in (study.atoms, study.conditions, study.groups):
        assert np.all((table["p_value"] > 0) & (table["p_value"] <= 1))
    assert "nan" not in study.finding
