"""python -m bench.validation [PART ...]: the figures of docs/validation.md."""

import sys
from typing import Any

import numpy as np

import atomdec as ad
from atomdec.core.tables import format_table, make_table
from atomdec.simulate.scoring import match_atoms
from bench import logon_validation, paper, source_validation, trial_validation
from bench.data import recording
from bench.harness import SkippedError

N_SEEDS = 10
SETTINGS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "defaults, no prewhitening": {"whiten": False},
    "paper's settings": paper.SETTINGS,
    "paper's settings, no prewhitening": {**paper.SETTINGS, "whiten": False},
}


def _span(values: Any, digits: int) -> str:
    if np.isnan(values).all():
        return "not found"
    low, middle, high = np.nanquantile(values, [0, 0.5, 1])
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def six_sources() -> None:
    scenes = [ad.simulate.six_sources(random_state=seed) for seed in range(N_SEEDS)]
    print("| settings | occipital r | worst r | early gamma, Hz | early gamma, ms ", end="")
    print("| bursts within 3 Hz and 15 ms | slow waves within 15 ms |\n" + "|---" * 7 + "|")
    for title, settings in SETTINGS.items():
        results = [ad.decompose(scene.signals, **settings) for scene in scenes]
        pairs = zip(scenes, results, strict=True)
        found = np.array([match_atoms(s, r.topographies, r.atoms) for s, r in pairs])
        in_time = np.abs(found["latency"] - found["true_latency"]) <= 0.015
        in_tune = np.abs(found["frequency"] - found["true_frequency"]) <= 3
        is_burst = found["true_frequency"] > 30
        early = found[found["name"] == "occipital gamma"]
        print(
            f"| {title} | {_span(early['correlation'], 3)} "
            f"| {_span(found['correlation'].min(axis=1), 3)} | {_span(early['frequency'], 1)} "
            f"| {_span(1000 * early['latency'], 0)} "
            f"| {np.sum(in_time & in_tune & is_burst)} of {is_burst.sum()} "
            f"| {np.sum(in_time & ~is_burst)} of {np.sum(~is_burst)} |",
            flush=True,
        )


def oddballs() -> None:
    muse_runs = [recording(f"muse_p300/run{run}.csv") for run in (1, 2, 3)]
    sets = {
        "eeglab": ad.read(recording("eeglab/eeglab_data.set"), event="square", tmin=-0.8, tmax=1.6),
        "muse": ad.read(muse_runs, event=2, tmin=-0.1, tmax=0.8),
    }
    columns = ("channel", "latency", "frequency", "sigma", "evoked", "contrast", "p_value")
    for name, trials in sets.items():
        print(f"\n{name}: {trials!r}\n{format_table(ad.decompose(trials).atoms[:5], columns)}")


def parafac_on_six_sources() -> None:
    """Bénar's comparison: rank 6 on the prewhitened mean power, with 7 cycles."""
    freqs, correlations, n_gamma = np.geomspace(5, 80, 30), [], []
    for seed in range(N_SEEDS):
        scene = ad.simulate.six_sources(random_state=seed)
        white = ad.prewhiten(scene.signals, fmax=100).data
        model = ad.parafac(ad.wavelet_power(white, freqs, sfreq=500, decim=4).total, 6, tol=1e-6)
        roots = np.sqrt(model.factors[0])  # power has no sign
        correlations.append(np.corrcoef(np.abs(scene.topographies.T), roots.T)[:6, 6:].max(axis=1))
        peaks = freqs[np.argmax(model.factors[1], axis=0)]
        n_gamma.append(np.sum((peaks > 35) & (np.abs(peaks - 50) > 2)))
    print("\nPARAFAC on the six sources")
    for source, values in enumerate(np.transpose(correlations), 1):
        print(f"source {source}: r = {_span(values, 2)}")
    print(f"atoms that peak in gamma, apart from 50 Hz: {_span(n_gamma, 0)}")


def rest_and_task() -> None:
    rows = []
    for seed in range(N_SEEDS):
        seen, new = (ad.simulate.rest_and_task(random_state=s) for s in (seed, seed + 100))
        model = ad.spectral_atoms([seen.rest, seen.task])
        order, found = np.argsort(-model.atoms["frequency"]), model.screen([new.rest, new.task])
        power = ad.morlet(new.sources, model.freqs, sfreq=250, output="power", decim=5).sum(axis=2)
        follows = np.corrcoef(np.hstack(power), found.temporal.T)[:3, 3:].max(axis=1).min()
        alpha, _, blinks = map(np.outer, new.topographies.T, new.sources[0])
        taken = new.rest.data - model.remove(new.rest, order[-1]).data
        removed = 1 - np.sum((blinks - taken) ** 2) / np.sum(blinks**2)
        kept = (1 - np.vdot(taken, alpha) / np.vdot(alpha, alpha)) ** 2
        rows.append((len(order), model.model.corcondia, follows, removed, kept))
    print("\nrest and task")
    titles = ("rank", "Corcondia", "worst screening r", "blinks removed", "alpha kept")
    for title, values in zip(titles, np.transpose(rows), strict=True):
        print(f"{title}: {_span(values, 3)}")


def two_states() -> None:
    pairs = {"eegmmidb S002": [f"eegmmidb/S002R0{run}.edf" for run in (1, 2)]}
    pairs |= {f"eegmat 0{s}": [f"eegmat/Subject0{s}_{run}.edf" for run in (1, 2)] for s in "234"}
    for name, files in pairs.items():
        runs = [ad.read(recording(file), tmax=60) for file in files]
        result, automatic = ad.spectral_atoms(runs, rank=3), ad.spectral_atoms(runs)
        first, second = (result.temporal[result.segment == run].mean(axis=0) for run in (0, 1))
        loadings = ad.unfolded_pca(result.spectrum(runs), 3).loadings
        table = make_table(
            channel=result.atoms["channel"],
            frequency=result.atoms["frequency"],
            second_over_first=second / first,
            pca_r=np.corrcoef(result.spatial.T, loadings.T)[:3, 3:].max(axis=1),
        )
        print(f"\n{name}: {result.model!r}; chosen: {automatic.model!r}\n{format_table(table)}")


PARTS = (
    six_sources,
    oddballs,
    *trial_validation.PARTS,
    parafac_on_six_sources,
    rest_and_task,
    two_states,
    *source_validation.PARTS,
    *logon_validation.PARTS,
)

if __name__ == "__main__":
    for part in PARTS:
        try:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
        except SkippedError as reason:
            print(f"\n{part.__name__} skipped: {reason}")
