"""Induced and steady atoms in seconds, hertz and the recording's units."""

from typing import Any, NamedTuple

import numpy as np

from atomdec.core.channels import channel_labels
from atomdec.core.peaks import TIE, peak_rows
from atomdec.core.signals import Signals
from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.methods.responses.conditions import permutation_test
from atomdec.methods.responses.power.atom import PowerAtom
from atomdec.methods.responses.setting import N_FOLDS, Setting
from atomdec.stats.permutation import with_share

# If the other events have less than this share of a change, its strongest event is reported.
_HIDDEN = 0.5

# The span that best fits a Gaussian envelope's power is this many of its deviations long.
_SPAN_IN_SIGMAS = 2.0


class Ratio(NamedTuple):
    """The log of the active power over the reference."""

    log: float
    error: float
    reference: float


def power_ratio(atom_active: Array, reference: Array, weights: Array, blocks: Array) -> Ratio:
    """A ratio of means, which a short span does not bias. ``blocks`` vary independently."""
    means = [weights @ own / (weights.sum() + 1e-300) + 1e-30 for own in (atom_active, reference)]
    influence = weights * (atom_active / means[0] - reference / means[1]) / (weights.sum() + 1e-300)
    n_blocks = np.count_nonzero(np.add.reduceat(weights, blocks))
    variance = np.sum(np.add.reduceat(influence, blocks) ** 2)
    error = np.sqrt(variance * n_blocks / (n_blocks - 1)) if n_blocks > 1 else np.nan
    return Ratio(float(np.log(means[0] / means[1])), float(error), float(means[1]))


def compare_conditions(setting: Setting, atoms: list[PowerAtom]) -> Array:
    """Each atom's family-wise p-value for a difference between the conditions."""
    if not (atoms and setting.design.has_contrasts):
        return np.full(len(atoms), np.nan)
    values, weights = [], setting.weights
    for atom in atoms:
        floor = 0.1 * np.median(atom.reference) + 1e-30
        active, reference = np.log(atom.active + floor), np.log(atom.reference + floor)
        # A trial's own reference counts as far as it foretells the power, whatever the condition.
        covariance = np.cov(active, reference, aweights=weights)
        values.append(
            active - np.clip(covariance[0, 1] / (covariance[1, 1] + 1e-30), 0, 1) * reference
        )
    labels, count = setting.design.labels, setting.options.n_permutations
    squares, p_values = permutation_test(np.transpose(values), weights, labels, count, setting.rng)
    # An atom that one condition gave was chosen with the labels, so it must pass that search too.
    searched = [
        atom.search_p_value(np.sqrt(square)) if atom.search_p_value else 0
        for atom, square in zip(atoms, squares, strict=True)
    ]
    return np.asarray(np.maximum(with_share(p_values, setting.share), searched))


class PowerRow:
    """One atom's part in each of the result's tables."""

    def __init__(
        self, atom: PowerAtom, setting: Setting, trials: Signals, difference: float
    ) -> None:
        self.atom, self._setting, self._trials, self._difference = atom, setting, trials, difference
        noise, design = setting.noise, setting.design
        own = noise.mixing @ atom.patterns[0]
        self._peak = int(peak_rows((own / noise.scales)[:, None], TIE)[0])
        self._height = own[self._peak]
        self.topography, self.filter = (
            own / self._height,
            self._height * atom.filter.whole @ noise.unmixing,
        )

        self._members = design.events == np.arange(len(design.names))[:, None]
        self._by_event = [self._ratio(members) for members in self._members]
        self.event, self._shown = "", np.ones(len(design.events), bool)
        if difference <= setting.options.alpha:
            logs = np.array([ratio.log for ratio in self._by_event]) * design.is_condition
            strongest = int(np.argmax(logs if atom.kind == "steady" else np.abs(logs)))
            rest = self._ratio(~self._members[strongest]).log
            if rest * logs[strongest] < _HIDDEN * logs[strongest] ** 2:
                self.event, self._shown = design.names[strongest], self._members[strongest]
        self.ratio = self._ratio(self._shown)

    def _ratio(self, members: Array) -> Ratio:
        atom = self.atom
        return power_ratio(
            atom.active, atom.reference, atom.weights * members, self._setting.design.blocks
        )

    @property
    def power_unit(self) -> float:
        """The reference power at the atom's channel."""
        return float(self._height**2 * self.ratio.reference)

    def _seconds(self, samples: Any) -> Any:
        return self._trials.tmin + np.divide(samples, self._trials.sfreq)

    def _hertz(self, omega: Any) -> Any:
        return np.multiply(omega, self._trials.sfreq / (2 * np.pi))

    def _amplitude(self, ratio: Ratio, log: float | None = None) -> float:
        """Of the sinusoid whose power a steady atom adds to the noise."""
        excess = max(np.expm1(ratio.log if log is None else log), 0) * ratio.reference
        return abs(self._height) * np.sqrt(2 * excess) if self.atom.kind == "steady" else np.nan

    def _locked(self, members: Array, order: int = 0) -> tuple[complex, float]:
        """A line's mean coefficient, and its phase coherence."""
        if self.atom.kind != "steady":
            return complex(np.nan), np.nan
        own, weights = (
            self._height * self.atom.harmonics[order].coefficients,
            self.atom.weights * members,
        )
        weights = weights / (weights.sum() + 1e-300)
        return complex(weights @ own), float(np.abs(weights @ np.exp(1j * np.angle(own))))

    def _reliability(self) -> float:
        """That of the map, by the jackknife over the folds, times that of the change."""
        sizes, (whole, *held_out) = self._setting.noise.sizes, self.atom.patterns
        noise = (N_FOLDS - 1) * sizes @ np.var(held_out, axis=0) / (sizes @ whole**2)
        of_change = 1 - self.ratio.error**2 / (self.ratio.log**2 + 1e-30)
        return float(np.clip(1 - noise, 0, 1) * np.clip(of_change, 0, 1))

    def _shape(self) -> dict[str, Any]:
        atom = self.atom
        return {
            "latency": self._seconds(atom.latency),
            "frequency": self._hertz(atom.omega),
            "sigma": np.ptp(atom.span) / _SPAN_IN_SIGMAS / self._trials.sfreq,
        }

    def atoms(self) -> Array:
        from scipy.special import stdtrit

        atom, ratio, (mean, coherence) = self.atom, self.ratio, self._locked(self._shown)
        n_blocks = np.count_nonzero(np.add.reduceat(self._shown, self._setting.design.blocks))
        logs = ratio.log + stdtrit(n_blocks - 1, 0.975) * ratio.error * np.r_[-1, 1]
        ends = zip(("low", "high"), logs, strict=True)
        return make_table(
            kind=[atom.kind],
            channel=channel_labels(self._trials.ch_names, len(self.topography))[self._peak],
            event=self.event,
            **self._shape(),
            **dict(zip(("onset", "offset"), self._seconds(atom.span), strict=True)),
            **dict(zip(("fmin", "fmax"), self._hertz(atom.band), strict=True)),
            phase=np.angle(mean),
            amplitude=self._amplitude(ratio),
            **{f"amplitude_{end}": self._amplitude(ratio, log) for end, log in ends},
            change=np.expm1(ratio.log),
            change_low=np.expm1(logs[0]),
            change_high=np.expm1(logs[1]),
            coherence=coherence,
            broadband=atom.is_broadband,
            reliability=self._reliability(),
            p_value=atom.p_value,
        )

    def trials(self) -> Array:
        """Against the mean reference of the trial's event: its own would be far noisier."""
        atom, is_steady = self.atom, self.atom.kind == "steady"
        reference = np.array([ratio.reference for ratio in self._by_event])[
            self._setting.design.events
        ]
        height = abs(self._height) if is_steady else np.nan
        return make_table(
            amplitude=height * np.sqrt(2 * atom.active[None]),
            amplitude_se=height * np.sqrt(atom.reference),
            change=atom.active / reference - 1,
            change_se=atom.errors / reference,
        )

    def denoised(self) -> Array:
        """A line's phase-locked part is its event's mean, shrunk by that mean's error."""
        locked = np.zeros(len(self._members), complex)
        for event, members in enumerate(self._members if self.atom.kind == "steady" else ()):
            mean, ratio = self._locked(members)[0], self._by_event[event]
            total = 2 * self._height**2 * ratio.reference * np.exp(ratio.log)
            error = max(total - abs(mean) ** 2, 0) / max(members.sum() - 1, 1)
            locked[event] = mean * max(1 - error / (abs(mean) ** 2 + 1e-300), 0)
        own = locked[self._setting.design.events][None]
        return make_table(**self._shape(), amplitude=np.abs(own), phase=np.angle(own))

    def conditions(self) -> Array:
        logs, errors, _ = np.array(self._by_event).T
        return make_table(
            event=np.array([self._setting.design.names]),
            n_trials=self._members.sum(axis=1),
            amplitude=list(map(self._amplitude, self._by_event)),
            change=np.expm1(logs),
            change_se=np.exp(logs) * errors,
            coherence=[self._locked(members)[1] for members in self._members],
            p_value=self._difference,
        )

    def harmonics(self) -> Array:
        atom, blocks = self.atom, self._setting.design.blocks
        ratios = [
            power_ratio(
                np.abs(own.coefficients) ** 2 / 2, own.reference, atom.weights * self._shown, blocks
            )
            for own in atom.harmonics
        ]
        orders = np.array([own.order for own in atom.harmonics], float)
        return make_table(
            order=orders,
            frequency=orders * self._hertz(atom.omega),
            amplitude=np.array(list(map(self._amplitude, ratios)), float),
            change=np.expm1([ratio.log for ratio in ratios]),
            coherence=np.array(
                [self._locked(self._shown, n)[1] for n in range(len(orders))], float
            ),
        )

    def picture(self) -> Array:
        return np.asarray(
            self.atom.picture * (self._height**2 if self.atom.kind == "steady" else 1)
        )
