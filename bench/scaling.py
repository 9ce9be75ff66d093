"""How the time changes with a second thread, and with ten times the data."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from bench import limits, logons, morlet, paper, parafac, pursuit, sources
from bench.harness import Elapsed, SkippedError, median_times

Pair = tuple[Callable[[], Any], Callable[[], Any]]


def _power_threads() -> Pair:
    data = morlet.m1_data()
    return lambda: morlet.mean_power(data, 1), lambda: morlet.mean_power(data, 2)


def _decompose_threads() -> Pair:
    signals = ad.simulate.six_sources().signals
    return (
        lambda: ad.decompose(signals, n_jobs=1, **paper.SETTINGS),
        lambda: ad.decompose(signals, n_jobs=2, **paper.SETTINGS),
    )


def _responses_threads() -> Pair:
    signals = ad.simulate.six_sources().signals
    return lambda: ad.response_atoms(signals, n_jobs=1), lambda: ad.response_atoms(
        signals, n_jobs=2
    )


def _parafac_threads() -> Pair:
    tensor = parafac.spectrum(6000)
    return (
        lambda: ad.parafac(tensor, 8, n_starts=1, tol=1e-4, n_jobs=1),
        lambda: ad.parafac(tensor, 8, n_starts=1, tol=1e-4, n_jobs=2),
    )


def _power_trials() -> Pair:
    data = morlet.m1_data(1000)
    return lambda: morlet.mean_power(data), lambda: morlet.mean_power(data[:100])


def _responses_trials() -> Pair:
    many = ad.simulate.six_sources(n_trials=500).signals
    return lambda: ad.response_atoms(many, n_jobs=1), lambda: ad.response_atoms(many[:50], n_jobs=1)


def _pursuit_trials() -> Pair:
    data, options = pursuit.trials(500), {"sfreq": 500, "n_atoms": 20, "fmax": 100, "n_jobs": 1}
    return lambda: ad.pursuit(data, **options), lambda: ad.pursuit(data[:50], **options)


def _one_signal(signal: Array) -> ad.Pursuit:
    return ad.pursuit(signal, sfreq=500, n_atoms=len(signal) // 50, n_jobs=1)


def _signal_samples() -> Pair:
    data = pursuit.long_signal(100_000)
    return lambda: _one_signal(data), lambda: _one_signal(data[:10_000])


def _signal_tenths() -> Pair:
    data = pursuit.long_signal(100_000)

    def mean_tenth() -> Elapsed:
        """An atom's cost depends on its width, so both sides get the same EEG."""
        start = time.perf_counter()
        for tenth in np.split(data, 10):
            _one_signal(tenth)
        return Elapsed((time.perf_counter() - start) / 10)

    return lambda: _one_signal(data), mean_tenth


def _source_trials() -> Pair:
    many, few = sources.epochs(500), sources.epochs(50)
    inverse = sources.mne_inverse(few)
    return lambda: sources.source_step(many, inverse), lambda: sources.source_step(few, inverse)


def _logon_waveforms() -> Pair:
    many, few = logons.low_band(10 * logons.N_WAVEFORMS), logons.low_band()
    options = {"n_logons": 11, "n_jobs": 1}
    return lambda: ad.smp_gabor(many, **options), lambda: ad.smp_gabor(few, **options)


def _machine_threads() -> Pair:
    return lambda: limits.shared_multiply_add(1), lambda: limits.shared_multiply_add(2)


_CASES = (
    ("a bare FMA loop, one thread over two", "the machine's limit", _machine_threads),
    ("mean power, one thread over two", "at least 1.7", _power_threads),
    (
        "decompose with the paper's settings, one thread over two",
        "at least 1.7",
        _decompose_threads,
    ),
    ("response_atoms, one thread over two", "at least 1.7", _responses_threads),
    ("PARAFAC at rank 8, one thread over two", "at least 1.7", _parafac_threads),
    ("mean power, ten times the trials", "at most 12", _power_trials),
    ("response_atoms, ten times the trials", "at most 12", _responses_trials),
    ("pursuit of trials, ten times the trials", "at most 12", _pursuit_trials),
    ("pursuit of one signal, ten times the samples and atoms", "at most 12", _signal_samples),
    ("the same, against the mean of the long signal's tenths", "", _signal_tenths),
    ("source power's projection, ten times the trials", "1", _source_trials),
    ("smp_gabor, ten times the waveforms", "at most 12", _logon_waveforms),
)


def run() -> None:
    print("\n| scaling | ratio of times | goal |\n|---|---|---|")
    for title, goal, build in _CASES:
        try:
            (above, below), _ = median_times(*build())
            print(f"| {title} | {above / below:.2f} | {goal} |", flush=True)
        except SkippedError as reason:
            print(f"| {title} | skipped: {reason} | {goal} |")
