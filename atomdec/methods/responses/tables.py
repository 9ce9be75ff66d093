"""The evoked atoms in seconds, hertz and the recording's units."""

from typing import NamedTuple

import numpy as np

from atomdec.core.channels import channel_labels
from atomdec.core.peaks import TIE, peak_rows
from atomdec.core.signals import Signals
from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.evoked import Evoked
from atomdec.methods.responses.noise import NoiseModel
from atomdec.methods.responses.peaks import find_peak
from atomdec.methods.responses.shapes import (
    CENTRE,
    GAIN,
    LOG_SIGMA,
    PHASE,
    XI,
    sharpened,
)
from atomdec.methods.responses.single_trials import SingleTrials
from atomdec.methods.responses.uncertainty import Moves, Uncertainty

# If the mean of all trials has less than this share of a response, its strongest event is reported.
_HIDDEN = 0.5

# The columns that only the other kinds fill.
_OF_POWER = ("onset", "offset", "fmin", "fmax", "change", "change_low", "change_high", "coherence")


class Estimate(NamedTuple):
    value: Array
    error: Array


def _root_sum(moves: Array) -> Array:
    return np.asarray(np.sqrt(np.sum(moves**2, axis=0)))


class Tables:
    """Responses are numbered, and atoms ordered, with the clearest first."""

    def __init__(
        self,
        trials: Signals,
        design: Design,
        noise: NoiseModel,
        evoked: Evoked,
        order: Array,
        single: SingleTrials,
        uncertainty: Uncertainty,
    ) -> None:
        from scipy.special import stdtrit

        self._signals, self._design, self._single = trials, design, single
        self._evoked, self._uncertainty, self._model = evoked, uncertainty, evoked.model
        model, n_blocks = evoked.model, uncertainty.n_blocks
        self._reach = stdtrit(n_blocks - 1, 0.975) if n_blocks > 1 else np.nan
        self.order = order
        self._owners = model.responses[self.order]
        self.response_order = np.array(list(dict.fromkeys(self._owners.tolist())), int)

        maps = noise.mixing @ model.loadings[:, model.maps]
        self._peaks = peak_rows(maps / noise.scales[:, None], TIE)
        self._heights = maps[self._peaks, np.arange(len(model.maps))]
        self._maps = maps / self._heights
        self._peak_rows = noise.mixing[self._peaks] / self._heights[:, None]

        self._by_event = self._mean_gains(design.events)
        strongest = np.argmax(np.abs(self._by_event.value) * design.is_condition, axis=1)
        rows = np.arange(len(model.maps))
        overall = self._mean_gains(0 * design.events).value[:, 0]
        largest, errors = (part[rows, strongest] for part in self._by_event)
        is_hidden = np.abs(overall) < _HIDDEN * np.abs(largest)
        self.levels = np.where(is_hidden, largest, overall)
        self._reference = np.where(is_hidden, np.array(design.names)[strongest], "")
        # The maps' errors are those of all conditions together. One condition's adds its own part.
        shares = np.bincount(design.events)[strongest] / len(design.events)
        own = np.sqrt(np.maximum(1 - shares * largest**2, 0)) * errors / np.abs(largest)
        self._level_errors = np.where(is_hidden, own, 0)

        jitters = single.jitters[model.responses]
        self._sharp = sharpened(model.shapes, jitters)
        turns = np.round(model.shapes[:, PHASE] / np.pi)
        self._phases = model.shapes[:, PHASE] - np.pi * turns
        self._signed_heights = (1 - 2 * (turns % 2)) * self._heights[model.responses]
        #: Each atom's amplitude at a gain of 1.
        self._units = self._signed_heights * self._sharp[:, GAIN]

    def _mean_gains(self, groups: Array) -> Estimate:
        """(responses, groups), with loud trials counting less."""
        members = np.eye(groups.max() + 1)[groups]
        weights, gains = self._single.weights, self._single.gains
        totals, counts = weights @ members, members.sum(axis=0)
        means = (weights * gains) @ members / totals
        scatter = (weights * (gains - means[:, groups])) ** 2 @ members
        n_free = np.where(counts > 1, counts - 1, np.nan)
        return Estimate(means, np.sqrt(scatter * counts / n_free) / totals)

    def _height_changes(self, moves: Moves) -> Array:
        """(n, responses): of each map at its peak channel, as shares."""
        loadings = moves.loadings[..., self._model.maps]
        return np.asarray(np.einsum("rc,ncr->nr", self._peak_rows, loadings))

    def _seconds(self, samples: Array | float) -> Array:
        return np.asarray(self._signals.tmin + samples / self._signals.sfreq)

    def _with_interval(
        self, name: str, estimate: Estimate, least: float = -np.inf, most: float = np.inf
    ) -> dict[str, Array]:
        value, half = estimate.value, self._reach * estimate.error
        low, high = np.clip([value - half, value + half], least, most)
        return {name: value, f"{name}_low": low, f"{name}_high": high}

    def _peak_columns(self, groups: list[Array]) -> dict[str, Array]:
        """Of the mean wave of each group of one response's atoms."""
        model, times = self._model, self._signals.times
        uncertainty = self._uncertainty
        growth = self._height_changes(uncertainty.correction)[0]
        found = np.empty((4, len(groups)))
        for column, atoms in zip(found.T, groups, strict=True):
            own = model.responses[atoms[0]]
            is_whole = len(atoms) == np.sum(model.responses == own)
            errors = uncertainty.free_errors if is_whole else uncertainty.errors
            correction = is_whole * uncertainty.correction.terms[0, atoms]
            correction[:, GAIN] += is_whole * growth[own] * model.shapes[atoms, GAIN]
            peak = find_peak(model.shapes[atoms], correction, errors.terms[:, atoms], len(times))
            shares = peak.value_errors / peak.value + self._height_changes(errors)[:, own]
            value = peak.value * self._heights[own] * self.levels[own]
            column[:2] = self._seconds(peak.time), _root_sum(peak.time_errors) / self._signals.sfreq
            column[2:] = value, abs(value) * np.hypot(_root_sum(shares), self._level_errors[own])
        return {
            **self._with_interval("peak_latency", Estimate(*found[:2]), times[0], times[-1]),
            **self._with_interval("peak_amplitude", Estimate(*found[2:])),
        }

    def _shared_columns(self, owners: Array) -> dict[str, Array]:
        labels = channel_labels(self._signals.ch_names, len(self._maps))
        return {
            "kind": np.full(len(owners), "evoked", "U7"),
            "channel": labels[self._peaks[owners]],
            "event": self._reference[owners],
        }

    def _quality_columns(self, owners: Array) -> dict[str, Array]:
        reliability = self._uncertainty.reliability[self._model.maps[owners]]
        return {
            "jitter": self._single.jitters[owners] / self._signals.sfreq,
            "reliability": reliability + 0 * self._reach,
        }

    def _shape_columns(self, shapes: Array) -> dict[str, Array]:
        sigma = np.exp(shapes[..., LOG_SIGMA]) / self._signals.sfreq
        return {"frequency": shapes[..., XI] / (2 * np.pi * sigma), "sigma": sigma}

    def atoms(self) -> Array:
        order, owners, times = self.order, self._owners, self._signals.times
        shapes, moves = self._model.shapes[order], self._uncertainty.errors.terms[:, order]
        frequency, sigma = self._shape_columns(self._sharp[order]).values()
        amplitude = self._units[order] * self.levels[owners]
        latency_error = _root_sum(moves[..., CENTRE]) / self._signals.sfreq
        frequency_error = frequency * _root_sum(
            moves[..., XI] / shapes[:, XI] - moves[..., LOG_SIGMA]
        )
        heights = self._height_changes(self._uncertainty.errors)[:, owners]
        relative = _root_sum(moves[..., GAIN] / shapes[:, GAIN] + heights)
        amplitude_error = np.abs(amplitude) * np.hypot(relative, self._level_errors[owners])
        latency = Estimate(self._seconds(shapes[:, CENTRE]), latency_error)
        return make_table(
            response=np.argsort(self.response_order)[owners],
            **self._shared_columns(owners),
            **self._with_interval("latency", latency, times[0], times[-1]),
            **self._with_interval("frequency", Estimate(frequency, frequency_error), 0),
            sigma=sigma,
            phase=self._phases[order],
            **self._with_interval("amplitude", Estimate(amplitude, amplitude_error)),
            **self._peak_columns(list(order[:, None])),
            **dict.fromkeys(_OF_POWER, np.nan),
            broadband=False,
            **self._quality_columns(owners),
            p_value=self._evoked.p_values[order],
        )

    def responses(self) -> Array:
        owners = self.response_order
        groups = [np.flatnonzero(self._model.responses == own) for own in owners]
        return make_table(
            n_atoms=np.array(list(map(len, groups)), int),
            **self._shared_columns(owners),
            **self._peak_columns(groups),
            change=np.nan,
            **self._quality_columns(owners),
            p_value=np.array([self._evoked.p_values[atoms].min() for atoms in groups], float),
        )

    def topographies(self) -> Array:
        return np.asarray(self._maps[:, self._owners])

    def units(self) -> Array:
        return np.asarray(self._units[self.order])

    def images(self) -> Array:
        order = self.response_order
        images = self._single.images[order].astype(np.float32, copy=False)
        images *= self._heights[order, None, None]
        return np.asarray(images)

    def trials(self) -> Array:
        single, owners, sfreq = self._single, self._owners, self._signals.sfreq
        units, centres = self._units[self.order, None], self._model.shapes[self.order, CENTRE, None]
        return make_table(
            amplitude=units * single.gains[owners],
            amplitude_se=np.abs(units) * single.gain_errors[owners],
            latency=self._seconds(centres + single.shifts[owners]),
            latency_se=single.shift_errors[owners] / sfreq,
            change=np.nan,
            change_se=np.nan,
        )

    def denoised(self) -> Array:
        """Posterior means, moved so that each condition's mean is the model's.

        An atom keeps the part of the jitter that the shifts leave out, so that the mean of the
        trials is the wave that was fitted.
        """
        single, owners, labels = self._single, self._owners, self._design.labels
        members = np.eye(labels.max() + 1)[labels]
        plain = single.denoised_gains @ members / members.sum(axis=0)
        gains = (
            single.denoised_gains + (self._model.patterns.reshape(plain.shape) - plain)[:, labels]
        )
        energy = gains**2 / np.sum(gains**2, axis=1, keepdims=True)
        shifts = single.shifts - np.sum(energy * single.shifts, axis=1, keepdims=True)
        spreads = np.sqrt(np.sum(energy * shifts**2, axis=1))
        shapes = sharpened(self._model.shapes[self.order], spreads[owners])[:, None]
        return make_table(
            latency=self._seconds(shapes[..., CENTRE] + shifts[owners]),
            **self._shape_columns(shapes),
            amplitude=self._signed_heights[self.order, None] * shapes[..., GAIN] * gains[owners],
            phase=self._phases[self.order, None],
        )

    def conditions(self, atoms: Array) -> Array:
        """(atoms, events)."""
        design, owners = self._design, self._owners
        units, (gains, errors) = self._units[self.order, None], self._by_event
        differences = [
            self._evoked.differences[self._model.responses == own].min() for own in owners
        ]
        shifts = self._single.event_shifts[owners] / self._signals.sfreq
        return make_table(
            atom=np.arange(len(owners))[:, None],
            event=np.array(design.names),
            n_trials=np.bincount(design.events),
            amplitude=units * gains[owners],
            amplitude_se=np.abs(units) * errors[owners],
            latency=atoms["latency"][:, None] + shifts,
            peak_amplitude=(atoms["peak_amplitude"] / self.levels[owners])[:, None] * gains[owners],
            **dict.fromkeys(("change", "change_se", "coherence"), np.nan),
            p_value=np.array(differences, float)[:, None],
        )
