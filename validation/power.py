"""The induced and steady atoms of ``response_atoms``, with no option set."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import butter, sosfiltfilt

import atomdec as ad
from atomdec.core.types import Array
from atomdec.simulate.scoring import match_responses
from validation.recordings import FALL, REST_RUNS, PlantedPower, plant_power, rest, trial_set
from validation.responses import fit, on_all_cores

MOVEMENT_SETS, SSVEP_SETS = ("bci2000_motor", "mmi_move_s1"), ("muse_ssvep", "ssvep_exo_s1")
MOTOR = {
    side: {f"{row}{n}" for row in ("FC", "C", "CP") for n in own}
    for side, own in (("left", (1, 3, 5)), ("right", (2, 4, 6)))
}
N_SCENES, N_PLANTED = 30, 60


def falls_of(result: ad.ResponseAtoms) -> Array:
    """The rows of the falls that are centred in mu and beta."""
    atoms = result.atoms
    in_band = (atoms["frequency"] >= 8) & (atoms["frequency"] <= 30)
    return np.flatnonzero((atoms["kind"] == "induced") & (atoms["change"] < 0) & in_band)


def band_change(waves: Array, trials: ad.Signals, atom: Array) -> Array:
    """Of (trials, ..., times) waves in an atom's band and span, by SciPy's filter."""
    top = min(atom["fmax"], 0.49 * trials.sfreq)
    band = butter(4, (atom["fmin"], top), "bandpass", fs=trials.sfreq, output="sos")
    power, times = np.mean(sosfiltfilt(band, waves - waves.mean(axis=0)) ** 2, axis=0), trials.times
    inside, before = (
        (times > atom["onset"]) & (times < atom["offset"]),
        (times > times[0] + 0.15) & (times < -0.1),
    )
    return power[..., inside].mean(axis=-1) / power[..., before].mean(axis=-1) - 1


def held_out_depths(trials: ad.Signals, side: int) -> Array:
    """On every other trial: the deepest fall that the rest gave, and its best channel's there."""
    seen, unseen = (trials.data[own::2].astype(float) for own in (side, 1 - side))
    result = fit(replace(trials, data=seen, events=()))
    if not len(rows := falls_of(result)):
        return np.full(2, np.nan)
    row = rows[np.argmin(result.atoms["change"][rows])]
    own = result.power_filters[np.sum(result.atoms["kind"][:row] != "evoked")]
    atom = result.atoms[row]
    return np.r_[band_change(own @ unseen, trials, atom), band_change(unseen, trials, atom).min()]


def movement() -> None:
    for name in MOVEMENT_SETS:
        result = ad.response_atoms(trials := trial_set(name))
        falls = result.atoms[falls_of(result)]
        print(f"\n{name}: falls at", *(f"{a['channel']} {a['change']:.0%};" for a in falls))
        depths = np.array(on_all_cores(partial(held_out_depths, trials), (0, 1)))
        print("on held-out halves, the deepest and the best channel:", depths.round(2).tolist())


def gamma_and_lines() -> None:
    print(f"\nray_v1_lfp_gamma\n{ad.response_atoms(trial_set('ray_v1_lfp_gamma'))!r}")
    for name in SSVEP_SETS:
        for event in (None, *sorted(set(trial_set(name).events))):
            result = ad.response_atoms(trial_set(name, event))
            lines = result.atoms[result.atoms["kind"] == "steady"]
            found = [f"{own['frequency']:.2f} Hz {own['event']};" for own in lines]
            print(f"{name}, {event or 'all'}:", *found, result.harmonics["frequency"].round(1))


def _scene_scores(seed: int) -> tuple[int, float]:
    scene = ad.simulate.six_sources(random_state=seed)
    result = fit(scene.signals)
    matches = match_responses(scene, result.topographies, result.atoms)
    return len(result.atoms), float(np.nan_to_num(matches["correlation"]).min())


def scene() -> None:
    counts, worst = np.transpose(on_all_cores(_scene_scores, range(N_SCENES)))
    is_whole = (counts <= 11) & (worst >= 0.95)
    print(
        f"\nsix sources: {counts.min():.0f} to {counts.max():.0f} atoms; all nine at r >= 0.95 in"
    )
    print(f"{is_whole[:10].sum()} of the first 10 seeds, and {is_whole.sum()} of {N_SCENES}")


def score_power(planted: PlantedPower, result: ad.ResponseAtoms) -> Array:
    """(burst and fall, 3): the map's correlation, the change, and its truth. NaN if not found.

    A burst rises from nothing, so its true change is that through the best spatial filter, which
    is made from the true map and the background alone.
    """
    scores, atoms, trials = np.full((2, 3), np.nan), result.atoms, planted.trials
    for own, sign, truth in zip(scores, (1, -1), planted.maps.T, strict=True):
        rows = np.flatnonzero((atoms["kind"] == "induced") & (sign * atoms["change"] > 0))
        if not len(rows):
            continue
        correlations = np.abs(np.corrcoef(truth, result.topographies[:, rows].T)[0, 1:])
        atom = atoms[rows[np.argmax(correlations)]]
        band = butter(4, (atom["fmin"], atom["fmax"]), "bandpass", fs=trials.sfreq, output="sos")
        best = np.linalg.solve(np.cov(np.hstack(sosfiltfilt(band, planted.noise))), truth)
        change = band_change(best @ trials.data, trials, atom) if sign > 0 else FALL[-1]
        own[:] = correlations.max(), atom["change"], change
    return scores


def _planted_scores(seed: int) -> Array:
    planted = plant_power(rest(REST_RUNS[seed % len(REST_RUNS)]), seed)
    return score_power(planted, fit(planted.trials))


def planted_power() -> None:
    scores = np.array(on_all_cores(_planted_scores, range(N_PLANTED)))
    print(f"\nplanted in resting EEG, {N_PLANTED} times: quantiles 0.1, 0.5 and 0.9")
    for name, (maps, change, truth) in zip(
        ("burst", "fall"), scores.transpose(1, 2, 0), strict=True
    ):
        both = np.nanquantile([maps, change / truth], [0.1, 0.5, 0.9], axis=1).T.round(2)
        within = np.sum(abs(change / truth - 1) <= 0.25)
        print(
            f"{name}: found {np.isfinite(maps).sum()}; map {both[0]}; change over truth {both[1]}"
        )
        print(f"  within a quarter {within}")


def _accuracies(name: str) -> Array:
    import mne
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
    from sklearn.pipeline import make_pipeline

    from atomdec.sklearn import ResponseFeatures

    mne.set_log_level("error")
    trials, folds = (
        trial_set(name),
        RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0),
    )
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    band = butter(4, (8, 30), "bandpass", fs=trials.sfreq, output="sos")
    filtered = sosfiltfilt(band, trials.data.astype(float))[..., trials.times >= 0.5]
    ours = partial(ResponseFeatures, sfreq=trials.sfreq, tmin=trials.tmin, fmax=45, n_jobs=1)
    peer = mne.decoding.CSP(n_components=4, reg="oas", log=True)
    pairs = (ours(), trials.data), (ours(kinds="induced"), trials.data), (peer, filtered)
    labels = np.array(trials.events)
    return np.array([cross_val_score(make_pipeline(f, lda), x, labels, cv=folds) for f, x in pairs])


def movement_decoding() -> None:
    print("\naccuracy, and its error: ours; our induced atoms alone; MNE's CSP from 8 to 30 Hz")
    for name, scores in zip(MOVEMENT_SETS, on_all_cores(_accuracies, MOVEMENT_SETS), strict=True):
        print(
            f"{name}:", scores.mean(axis=1).round(2), (scores.std(axis=1, ddof=1) / 5**0.5).round(2)
        )


PARTS = (movement, gamma_and_lines, scene, planted_power, movement_decoding)
