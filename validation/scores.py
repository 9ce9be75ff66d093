"""How good an estimate of a response is."""

from collections.abc import Callable

import numpy as np
import scipy.fft

import atomdec as ad
from atomdec.core.types import Array
from validation.recordings import Planted, some_trials, true_peaks

_TOP_FREQUENCY, _LEAST_BASELINE, _QUIET_SHARE = 20, 0.04, 0.8


def _slow_part(waves: Array, trials: ad.Signals) -> Array:
    """Below 20 Hz, from the event on, and against the time before it."""
    n_times, event = len(trials.times), round(-trials.tmin * trials.sfreq)
    spectra = scipy.fft.dct(waves.astype(float))[
        ..., : int(2 * _TOP_FREQUENCY * n_times / trials.sfreq)
    ]
    slow = scipy.fft.idct(spectra, n=n_times)
    before = slow[..., : max(event, int(_LEAST_BASELINE * trials.sfreq))]
    return slow[..., event:] - before.mean(axis=-1, keepdims=True)


def held_out_share(
    estimate: Callable[[ad.Signals], Array], trials: ad.Signals, n_splits: int
) -> Array:
    """The share of the true response's energy that an estimate from half the trials gets right.

    It is scored on the mean of the other half, whose noise cancels in expectation, without the
    loudest fifth. 1 is the true response, and 0 a flat line. An estimate may be a stack of several.
    """
    slow = _slow_part(trials.data, trials)
    energies = np.sum(slow**2, axis=(1, 2))
    is_quiet = energies <= np.quantile(energies, _QUIET_SHARE)
    quiet = slow[is_quiet]
    true_energy = np.sum(quiet.mean(axis=0) ** 2 - quiet.var(axis=0, ddof=1) / len(quiet))
    gains = []
    for seed, side in np.ndindex(n_splits, 2):
        is_seen = np.random.default_rng(seed).permutation(len(slow)) % 2 == side
        guess = _slow_part(estimate(some_trials(trials, is_seen)), trials)
        unseen = slow[is_quiet & ~is_seen].mean(axis=0)
        gains.append(np.sum(guess * (2 * unseen - guess), axis=(-2, -1)))
    return np.mean(gains, axis=0) / true_energy


def score_planted(planted: Planted, result: ad.ResponseAtoms) -> dict[str, Array]:
    """Each true wave is matched to the response that is nearest to it in peak latency and map."""
    peaks, responses = true_peaks(), result.responses
    atoms = np.unique(result.atoms["response"], return_index=True)[1]
    correlations = np.abs(np.corrcoef(planted.maps.T, result.topographies[:, atoms].T)[:3, 3:])
    gaps = np.abs(responses["peak_latency"] - peaks[:, :1])
    own = np.argmax(correlations - gaps / 0.1, axis=1)
    matched, late = responses[own], result.trials[atoms[own[-1]]]
    channels = [result.ch_names.index(name) for name in matched["channel"]]
    heights = peaks[:, 1] * planted.maps[channels, range(3)]
    error = result.reconstruct().mean(axis=0) - planted.evoked

    def covers(name: str, truth: Array) -> Array:
        return (matched[f"{name}_low"] <= truth) & (truth <= matched[f"{name}_high"])

    def covers_trials(name: str, truth: Array) -> Array:
        return np.mean(np.abs(late[name] - truth) <= 1.96 * late[f"{name}_se"])

    gains = planted.amplitudes[-1] / planted.amplitudes[-1].mean()
    shifts = planted.latencies[-1] - planted.latencies[-1].mean()
    return {
        "maps": correlations.max(axis=1),
        "error": np.sum(error**2) / np.sum(planted.evoked**2),
        "amplitude": np.corrcoef(late["amplitude"], planted.amplitudes[-1])[0, 1],
        "latency": np.corrcoef(late["latency"], planted.latencies[-1])[0, 1],
        "responses": len(responses),
        "peak latency": covers("peak_latency", peaks[:, 0]),
        "peak amplitude": covers("peak_amplitude", heights),
        "trial amplitude": covers_trials("amplitude", gains * late["amplitude"].mean()),
        "trial latency": covers_trials("latency", shifts + late["latency"].mean()),
    }
