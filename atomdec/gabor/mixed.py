"""Overlapping atoms in many trials, as a mixed model that is fitted through a filter.

In each trial an atom has five parameters: its coefficients along and across the atom's phase, its
centre, its frequency and the logarithm of its width. Each is normal about the atom's own value. So
a trial departs from the atom only as far as its data outweigh the noise.

Times are in samples, and frequencies in radians a sample. Trials are orthonormal DCT spectra. A
slow atom needs only their first bins, and is sampled on a grid as coarse as that allows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atomdec._native import mixed as native
from atomdec.core.types import Array, Settings

ALONG, ACROSS, CENTRE, OMEGA, WIDTH = range(5)


@dataclass(frozen=True)
class Bounds:
    band: tuple[float, float]
    jitter: float | None  # samples; None is in proportion to each atom's width
    frequency_jitter: float
    width_jitter: float

    @classmethod
    def of(cls, settings: Settings, sfreq: float) -> "Bounds":
        """From the options of ``decompose``, which are in seconds and hertz."""
        low, high = (np.pi * (2 * settings[name] / sfreq) for name in ("fmin", "fmax"))
        jitter = settings["jitter"] and settings["jitter"] * sfreq
        return cls((low, high), jitter, settings["frequency_jitter"], settings["width_jitter"])


@dataclass(frozen=True)
class Model:
    """The atoms of one component."""

    means: Array  # (atoms, 5); nothing is across
    phases: Array  # (atoms,)
    spreads: Array  # (atoms, 5): the deviations between trials; 0 for what does not vary
    rides: Array  # (atoms,): whether the carrier moves with a trial's centre
    noise: Array  # (bins,): the deviation of the filtered noise, in the bins that count
    bounds: Bounds

    @cached_property
    def units(self) -> Array:
        """(atoms, 5): a change of each parameter that changes the atom about as much."""
        sigmas = np.exp(self.means[:, WIDTH])
        units = np.ones_like(self.means)
        units[:, CENTRE], units[:, OMEGA] = sigmas, 1 / sigmas
        return units


class Fit(NamedTuple):
    model: Model
    trials: Array  # (trials, atoms, 5)


def coefficients(trials: Array) -> Array:
    return np.asarray(trials[..., ALONG] + 1j * trials[..., ACROSS])


def turn(trials: Array, angles: Array) -> None:
    turned = coefficients(trials) * np.exp(1j * angles)
    trials[..., ALONG], trials[..., ACROSS] = turned.real, turned.imag


def _for_the_core(model: Model, trials: Array, gains: Array) -> tuple[Array, int, Array, Array]:
    atoms = np.empty(len(model.means), native.ATOM)
    atoms["centre"], atoms["sigma"] = model.means[:, CENTRE], model.units[:, CENTRE]
    atoms["phase"], atoms["rides"] = model.phases, model.rides
    atoms["spreads"] = model.spreads / model.units
    return atoms, len(gains), gains[: len(model.noise)] / model.noise, np.ascontiguousarray(trials)


def derivatives(model: Model, trials: Array, gains: Array) -> Array:
    """(trials, atoms, 5, bins): how the filtered spectrum changes with each parameter's unit."""
    return native.derivatives(*_for_the_core(model, trials, gains))


class Linearised(NamedTuple):
    """Each trial's least-squares problem about its present parameters, in units of the noise."""

    misfits: Array  # (trials, bins)
    weights: Array  # (trials,)
    grams: Array  # (trials, parameters, parameters)
    pulls: Array  # (trials, parameters): the right-hand side for a departure from the means
    covariances: Array  # (trials, parameters, parameters) of that departure, given the trial


def apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def linearise(model: Model, trials: Array, spectra: Array, gains: Array) -> Linearised:
    scaled = np.divide(spectra[:, : len(model.noise)], model.noise, order="C")
    at = Linearised(*native.linearise(*_for_the_core(model, trials, gains), scaled))
    departures = ((trials - model.means) / model.units).reshape(len(trials), -1)
    return at._replace(pulls=at.pulls + apply(at.grams, departures))


def population(at: Linearised) -> tuple[Array, Array]:
    """Each trial's information on the atoms' own parameters, and its pull on them."""
    absorbed = at.grams @ at.covariances
    return at.grams - absorbed @ at.grams, at.pulls - apply(absorbed, at.pulls)


def held_fixed(model: Model) -> Array:
    """An (atoms, 5) mask of the parameters that a plain Gaussian lacks."""
    fixed = np.zeros(model.means.shape, bool)
    fixed[:, ACROSS] = fixed[:, OMEGA] = model.means[:, OMEGA] == 0
    return fixed


def deviances(rivals: list[Fit], spectra: Array, gains: Array) -> list[float]:
    """-2 log of each fit's likelihood under one noise, the trials' parameters integrated out."""
    noise = max((rival.model.noise for rival in rivals), key=len)
    problems = [linearise(replace(m, noise=noise), trials, spectra, gains) for m, trials in rivals]
    weights, totals = np.min([at.weights for at in problems], axis=0), []
    for (model, trials), at in zip(rivals, problems, strict=True):
        varies = model.spreads > 0
        spreads = (model.spreads / model.units).ravel()
        departures = (trials - model.means)[:, varies] / model.spreads[varies]
        volumes = np.linalg.slogdet(np.eye(len(spreads)) + np.outer(spreads, spreads) * at.grams)[1]
        misfit = np.sum(weights @ at.misfits**2)
        totals.append(float(misfit + np.sum(departures**2) + volumes.sum()))
    return totals


def _priors(model: Model) -> Array:
    priors = np.zeros(len(model.means), native.PRIOR)
    priors["means"], priors["spreads"] = model.means, model.spreads
    priors["phase"], priors["rides"] = model.phases, model.rides
    return priors


def converge(start: Fit, spectra: Array, gains: Array, widest: Array) -> Fit:
    """The fit near a start, whose noise is not used. ``widest`` bounds the widths' logarithms."""
    priors, trials = _priors(start.model), start.trials.copy()
    priors["max_sigma"] = np.exp(widest)
    noise = native.fit(priors, gains, spectra, start.model.bounds, trials)
    model = replace(
        start.model,
        means=priors["means"],
        phases=priors["phase"],
        spreads=priors["spreads"],
        noise=noise[noise > 0],
    )
    return Fit(model, trials)


def fit_trials(model: Model, spectra: Array, gains: Array) -> Array:
    """The most probable (trials, atoms, 5) parameters. No trial's fit depends on another's."""
    noise = np.zeros(len(gains))
    noise[: len(model.noise)] = model.noise
    return native.measure(_priors(model), gains, spectra, model.bounds, noise)


def directions(trials: Array) -> Array:
    """(trials, atoms, parameters): the change of parameters that raises each atom's amplitude."""
    n_trials, n_atoms = trials.shape[:2]
    angles, atoms = np.angle(coefficients(trials)), np.arange(n_atoms)
    rays = np.zeros((n_trials, n_atoms, n_atoms, 5))
    rays[:, atoms, atoms, ALONG] = np.cos(angles)
    rays[:, atoms, atoms, ACROSS] = np.sin(angles)
    return rays.reshape(n_trials, n_atoms, -1)


def solve_grams(grams: Array, sides: Array) -> Array:
    sizes = np.einsum("kii->ki", grams)[..., None]
    return np.linalg.solve(grams + (1e-9 * sizes + 1e-300) * np.eye(grams.shape[-1]), sides)


def free_amplitudes(model: Model, trials: Array, spectra: Array, gains: Array) -> Array:
    """(trials, atoms) least-squares amplitudes at the trials' phases and shapes, with a sign.

    Shrinking these too would shrink the differences between conditions.
    """
    n_bins = len(model.noise)
    waves = directions(trials) @ derivatives(model, trials, gains).reshape(len(trials), -1, n_bins)
    sides = waves @ (spectra[:, :n_bins] / model.noise)[..., None]
    return solve_grams(waves @ waves.transpose(0, 2, 1), sides)[..., 0]
