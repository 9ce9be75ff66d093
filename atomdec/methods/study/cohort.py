"""The subjects' means on common channels and times."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atomdec.core.channels import unit_scales
from atomdec.core.electrodes import label_key
from atomdec.core.sensors import Sensors
from atomdec.core.signals import Signals
from atomdec.core.types import Array
from atomdec.methods.responses.options import Options
from atomdec.methods.study.reduction import Reduction
from atomdec.methods.study.subject import own_options
from atomdec.stats.repeats import first_copies

# A subject this many times larger or smaller than the median is in another unit.
_UNIT_RATIO = 100.0

# Of the channels' mean variance, in the regression that fills in a channel which a subject lacks.
_RIDGE = 0.01

_LEAST_TIMES = 16


@dataclass(frozen=True)
class Cohort:
    names: list[str]
    reductions: list[Reduction]
    channels: Array  # (subjects, channels): each one's row in that subject's data, or -1
    events: list[str]
    shares: Array  # (subjects, events): of each subject's weight; 0 for an event that it lacks
    means: Array  # (subjects, events, channels, times); channels that a subject lacks are filled in
    grid: Signals  # the common channels and times
    sensors: Sensors
    scales: Array  # (channels,): the typical level of the channels that share each one's unit
    covariance: Array  # (channels, channels): of the subjects' means, in those scales
    options: Options
    excluded: list[str]

    @property
    def pooled(self) -> Array:
        """(subjects, channels, times): the mean of all of each subject's trials.

        With these weights, its noise is independent of any difference between the conditions.
        """
        return np.asarray(np.einsum("sj,sjct->sct", self.shares.astype(np.float32), self.means))

    def contrasts(self) -> dict[str, Array]:
        """(subjects, events) weights that set an event against the others; 0 where it cannot be."""
        has, found = self.shares > 0, {}
        compared = np.flatnonzero(np.sum(has & (has.sum(axis=1) > 1)[:, None], axis=0) > 1)
        for event in compared[: 1 if len(compared) == 2 else None]:
            others = has * np.isin(np.arange(len(self.events)), compared[compared != event])
            weights = -(others / np.maximum(others.sum(axis=1, keepdims=True), 1))
            weights[:, event] = 1
            weights *= (has[:, event] & others.any(axis=1))[:, None]
            other = self.events[compared[1]] if len(compared) == 2 else "the others"
            if np.count_nonzero(weights[:, event]) > 1:
                found[f"{self.events[event]} − {other}"] = weights
        return found

    def on_common_axes(self, subject: int, values: Array) -> Array:
        """A subject's (own events, own channels, ...) values, with 0 for what it lacks."""
        rows, own = self.channels[subject], self.reductions[subject].events
        placed = np.zeros((len(self.events), len(rows), *values.shape[2:]), values.dtype)
        placed[np.ix_(list(map(self.events.index, own)), rows >= 0)] = values[:, rows[rows >= 0]]
        return placed


def _keys(reduction: Reduction) -> list[str]:
    """What matches a channel between subjects. Unnamed ones match only in arrays of one size."""
    names, count = reduction.sensors.ch_names, reduction.means.shape[1]
    keys = list(map(label_key, names)) or [f"{row} of {count}" for row in range(count)]
    return list(names) if len(set(keys)) < count else keys


def _match_channels(reductions: list[Reduction]) -> tuple[Array, list[str]]:
    """The rows of the channels that at least half of the subjects have, and notes on the rest."""
    rows, names = [], dict[str, str]()
    for own in reductions:
        keys, is_live = _keys(own), _levels(own) > 0
        rows.append({key: row for row, key in enumerate(keys) if is_live[row]})
        names = dict(zip(keys, own.sensors.ch_names, strict=False)) | names
    counts = Counter(key for own in sorted(rows, key=len, reverse=True) for key in own)
    kept = [key for key, count in counts.items() if count >= max(2, len(rows) / 2)]
    if not kept:
        raise ValueError(
            "no channel is in half of the subjects: give the same channel the same name in each"
        )
    notes = [
        f"{names[key]}: in only {counts[key]} of {len(rows)} subjects"
        for key in counts
        if key in names and key not in kept
    ]
    return np.array([[own.get(key, -1) for key in kept] for own in rows]), notes


def _levels(reduction: Reduction) -> Array:
    """(channels,): the size of the mean wave."""
    return np.asarray(
        np.sqrt(np.mean(np.sum(reduction.means.astype(float) ** 2, 2), 0) / len(reduction.times))
    )


def misfits(reductions: dict[str, Reduction]) -> dict[str, str]:
    """The subjects that cannot stand beside the others, each with the reason."""
    names, owns = list(reductions), list(reductions.values())
    rows, found = _match_channels(owns)[0], {}
    logs = np.array([np.log(_levels(own)[r] + 1e-300) for own, r in zip(owns, rows, strict=True)])
    logs[rows < 0] = np.nan
    logs -= np.nanmedian(logs, axis=0)
    start, stop = (np.median([own.times[end] for own in owns]) for end in (0, -1))
    firsts = first_copies(np.array([np.resize(own.means[0].sum(0), (1, 64)) for own in owns]))
    for place, (name, own) in enumerate(reductions.items()):
        n_common = np.count_nonzero(rows[place] >= 0)
        if 2 * n_common < rows.shape[1]:
            found[name] = f"it has only {n_common} of the study's {rows.shape[1]} channels"
        elif abs(log := np.nanmedian(logs[place])) > math.log(_UNIT_RATIO):
            found[name] = f"its data are {math.exp(log):.2g} times the others': check their unit"
        elif min(own.times[-1], stop) - max(own.times[0], start) < (stop - start) / 2:
            found[name] = (
                f"its trials span {own.times[0]:g} to {own.times[-1]:g} s, and the others' "
                f"{start:g} to {stop:g} s"
            )
        elif firsts[place] != place and np.array_equal(own.means, owns[firsts[place]].means):
            found[name] = f"its data are a copy of those of {names[firsts[place]]}"
    return found


def _common_sensors(reductions: list[Reduction], channels: Array) -> Sensors:
    """Each channel as the first subject that has it describes it."""
    owners = [
        (reductions[first].sensors, channels[first, column])
        for column, first in enumerate((channels >= 0).argmax(axis=0))
    ]
    positions = np.array(
        [own.positions[row] if own.positions.size else np.full(3, np.nan) for own, row in owners]
    )
    has_types = all(own.ch_types for own, _ in owners)
    return Sensors(
        tuple(own.ch_names[row] for own, row in owners if own.ch_names),
        tuple(own.ch_types[row] for own, row in owners if has_types),
        positions if np.isfinite(positions).any() else np.empty((0, 3)),
        np.empty((0, 0)),
        all(own.sensors.average_reference for own in reductions),
        reductions[0].sensors.compensation,
    )


def _common_times(reductions: list[Reduction]) -> tuple[Array, float]:
    """The slowest subject's samples, in the span that all have."""
    slowest = min(reductions, key=lambda own: own.sfreq)
    start, stop = max(own.times[0] for own in reductions), min(own.times[-1] for own in reductions)
    slack = 0.5 / max(own.sfreq for own in reductions)
    times = slowest.times[(slowest.times > start - slack) & (slowest.times < stop + slack)]
    if len(times) < _LEAST_TIMES:
        raise ValueError(
            f"the subjects' trials share only {len(times)} samples: cut them to one window"
        )
    return times, slowest.sfreq


def _sampled(own: Reduction, times: Array, fmax: float) -> Array:
    """The sum of the DCT's cosines below ``fmax``, at any times."""
    n_times = len(own.times)
    n_bins = min(own.means.shape[-1], 1 + int(2 * fmax * n_times / own.sfreq + 1e-9))
    angles = np.pi / n_times * np.outer(np.arange(n_bins), (times - own.times[0]) * own.sfreq + 0.5)
    waves = own.means[..., :n_bins] @ (math.sqrt(2 / n_times) * np.cos(angles))
    return np.asarray(waves - waves.mean(axis=-1, keepdims=True), np.float32)


def _covariance(cohort: Cohort) -> Array:
    """Each pair's over the subjects that have both. A subject's sign and size do not count."""
    pooled, has = cohort.pooled / cohort.scales[:, None], (cohort.channels >= 0).astype(float)
    total = np.zeros((pooled.shape[1],) * 2)
    for waves, own in zip(pooled, has, strict=True):
        total += waves @ waves.T * own.sum() / (np.sum(waves**2) + 1e-300)
    variances, axes = np.linalg.eigh(total / np.maximum(has.T @ has, 1))
    return np.asarray(axes * np.maximum(variances, 0) @ axes.T)


def _fill_in(cohort: Cohort) -> None:
    covariance, scales = cohort.covariance, cohort.scales[:, None]
    for means, has in zip(cohort.means, cohort.channels >= 0, strict=True):
        if not has.all():
            known = covariance[has][:, has] + _RIDGE * np.eye(has.sum())
            weights = np.linalg.solve(known, covariance[has][:, ~has]).T
            means[:, ~has] = scales[~has] * (weights @ (means[:, has] / scales[has]))


def gather(by_name: dict[str, Reduction], asked: dict[str, Any], order: list[str]) -> Cohort:
    """The events that ``order`` names come first."""
    reductions = list(by_name.values())
    channels, excluded = _match_channels(reductions)
    sensors, (times, sfreq) = _common_sensors(reductions, channels), _common_times(reductions)
    events = list(dict.fromkeys(event for own in reductions for event in own.events))
    events.sort(key=lambda event: order.index(event) if event in order else len(order))
    grid = Signals(
        np.zeros((1, channels.shape[1], len(times)), np.float32),
        sfreq,
        tmin=float(times[0]),
        ch_names=sensors.ch_names,
        ch_types=sensors.ch_types,
    )
    shares = np.zeros((len(reductions), len(events)))
    means = np.empty((*shares.shape, *grid.data.shape[1:]), np.float32)
    options, unknown = own_options(grid, asked), np.empty(0)
    parts = list(by_name), reductions, channels, events, shares, means, grid, sensors
    cohort = Cohort(*parts, unknown, unknown, options, excluded)
    for subject, own in enumerate(reductions):
        shares[subject, list(map(events.index, own.events))] = own.shares
        means[subject] = cohort.on_common_axes(subject, _sampled(own, times, options.fmax))
    spreads = np.where(channels >= 0, cohort.pooled.std(axis=-1, dtype=float), np.nan)
    cohort = replace(cohort, scales=unit_scales(np.nanmedian(spreads, axis=0), sensors.ch_types))
    cohort = replace(cohort, covariance=_covariance(cohort))
    _fill_in(cohort)
    return cohort
