"""Topography-time-frequency atoms (Bénar, Papadopoulo and Clerc)."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.channels import channel_labels, unit_scales
from atomdec.core.door import as_signals
from atomdec.core.levels import measure_levels
from atomdec.core.runtime import reporting, serial_blas, stage, thread_count
from atomdec.core.sensors import sensors_of
from atomdec.core.signals import Signals, as_trials, bridge_bad_spans
from atomdec.core.tables import make_table
from atomdec.core.types import Array, Progress, Settings, SignalsLike
from atomdec.gabor.search import Books, Search, phasors
from atomdec.methods.decomposition import Decomposition, unwhitening_gains
from atomdec.spatial.separation import Method, Separation, Separator, peak_rows
from atomdec.timefreq.power_law import PowerLaw, fit_power_law
from atomdec.timefreq.whitening import whiten_signals

_DEFAULT_FMAX = 100.0

# Weak sources need many components, but each costs time and needs samples to be fitted on.
_MOST_COMPONENTS = 64


def decompose(
    data: SignalsLike,
    *,
    method: Method = "jointdiag",
    n_components: float | None = None,
    n_atoms: int = 5,
    fmin: float = 0.0,
    fmax: float | None = None,
    xi: ArrayLike | None = None,
    jitter: float = 0.0,
    refine: bool = True,
    score: Literal["energy", "contrast"] = "contrast",
    whiten: bool = True,
    tol: float = 1e-6,
    max_iter: int = 2000,
    sfreq: float | None = None,
    tmin: float | None = None,
    ch_names: Sequence[str] | None = None,
    n_jobs: int | None = None,
    random_state: int = 0,
    progress: Progress = False,
) -> Decomposition:
    """Prewhiten the trials, unmix them into components, and find each component's Gabor atoms.

    Parameters
    ----------
    data : (trials, channels, times) array, Signals or Epochs; (channels, times) is one trial
    method, tol, max_iter : of the separation, as in ``separate``
    n_components : as in ``separate``. Default: the rank, but at most 64, and fewer for little data.
    n_atoms : how many atoms to find in each component
    fmin, fmax : the atoms' frequencies, in hertz. Default: 0 to 100, or to Nyquist if that is
        lower. ``fmax`` also bounds the prewhitening.
    xi, jitter, refine, score : of the search, as in ``pursuit``
    whiten : False leaves the spectrum as it is, and only removes each trial's means
    sfreq, tmin, ch_names, n_jobs, random_state, progress : see the shared keywords in the manual
    """
    trials = as_signals(data, sfreq=sfreq, tmin=tmin, ch_names=ch_names, ndims=(2, 3))
    checks.check_time_is_last(trials.data.shape)
    whiten, n_threads = checks.check_flag("whiten", whiten), thread_count(n_jobs)
    separator = Separator.checked(method, n_components, tol, max_iter, random_state)
    search = Search.checked(
        trials,
        n_atoms=n_atoms,
        fmin=fmin,
        fmax=min(_DEFAULT_FMAX, trials.sfreq / 2) if fmax is None else fmax,
        xi=xi,
        jitter=jitter,
        refine=refine,
        orthogonal=False,
        score=score,
    )

    with serial_blas, reporting(progress, "Decomposing") as report:
        law = fit_power_law(trials, search.fmax, n_threads)
        law = law if whiten else law._replace(alpha=0.0, beta=1.0)
        white = replace(
            trials, data=as_trials(whiten_signals(bridge_bad_spans(trials), law, n_threads))
        )

        n_samples = white.data.shape[0] * white.data.shape[2]
        sources = separator.fit(
            white,
            fmax=search.fmax if method == "jointdiag" else None,
            most_components=min(_MOST_COMPONENTS, math.isqrt(n_samples // 2)),
            n_threads=n_threads,
            report=stage(report, 0.0, 0.5),
        )

        courses = np.empty_like(white.data, shape=(len(sources.unmixing), *white.data.shape[::2]))
        np.matmul(sources.unmixing, white.data, out=courses.transpose(1, 0, 2))
        books = search.run(
            courses, white, with_contrast=True, n_threads=n_threads, report=stage(report, 0.5, 1.0)
        )

        settings = {**asdict(separator), **asdict(search), "whiten": whiten}
        return _assemble(white, law, sources, courses, books, settings)


def _assemble(
    white: Signals,
    law: PowerLaw,
    sources: Separation,
    courses: Array,
    books: Books,
    settings: Settings,
) -> Decomposition:
    """Rank the atoms of all components, and put them in the recording's units."""
    order = np.argsort(-books.contrast, kind="stable")
    components, atoms, trials, contrast = (column[order] for column in books)

    scales = unit_scales(measure_levels(white.data).spreads, white.ch_types)
    scaled = sources.topographies / scales[:, None]
    peaks = peak_rows(scaled)
    heights = sources.topographies[peaks, np.arange(len(peaks))]
    energies = np.sum(scaled**2, axis=0) * np.einsum("ikt,ikt->i", courses, courses, dtype=float)
    total = np.einsum("kct,kct->c", white.data, white.data, dtype=float) @ scales**-2

    gains = np.ones(len(atoms))
    if settings["whiten"]:
        gains = unwhitening_gains(atoms, white.times, law, white.sfreq)
    trials["amplitude"] *= (gains * heights[components])[:, None]
    turns = phasors(trials, atoms["latency"])
    names = channel_labels(white.ch_names, len(scales))
    table = make_table(
        component=components,
        channel=names[peaks[components]],
        **{name: atoms[name] for name in ("latency", "frequency", "sigma", "xi")},
        amplitude=trials["amplitude"].mean(axis=1),
        evoked=np.abs(np.mean(trials["amplitude"] * turns, axis=1)),
        phase=atoms["phase"],
        itc=np.minimum(np.abs(turns.mean(axis=1)), 1),
        contrast=contrast,
        explained=atoms["explained"] * energies[components] / total,
    )
    return Decomposition(
        topographies=sources.topographies / heights,
        unmixing=sources.unmixing * heights[:, None],
        atoms=table,
        trials=trials,
        alpha=law.alpha,
        beta=law.beta,
        fmin=law.fmin,
        fmax=law.fmax,
        gains=gains,
        n_iter=sources.n_iter,
        converged=sources.converged,
        times=white.times,
        sfreq=white.sfreq,
        ch_names=white.ch_names,
        sensors=sensors_of(white),
        events=white.events,
        excluded=white.excluded,
        settings=settings,
    )
