"""``study_atoms`` on studies planted in real resting EEG, and on two real ones."""

import resource
import time
from dataclasses import replace
from functools import partial

import numpy as np

import atomdec as ad
from atomdec.core.tables import format_table
from atomdec.core.types import Array
from bench.data import recording
from validation.cohorts import plant_study
from validation.recordings import WAVES, trial_set
from validation.responses import cluster_p_value, on_all_cores

N_STUDIES, N_NULL_STUDIES, N_FOR_POWER = 40, 200, 40
SMALL_EFFECT, SUBJECT_COUNTS = 0.15, (8, 12, 16, 24, 36)

fit = partial(ad.study_atoms, n_jobs=1)


def _late(study: ad.StudyAtoms) -> Array:
    """Whether each atom is part of the late wave."""
    peaks = study.responses["peak_latency"][study.atoms["response"]]
    return np.asarray(abs(peaks - WAVES[-1][0]) < 0.08)


def _with_an_effect(seed: int) -> list[float]:
    planted = plant_study(seed, effect=0.3)
    study = fit(planted.subjects)
    differs = np.isin(
        np.arange(len(study.atoms)), study.conditions["atom"][study.conditions["p_value"] <= 0.05]
    )
    late = _late(study)
    atom, shape = int(np.argmax(late)), (len(planted.maps), 2, -1)
    own = study.subjects.reshape(shape)[..., atom]
    true_maps, maps = planted.maps[..., -1], study.subject_topographies[..., atom]
    return [
        3 <= len(study.atoms) <= 5,
        differs[late].any(),
        differs[late].any() and not differs[~late].any(),
        np.median([np.corrcoef(*pair)[0, 1] for pair in zip(maps, true_maps, strict=True)]),
        np.median([np.corrcoef(study.topographies[:, atom], own)[0, 1] for own in true_maps]),
        np.corrcoef(own["amplitude"].ravel(), planted.amplitudes[..., -1].ravel())[0, 1],
        np.corrcoef(own["latency"].mean(axis=1), planted.latencies[:, -1])[0, 1],
        1 - own["amplitude"][:, 1].mean() / own["amplitude"][:, 0].mean(),
    ]


def studies() -> None:
    scores = np.array(on_all_cores(_with_an_effect, range(N_STUDIES)), float)
    print(f"\n{N_STUDIES} studies of 12 subjects, whose late wave is 30% smaller for one event")
    titles = "3 to 5 atoms", "the late wave differs", "it alone differs"
    for title, column in zip(titles, scores.T, strict=False):
        print(f"{title}: {column.mean():.0%}")
    titles = (
        "own maps, r",
        "the shared map in their place, r",
        "amplitudes, r",
        "latencies, r",
        "effect",
    )
    for title, column in zip(titles, scores.T[3:], strict=True):
        print(f"the late wave's {title}: median {np.median(column):.2f}")


def _without_an_effect(seed: int) -> list[float]:
    counts, groups = ((30, 30), (48, 12))[seed % 2], ["x"] * 5 + ["y"] * 7
    order = np.random.default_rng(seed).permutation(groups).tolist()
    study = fit(plant_study(1000 + seed, counts=counts).subjects, groups=order)
    empty = fit(plant_study(2000 + seed, counts=counts, size=0).subjects)
    return [own["p_value"].min(initial=1) for own in (study.conditions, study.groups, empty.atoms)]


def study_false_alarms() -> None:
    least = np.array(on_all_cores(_without_an_effect, range(N_NULL_STUDIES)))
    print(f"\nof {N_NULL_STUDIES} studies with no effect, some p-value is at most 0.05")
    for title, column in zip(("conditions", "groups", "atoms, with no wave"), least.T, strict=True):
        equal, unequal = (np.mean(column[first::2] <= 0.05) for first in range(2))
        print(f"{title}: {np.mean(column <= 0.05):.1%}; by counts {equal:.0%}, {unequal:.0%}")


def _detections(case: tuple[int, int]) -> list[bool]:
    n_subjects, seed = case
    subjects = plant_study(3000 + seed, n_subjects, SMALL_EFFECT).subjects
    differences = [
        own["event == 'a'"].data.mean(0) - own["event == 'b'"].data.mean(0)
        for own in subjects.values()
    ]
    theirs = cluster_p_value(replace(subjects["s00"], data=np.array(differences), events=()))
    return [fit(subjects).conditions["p_value"].min(initial=1) <= 0.05, theirs <= 0.05]


def study_power() -> None:
    print(
        f"\npower for a late wave that is {SMALL_EFFECT:.0%} smaller: ours, and the cluster test's"
    )
    for count in SUBJECT_COUNTS:
        found = on_all_cores(_detections, [(count, seed) for seed in range(N_FOR_POWER)])
        print("{} subjects: {:.0%}, {:.0%}".format(count, *np.mean(found, axis=0)), flush=True)


def erp_core() -> ad.StudyAtoms:
    files = [f"erpcore_p3/sub-0{number}_ses-P3_task-P3_ave.fif" for number in range(15, 20)]
    return fit({name[11:18]: recording(name) for name in files})


def alcoholism() -> ad.StudyAtoms:
    trials, names = (
        trial_set("uci_visual_20subj"),
        np.load(recording("trials/uci_visual_20subj.npz"))["subject"],
    )
    subjects = {name: trials[names == name] for name in dict.fromkeys(names.tolist())}
    groups = {name: own.events[0] for name, own in subjects.items()}
    return fit({name: replace(own, events=()) for name, own in subjects.items()}, groups=groups)


def real_studies() -> None:
    study = erp_core()
    first = study.subjects[study.subjects["atom"] == 0]["peak_amplitude"].reshape(-1, 2)
    print(f"\n{study!r}\ntargets and others, µV:", (1e6 * first).round(1).tolist())
    study = alcoholism()
    print(f"\n{study!r}\n{format_table(study.groups, ['atom', 'group', 'effect_size', 'p_value'])}")


def _scene(seed: int) -> ad.Signals:
    """40 trials of 64 channels, with three waves."""
    times, rng = np.arange(-38, 102) / 128, np.random.default_rng(seed)
    maps = np.random.default_rng(0).standard_normal((64, 3)) + 0.3 * rng.standard_normal((64, 3))
    waves = np.exp(-0.5 * ((times - np.c_[[0.12, 0.24, 0.45]]) / np.c_[[0.02, 0.03, 0.08]]) ** 2)
    noise = rng.standard_normal((40, 64, len(times)))
    data = maps @ waves + 2 * noise + 0.5 * noise.cumsum(axis=-1)
    return ad.Signals(data, 128, tmin=times[0], events=("a", "b") * 20)


def study_scaling() -> None:
    for count in (100, 1000):
        start = time.process_time()
        study = fit({seed: partial(_scene, seed) for seed in range(1, count + 1)})
        seconds, peak = (
            time.process_time() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        print(f"{count} subjects: {seconds:.0f} s, {peak / 1024:.0f} MB, {len(study.atoms)} atoms")


PARTS = (studies, study_false_alarms, study_power, real_studies, study_scaling)
