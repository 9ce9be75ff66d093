"""Known atoms measured in trials, and mixed models as tables in seconds and hertz."""

import math
from typing import NamedTuple

import numpy as np

from atomdec.core.filters import filtered
from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.gabor import mixed
from atomdec.gabor.atom import Shape, dual, sample_pair, waveforms
from atomdec.gabor.mixed import ACROSS, ALONG, CENTRE, OMEGA, WIDTH, Bounds, Model

_SPREADS = ("along_sd", "across_sd", "latency_sd", "frequency_sd", "log_sigma_sd")


class Frame(NamedTuple):
    """The trials' time axis, and the whitening filter on the DCT's bins."""

    times: Array
    sfreq: float
    gains: Array

    def shape(self, atom: Array) -> Shape:
        return Shape.of(atom, self.times[0], self.sfreq)

    def shape_columns(self, values: Array) -> dict[str, Array]:
        return {
            "latency": self.times[0] + values[..., CENTRE] / self.sfreq,
            "frequency": values[..., OMEGA] / np.pi * self.sfreq / 2,
            "sigma": np.exp(values[..., WIDTH]) / self.sfreq,
        }

    @property
    def units(self) -> Array:
        """Of a mixed model's parameters, in seconds and hertz."""
        return np.array([1, 1, 1 / self.sfreq, self.sfreq / (2 * np.pi), 1])

    def waves(self, trials: Array) -> Array:
        """Refitted (atoms, trials) as they are after the filter, (trials, times)."""
        return filtered(waveforms(trials, self.times), self.gains)


def spectra_of(course: Array) -> Array:
    import scipy.fft

    return np.asarray(scipy.fft.dct(course.astype(float), norm="ortho", overwrite_x=True))


def measure_refitted(model: Model, spectra: Array, frame: Frame) -> tuple[Array, Array]:
    """The (atoms, trials) table, and the (trials, atoms, 5) parameters behind it."""
    values = mixed.fit_trials(model, spectra, frame.gains)
    amplitudes = mixed.free_amplitudes(model, values, spectra, frame.gains)
    lags = (values[..., CENTRE] - model.means[:, CENTRE]) * ~model.rides
    phases = model.phases + np.angle(mixed.coefficients(values)) + values[..., OMEGA] * lags
    phases = np.angle(np.exp(1j * (phases + np.pi * (amplitudes < 0))))
    table = make_table(**frame.shape_columns(values), amplitude=np.abs(amplitudes), phase=phases)
    return np.ascontiguousarray(table.T), values


def measure_as_found(atoms: Array, residual: Array, frame: Frame, jitter: float) -> Array:
    """The (atoms, trials) table that the pursuit gives on its grid. Subtracts from ``residual``."""
    n_trials, n_times = residual.shape
    table = make_table(
        **{name: atoms[name][:, None] for name in ("latency", "frequency", "sigma")},
        amplitude=np.zeros(n_trials),
        phase=0.0,
    )
    reach = math.floor(jitter * frame.sfreq + 1e-9)
    trials = np.arange(n_trials)
    for atom, fits in zip(atoms, table, strict=True):
        shape = frame.shape(atom)
        shifts = np.array(sorted(range(-reach, reach + 1), key=abs))
        is_inside = np.abs(shape.centre + shifts - (n_times - 1) / 2) < n_times / 2
        shifts = shifts[is_inside | (shifts == 0)]
        moved = (shape._replace(centre=shape.centre + shift) for shift in shifts)
        pairs = np.array([sample_pair(each, n_times) for each in moved])
        values = residual @ dual(pairs)
        best = np.argmax(np.sum(values * (residual @ pairs.transpose(0, 2, 1)), axis=-1), axis=0)
        chosen = values[best, trials]
        residual -= np.einsum("kp,kpt->kt", chosen, pairs[best])
        fits["latency"] += shifts[best] / frame.sfreq
        fits["amplitude"] = np.hypot(*chosen.T)
        fits["phase"] = np.arctan2(*chosen.T[::-1])
    return table


def prior_table(model: Model | None, n_atoms: int, frame: Frame, scale: float) -> Array:
    """A row for each of a component's atoms, the refitted ones first. ``scale`` is of its size."""
    table = make_table(
        step=np.arange(n_atoms),
        refitted=False,
        rides=False,
        mean=0.0,
        phase=0.0,
        **dict.fromkeys(_SPREADS, 0.0),
    )
    if model is not None:
        rows = table[: len(model.means)]
        rows["refitted"], rows["rides"], rows["phase"] = True, model.rides, model.phases
        rows["mean"] = scale * model.means[:, ALONG]
        spreads = model.spreads * frame.units
        spreads[:, [ALONG, ACROSS]] *= scale
        for name, column in zip(_SPREADS, spreads.T, strict=True):
            rows[name] = column
    return table


def stored_model(atoms: Array, priors: Array, noise: Array, frame: Frame, bounds: Bounds) -> Model:
    """The inverse of ``prior_table``, for a component's refitted rows."""
    centres, omegas, sigmas = np.transpose([frame.shape(atom) for atom in atoms])
    means = np.column_stack([priors["mean"], 0 * centres, centres, omegas, np.log(sigmas)])
    spreads = np.column_stack([priors[name] for name in _SPREADS]) / frame.units
    return Model(means, priors["phase"], spreads, priors["rides"], noise[noise > 0], bounds)
