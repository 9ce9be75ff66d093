"""Space-frequency-time atoms (Miwakeichi et al.)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.channels import channel_labels, unit_scales
from atomdec.core.levels import measure_levels, remove_means
from atomdec.core.runtime import reporting, serial_blas, stage, thread_count
from atomdec.core.sensors import sensors_of
from atomdec.core.tables import make_table
from atomdec.core.types import Array, Progress, Reporter, SignalsLike
from atomdec.methods.screening import split_level
from atomdec.methods.spectra import (
    Spectra,
    Spectrum,
    as_recordings,
    joined_for_levels,
    list_excluded,
)
from atomdec.methods.spectral_model import SpectralAtoms
from atomdec.tensor.diagnostics import congruence
from atomdec.tensor.model import Parafac
from atomdec.tensor.observed import Observed
from atomdec.tensor.parafac import Fitter, check_rank, warn_about
from atomdec.tensor.rank import DEFAULT_RANKS, compare_ranks, warn_if_none_accepted
from atomdec.timefreq.morlet import check_wavelets
from atomdec.timefreq.power_law import PowerLaw, fit_power_law

# The paper starts at 0.5 Hz, on recordings filtered at 1 Hz. Unfiltered, that gives atoms of drift.
_DEFAULT_FREQS = np.arange(4, 41) / 2

# No moment counts for more than this many times the 90th percentile. Blinks still get an atom.
_LOUD = 3.0

_CHOICE_TIMES, _PATIENCE = 3000, 3


def spectral_atoms(
    data: SignalsLike,
    freqs: ArrayLike | None = None,
    *,
    rank: int | Literal["auto"] = "auto",
    n_cycles: ArrayLike = 7,
    whiten: bool = True,
    robust: bool = True,
    decim: int | None = None,
    n_starts: int | None = None,
    tol: float = 1e-6,
    max_iter: int = 2000,
    sfreq: float | None = None,
    tmin: float | None = None,
    ch_names: Sequence[str] | None = None,
    n_jobs: int | None = None,
    random_state: int = 0,
    progress: Progress = False,
) -> SpectralAtoms:
    """Non-negative PARAFAC of the Morlet power of one or more recordings.

    Parameters
    ----------
    data : a (channels, times) or (trials, channels, times) array, Signals or MNE object, or a list
        of them. Trials and recordings are laid end to end, and channels are matched by name.
    freqs : in hertz. Default: 2 to 20 by 0.5.
    rank : the number of atoms, or ``"auto"`` to choose it from 1 to 6, as ``select_rank`` does
    n_cycles : as in ``morlet``
    whiten : flatten the 1/f background first, so that slow activity does not take every atom
    robust : scale the loudest moments down for the fit, so that one artifact cannot decide it
    decim : keep the power at every ``decim``-th sample. Default: 2.5 points a cycle of the highest
        frequency.
    n_starts, tol, max_iter : as in ``parafac``
    sfreq, tmin, ch_names, n_jobs, random_state, progress : see the shared keywords in the manual
    """
    recordings = as_recordings(data, sfreq=sfreq, tmin=tmin, ch_names=ch_names)
    first, slowest = recordings[0], min(signals.sfreq for signals in recordings)
    if freqs is None:
        freqs = _DEFAULT_FREQS[max(slowest / 2, _DEFAULT_FREQS[0]) >= _DEFAULT_FREQS]
    frequencies, cycles = check_wavelets(freqs, n_cycles, slowest)
    if isinstance(rank, str) and rank != "auto":
        raise ValueError(f"rank must be a number of atoms or 'auto', got {rank!r}")
    rank = rank if isinstance(rank, str) else check_rank("rank", rank)
    whiten, n_threads = checks.check_flag("whiten", whiten), thread_count(n_jobs)
    robust = checks.check_flag("robust", robust)
    decim = None if decim is None else checks.check_integer("decim", decim)
    fitter = Fitter.checked(True, n_starts, "svd", tol, max_iter, random_state)

    with serial_blas, reporting(progress, "PARAFAC") as report:
        pooled = joined_for_levels(recordings)
        top = min(2 * float(frequencies.max()), first.sfreq / 2)
        law = fit_power_law(pooled, top, n_threads) if whiten else PowerLaw(0.0, 1.0, 0.0, top)
        scales = unit_scales(measure_levels(remove_means(pooled.data)[0]).spreads, first.ch_types)
        scales /= scales.max()
        spectra = Spectra(frequencies, cycles, law, scales, decim and decim / first.sfreq)
        spectrum = spectra.tensor(recordings, n_threads)
        if not spectrum.good.all():
            spectrum = Spectrum(*(np.compress(spectrum.good, each, axis=-1) for each in spectrum))
        weights = _quieten(spectrum.power) if robust else np.ones(1, spectrum.power.dtype)
        model, ranks = _fit(spectrum.power, rank, fitter, n_threads, report)
        temporal = model.factors[2] * model.weights / weights[:, None]
        atoms = _describe(model, frequencies, first.ch_names)

    if ranks is not None:
        warn_if_none_accepted(ranks)
    warn_about(model)
    options = {
        "rank": rank,
        "n_cycles": cycles.tolist(),
        "whiten": whiten,
        "robust": robust,
        "decim": decim,
    }
    return SpectralAtoms(
        atoms=atoms,
        temporal=temporal,
        valid=spectra.valid(spectrum, atoms["frequency"]),
        model=model,
        ranks=ranks,
        freqs=frequencies,
        times=spectrum.times,
        segment=spectrum.segment,
        alpha=law.alpha,
        beta=law.beta,
        fmin=law.fmin,
        fmax=law.fmax,
        scales=scales,
        sfreq=first.sfreq,
        ch_names=first.ch_names,
        sensors=sensors_of(pooled),
        excluded=list_excluded(recordings),
        settings={**model.settings, **options},
    )


def _quieten(power: Array) -> Array:
    """Scale the loudest moments down, in place, and return each moment's weight."""
    sizes = np.sqrt(np.einsum("cft,cft->t", power, power, dtype=float))
    limit = _LOUD * np.quantile(sizes, 0.9) or np.inf
    weights = (1 / np.maximum(sizes / limit, 1)).astype(power.dtype)
    power *= weights
    return np.asarray(weights)


def _fit(
    power: Array, rank: int | str, fitter: Fitter, n_threads: int, report: Reporter | None
) -> tuple[Parafac, Array | None]:
    ranks = warm = None
    if isinstance(rank, str):
        # Choosing takes dozens of fits, so it runs on a thinned copy, in float32.
        thinned = power[..., :: -(-power.shape[-1] // _CHOICE_TIMES)]
        sample = Observed(np.ascontiguousarray(thinned / (thinned.max() or 1), np.float32), None)
        tried = list(DEFAULT_RANKS)
        choice = compare_ranks(sample, tried, fitter, n_threads, stage(report, 0, 0.7), _PATIENCE)
        rank, ranks, report = choice.rank, choice.table, stage(report, 0.7, 1)
        warm = [factor.astype(float) for factor in choice.model.factors[:2]]
        warm.append(np.zeros((power.shape[-1], rank)))
    observed = Observed(power, None)
    return fitter.fit(observed, observed.pack(n_threads), rank, report, warm), ranks


def _describe(model: Parafac, freqs: Array, ch_names: tuple[str, ...]) -> Array:
    spatial, spectral, temporal = factors = [factor.astype(float) for factor in model.factors]
    names, weights = channel_labels(ch_names, len(spatial)), model.weights.astype(float)
    # Atoms overlap. Each gets its own energy and half of what it shares, so the shares add up.
    energies = weights * (congruence(factors, factors) @ weights)
    return make_table(
        channel=names[np.argmax(spatial, axis=0)],
        frequency=freqs[np.argmax(spectral, axis=0)],
        explained=model.explained * energies / (energies.sum() or 1),
        threshold=[split_level(course) for course in (temporal * weights).T],
    )
