"""Real trials, and real resting EEG with and without planted waves."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import atomdec as ad
from atomdec.core.electrodes import standard_directions
from atomdec.core.types import Array
from bench.data import recording

#: Each planted wave's peak, rise and fall, in seconds; its amplitude, in volts; its jitter; the
#: direction of its map's centre; and how focal that map is.
WAVES = (
    (0.13, 0.04, 0.055, -5e-6, 0.006, (0.45, -0.85, 0.15), 6.0),
    (0.22, 0.06, 0.08, 6e-6, 0.01, (0, 0.35, 0.95), 3.5),
    (0.38, 0.13, 0.28, 9e-6, 0.035, (0, -0.55, 0.85), 2.0),
)
AMPLITUDE_SPREAD = 0.35
REST_RUNS = tuple(f"eegmat/Subject0{subject}_1.edf" for subject in "234")


def trial_set(name: str, event: str | None = None) -> ad.Signals:
    """One of the sets of single trials: all its events, or only one."""
    with np.load(recording(f"trials/{name}.npz")) as file:
        kept = slice(None) if event is None else file["y"] == event
        names = tuple(file["ch_names"].tolist())
        return ad.Signals(
            file["data"][kept],
            float(file["sfreq"]),
            tmin=float(file["tmin"]),
            ch_names=names,
            ch_types=("eeg",) * len(names),
            events=tuple(file["y"][kept].tolist()),
        )


def some_trials(trials: ad.Signals, rows: Array) -> ad.Signals:
    """Without their events."""
    return replace(trials, data=trials.data[rows], events=())


@functools.cache
def rest(name: str) -> ad.Signals:
    """At 125 Hz and high-passed at 0.3 Hz, without the constant tail that these files have."""
    whole = ad.read(recording(name), bandpass=(0.3, None), resample=125)
    return replace(whole, data=whole.data[:, :-375], bad_spans=np.empty((0, 2)))


def cut_rest(
    run: ad.Signals, n_trials: int, rng: np.random.Generator, tmin: float = -0.4, tmax: float = 0.9
) -> ad.Signals:
    """Event-free trials, one at a random place in each equal part of the run."""
    n_times = round((tmax - tmin) * run.sfreq)
    part = (run.data.shape[1] - n_times) // n_trials
    starts = part * np.arange(n_trials) + rng.integers(max(part - n_times, 20), size=n_trials)
    starts = np.minimum(starts, run.data.shape[1] - n_times)
    data = np.stack([run.data[:, start : start + n_times] for start in starts])
    return replace(run, data=data, tmin=tmin)


def bump(times: Array, peak: Array | float, rise: float, fall: float) -> Array:
    """A squared cosine with unequal flanks, which no Gabor atom equals."""
    lag = times - peak
    angle = np.pi / 2 * np.clip(np.where(lag < 0, lag / rise, lag / fall), -1, 1)
    return np.cos(angle) ** 2


class Planted(NamedTuple):
    trials: ad.Signals
    maps: Array  # (channels, waves), each with a peak of 1
    evoked: Array  # (channels, times): the mean of what was planted
    amplitudes: Array  # (waves, trials)
    latencies: Array  # (waves, trials)


def focal_maps(run: ad.Signals, centres: Array, focality: Array, rng: np.random.Generator) -> Array:
    centres = centres + 0.1 * rng.standard_normal(centres.shape)
    cosines = standard_directions(run.ch_names) @ centres.T / np.linalg.norm(centres, axis=1)
    return np.exp(focality * (cosines - cosines.max(axis=0)))


def plant(run: ad.Signals, seed: int, n_trials: int = 80) -> Planted:
    """Three skewed waves in resting EEG, with 1 µV of white noise on each channel."""
    rng = np.random.default_rng(seed)
    background = cut_rest(run, n_trials, rng)
    peaks, rises, falls, sizes, jitters, centres, focality = map(np.array, zip(*WAVES, strict=True))
    maps = focal_maps(run, centres, focality, rng)
    draws = rng.standard_normal((2, len(WAVES), n_trials))
    amplitudes = sizes[:, None] * (1 + AMPLITUDE_SPREAD * draws[0])
    latencies = peaks[:, None] + jitters[:, None] * draws[1]
    flanks = rises[:, None, None], falls[:, None, None]
    waves = amplitudes[..., None] * bump(background.times, latencies[..., None], *flanks)
    clean = maps @ waves.transpose(1, 0, 2)
    noise = rng.permutation(background.data) * rng.choice([-1, 1], (n_trials, 1, 1))
    data = clean + noise + 1e-6 * rng.standard_normal(clean.shape)
    return Planted(replace(background, data=data), maps, clean.mean(axis=0), amplitudes, latencies)


def true_peaks() -> Array:
    """(waves, 2): the latency and the amplitude of each wave's mean over endless trials."""
    from scipy.special import ndtri

    times, shifts = np.arange(0, 0.6, 2e-4), ndtri((np.arange(400) + 0.5) / 400)[:, None]
    means = [
        size * bump(times, peak + jitter * shifts, rise, fall).mean(axis=0)
        for peak, rise, fall, size, jitter, *_ in WAVES
    ]
    return np.array([(times[np.argmax(abs(mean))], mean[np.argmax(abs(mean))]) for mean in means])


class PlantedPower(NamedTuple):
    trials: ad.Signals
    maps: Array  # (channels, 2): the burst's and the fall's
    noise: Array  # the trials without either


#: The burst's time, width and frequency, and the fall's onset, offset, band and change.
BURST, FALL = (0.35, 0.08, 28.0), (0.25, 0.95, (10.0, 14.0), -0.4)


def plant_power(run: ad.Signals, seed: int, n_trials: int = 80, size: float = 1.0) -> PlantedPower:
    """A burst of 4 µV with a random phase, and a rhythm of 8 µV RMS whose power falls."""
    from scipy.signal import butter, sosfiltfilt
    from scipy.special import ndtr

    rng = np.random.default_rng(seed)
    background = cut_rest(run, n_trials, rng, -0.8, 1.3)
    times, draws = background.times, rng.standard_normal((3, n_trials, 1))
    maps = focal_maps(run, np.array([(0.5, 0.5, 0.7), (-0.65, 0, 0.75)]), np.r_[5, 5], rng)
    lags = times - BURST[0] - 0.02 * draws[0]
    burst = (1 + 0.3 * draws[1]) * np.exp(-0.5 * (lags / BURST[1]) ** 2)
    burst *= 4e-6 * np.cos(2 * np.pi * BURST[2] * lags + 100 * draws[2])
    band = butter(3, FALL[2], "bandpass", fs=run.sfreq, output="sos")
    rhythm = sosfiltfilt(band, rng.standard_normal((n_trials, 3 * len(times))))
    rhythm = 8e-6 * np.split(rhythm, 3, axis=1)[1] / rhythm.std()
    rhythm *= np.sqrt(
        1 + FALL[3] * (ndtr((times - FALL[0]) / 0.04) - ndtr((times - FALL[1]) / 0.04))
    )
    noise = background.data + 1e-6 * rng.standard_normal(background.data.shape)
    data = noise + size * maps @ np.stack([burst, rhythm], axis=1)
    return PlantedPower(replace(background, data=data), maps, noise)
