"""The shared evoked atoms: those of ``response_atoms``, with subjects in the place of trials."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atomdec.core.signals import Signals
from atomdec.core.tables import columns_of, make_table, stack_tables
from atomdec.core.types import Array
from atomdec.methods.responses.build import evoked_tables
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.evoked import no_evoked, select_evoked
from atomdec.methods.responses.noise import NoiseModel, Rows, fit_noise_model, spectra_of
from atomdec.methods.responses.setting import Setting
from atomdec.methods.responses.shapes import (
    CENTRE,
    GAIN,
    LOG_SIGMA,
    sample_shapes,
    sample_terms,
)
from atomdec.methods.study.budget import Budget
from atomdec.methods.study.cohort import Cohort


class Waves(NamedTuple):
    """Evoked atoms, with the tables of ``ResponseAtoms``."""

    atoms: Array
    responses: Array
    maps: Array  # (channels, responses)

    @property
    def members(self) -> Array:
        """(responses, atoms)."""
        return np.asarray(self.atoms["response"] == np.arange(len(self.responses))[:, None], float)

    def shapes(self, tmin: float, sfreq: float) -> Array:
        """As the refit holds them, in a recording's own samples."""
        atoms = self.atoms
        columns = (atoms["latency"] - tmin) * sfreq, 2 * np.pi * atoms["frequency"] * atoms["sigma"]
        others = np.log(atoms["sigma"] * sfreq), atoms["phase"], atoms["amplitude"]
        return np.column_stack([*columns, *others])

    def likeness(self, other: "Waves", cohort: Cohort) -> Array:
        """(responses, the other's): the size of their cosine at the sensors."""
        grid, both = cohort.grid, []
        for own in (self, other):
            waves = sample_shapes(own.shapes(grid.tmin, grid.sfreq), np.arange(len(grid.times)))
            waves = own.members @ (waves - waves.mean(axis=1, keepdims=True))
            parts = waves, own.maps.T / cohort.scales
            both.append([part / np.linalg.norm(part, axis=1, keepdims=True) for part in parts])
        return np.asarray(np.abs(np.prod([a @ b.T for a, b in zip(*both, strict=True)], axis=0)))

    def joined(self, other: "Waves") -> "Waves":
        atoms = other.atoms.copy()
        atoms["response"] += len(self.responses)
        return Waves(
            stack_tables([self.atoms, atoms]),
            stack_tables([self.responses, other.responses]),
            np.hstack([self.maps, other.maps]),
        )

    def named(self, contrast: str) -> "Waves":
        atoms, responses = (make_table(**columns_of(own) | {"event": contrast}) for own in self[:2])
        return Waves(atoms, responses, self.maps)

    def only(self, kept: Array) -> "Waves":
        atoms = self.atoms[kept]
        owners, atoms["response"] = np.unique(atoms["response"], return_inverse=True)
        responses = self.responses[owners]
        responses["n_atoms"] = np.bincount(atoms["response"])
        return Waves(atoms, responses, self.maps[:, owners])


def _remove(known: Waves, cohort: Cohort, noise: NoiseModel, rows: Rows) -> None:
    """Regress from each subject any change in these atoms' sizes, times and widths."""
    grid = cohort.grid
    terms = sample_terms(known.shapes(grid.tmin, grid.sfreq), np.arange(len(grid.times)))
    waves = spectra_of(terms[:, [GAIN, CENTRE, LOG_SIGMA]], len(rows.used)) * rows.used
    loadings = (noise.unmixing @ known.maps)[:, known.atoms["response"]]
    templates = np.einsum("ra,aik->airk", loadings, waves).reshape(-1, rows.spectra[0].size)
    filters = templates / rows.variance(rows.weights).ravel()
    scales = 1 / np.sqrt(np.sum(filters * templates, axis=1, keepdims=True) + 1e-300)
    templates, filters = scales * templates, scales * filters
    filters = np.linalg.pinv(filters @ templates.T, 1e-6, hermitian=True) @ filters
    flat = rows.spectra.reshape(len(rows.spectra), -1)
    flat -= (flat @ filters.T.astype(np.float32)) @ templates.astype(np.float32)


def _at_the_sensors(signals: Signals, scales: Array, n_bins: int) -> tuple[NoiseModel, Rows]:
    """The channels as rows, in which a wave counts by its size."""
    labels, known = np.zeros(len(signals.data), int), (np.diag(1 / scales), np.diag(scales))
    noise, rows = fit_noise_model(signals, labels, n_bins, 1, known)
    return noise, replace(rows, is_white=True)


def find_waves(
    cohort: Cohort,
    data: Array,
    budget: Budget | None,
    n_threads: int,
    known: Waves | None = None,
    by_size: bool = False,
) -> Waves:
    """In (subjects, channels, times) data, beyond the ``known`` ones. None without a budget."""
    signals, options, labels = (
        replace(cohort.grid, data=data),
        cohort.options,
        np.zeros(len(data), int),
    )
    n_bins, sizes = options.count_bins(signals), (len(signals.times), signals.sfreq)
    noise, rows = (
        _at_the_sensors(signals, cohort.scales, n_bins)
        if by_size
        else fit_noise_model(signals, labels, n_bins, n_threads)
    )
    signs = budget.signs(len(data)) if budget else np.empty((0, len(data)))
    design = Design([""], labels, np.ones(1, bool), labels, 0.0, 1, signs)
    rng = np.random.default_rng(options.random_state)
    setting = Setting(rows, noise, design, options, *sizes, n_threads, rng, lambda: None)
    evoked = no_evoked(len(noise.unmixing))
    if budget and len(noise.unmixing):
        if known is not None and len(known.atoms):
            _remove(known, cohort, noise, rows)
        options = replace(budget.options, alpha=budget.level(len(signs)))
        setting = replace(setting, options=options, share=budget.share)
        evoked = select_evoked(setting, options.bounds(signals))
    tables = evoked_tables(signals, setting, evoked)[0]
    atoms = tables.atoms()
    firsts = np.unique(atoms["response"], return_index=True)[1]
    return Waves(atoms, tables.responses(), tables.topographies()[:, firsts])
