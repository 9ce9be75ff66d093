"""Studies whose subjects are planted in real resting EEG."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from validation.recordings import (
    AMPLITUDE_SPREAD,
    REST_RUNS,
    WAVES,
    bump,
    cut_rest,
    focal_maps,
    rest,
)

BACKGROUNDS = (*REST_RUNS, *(name.replace("_1", "_2") for name in REST_RUNS))

#: Between subjects: the deviation of a wave's log amplitude, and of its latency as a share of its
#: peak's. And the deviation of the effect, as a share of itself.
SIZE_SPREAD, LATENCY_SPREAD, EFFECT_SPREAD = 0.25, 0.05, 0.3


class PlantedStudy(NamedTuple):
    subjects: dict[str, ad.Signals]
    maps: Array  # (subjects, channels, waves)
    amplitudes: Array  # (subjects, 2, waves): the mean of what was planted in each condition
    latencies: Array  # (subjects, waves)


def plant_study(
    seed: int,
    n_subjects: int = 12,
    effect: float = 0.0,
    counts: tuple[int, int] = (30, 30),
    size: float = 1.0,
) -> PlantedStudy:
    """The late wave is smaller by the share ``effect`` for the event "b"."""
    rng, subjects, truths = np.random.default_rng(seed), {}, []
    peaks, rises, falls, sizes, jitters, centres, focality = map(np.array, zip(*WAVES, strict=True))
    for number in range(n_subjects):
        run, n_trials = rest(BACKGROUNDS[number % len(BACKGROUNDS)]), sum(counts)
        background, is_b = cut_rest(run, n_trials, rng), rng.permutation(n_trials) < counts[1]
        maps = focal_maps(run, centres, focality, rng)
        own, draws = rng.standard_normal((3, len(WAVES))), rng.standard_normal((2, 3, n_trials))
        amplitudes = size * sizes * np.exp(SIZE_SPREAD * own[0])
        amplitudes = amplitudes[:, None] * (1 + AMPLITUDE_SPREAD * draws[0])
        amplitudes[-1, is_b] *= 1 - effect * (1 + EFFECT_SPREAD * own[2, 0])
        own_peaks = peaks * (1 + LATENCY_SPREAD * own[1])
        latencies = own_peaks[:, None] + jitters[:, None] * draws[1]
        flanks = rises[:, None, None], falls[:, None, None]
        waves = amplitudes[..., None] * bump(background.times, latencies[..., None], *flanks)
        # Subjects who share a background have its trials in another order and with other signs.
        noise = rng.permutation(background.data) * rng.choice([-1, 1], (n_trials, 1, 1))
        data = maps @ waves.transpose(1, 0, 2) + noise + 1e-6 * rng.standard_normal(noise.shape)
        events = tuple(np.where(is_b, "b", "a").tolist())
        order = np.argsort(np.arange(n_trials) != np.argmin(is_b), kind="stable")  # "a" first
        subjects[f"s{number:02}"] = replace(background, data=data, events=events)[order]
        truths.append((maps, [amplitudes[:, m].mean(axis=1) for m in (~is_b, is_b)], own_peaks))
    return PlantedStudy(subjects, *map(np.array, zip(*truths, strict=True)))
