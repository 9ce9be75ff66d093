"""The shared rises and falls of power: boxes of time and frequency, tested at every channel."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.power.plane import Box, Boxes, fit_box, region_of
from atomdec.methods.responses.power.wavelets import RATIO
from atomdec.methods.study.budget import Budget
from atomdec.methods.study.changes import Change, FlipTest, channel_weights, interpolation
from atomdec.methods.study.cohort import Cohort

# A change with less than this share of the depth of one that it touches is that one's flank.
_SHALLOW = 0.55


class Planes(NamedTuple):
    """The cells of the subjects that have any, on common bands and slots."""

    subjects: Array
    freqs: Array
    sigmas: Array
    boxes: Boxes
    changes: Array  # (subjects, events, channels, bands, slots)
    allowance: Array  # (channels, bands, slots), summed over the subjects

    @property
    def times(self) -> Array:
        return np.asarray((self.boxes.edges[1:] + self.boxes.edges[:-1]) / 2)


class _Found(NamedTuple):
    change: Change
    region: Box
    log: float  # at its channels


def gather_planes(cohort: Cohort) -> Planes | None:
    """None unless two subjects have trials with a baseline."""
    cells = {n: own.cells for n, own in enumerate(cohort.reductions) if own.cells is not None}
    if len(cells) < 2:
        return None
    typical = sorted(cells.values(), key=lambda own: len(own.freqs))[len(cells) // 2]
    bands, times = typical.freqs < cohort.options.fmax, cohort.grid.times
    middles = (typical.edges[1:] + typical.edges[:-1]) / 2
    slots = np.flatnonzero((middles > times[0]) & (middles < times[-1]))
    if not (bands.any() and len(slots)):
        return None
    boxes = Boxes(typical.sigmas[bands], typical.edges[slots[0] : slots[-1] + 2])
    changes = np.empty((len(cells), *cohort.means.shape[1:3], *boxes.shape), np.float16)
    allowance = np.zeros(changes.shape[2:])
    for placed, (subject, own) in zip(changes, cells.items(), strict=True):
        in_bands = interpolation(np.log(typical.freqs[bands]), np.log(own.freqs))
        in_time = interpolation(middles[slots], (own.edges[1:] + own.edges[:-1]) / 2).T
        placed[:] = cohort.on_common_axes(subject, in_bands @ own.changes @ in_time)
        rows = cohort.channels[subject]
        allowance += (in_bands @ own.allowance[rows] @ in_time) * (rows >= 0)[:, None, None]
    parts = typical.freqs[bands], typical.sigmas[bands], boxes, changes, allowance
    return Planes(np.array(list(cells)), *parts)


class _Search:
    """In one weighted sum of each subject's events."""

    def __init__(self, cohort: Cohort, planes: Planes, weights: Array, known: list[_Found]) -> None:
        self._planes, live = planes, np.flatnonzero(weights[planes.subjects].any(axis=1))
        self.cells = np.empty((len(live), *planes.changes.shape[2:]), np.float32)
        for own, place in zip(self.cells, live, strict=True):
            own[:] = np.tensordot(weights[planes.subjects[place]], planes.changes[place], 1)
        # What an atom of the mean explains of a difference is tested as that atom's.
        for found in known:
            part, map = self.cells[:, :, *found.region], found.change.map
            part -= map[:, None, None] * np.tensordot(part, map / (map @ map), (1, 0))[:, None]
        self._has = cohort.channels[planes.subjects[live]] >= 0
        self.cells *= self._has[..., None, None]
        self._counts = np.maximum(self._has.sum(axis=0), 1)
        self._mean = self.cells.sum(axis=0) / self._counts[:, None, None]
        self._event_counts = (cohort.shares[planes.subjects] > 0).T.astype(int) @ (
            cohort.channels[planes.subjects] >= 0
        )

    def _values(self, probe: int) -> Array:
        """The last probe is the mean of all channels."""
        is_mean = probe == self.cells.shape[1]
        cells = self.cells.mean(axis=1) if is_mean else self.cells[:, probe]
        return self._planes.boxes.box_means(cells)

    def _describe(self, probe: int, box: Box, sign: float, p_value: float, contrast: str) -> _Found:
        planes, mean = self._planes, sign * self._mean
        plane = mean[probe] if probe < len(mean) else mean.mean(axis=0)
        for _ in range(2):
            box = fit_box(plane, box)
            map = mean[:, *box].mean(axis=(1, 2))
            weights = channel_weights(map)
            plane = np.tensordot(weights, mean, 1)
        band, slot = np.unravel_index(np.argmax(plane[box]), plane[box].shape)
        freqs, edges = planes.freqs[box.bands], planes.boxes.edges
        by_event = planes.changes.sum(axis=0, dtype=np.float32)
        change = Change(
            "induced",
            p_value,
            contrast,
            (float(edges[box.slots.start]), float(edges[box.slots.stop])),
            (freqs[0] / math.sqrt(RATIO), freqs[-1] * math.sqrt(RATIO)),
            float(planes.times[box.slots][slot]),
            float(freqs[band]),
            float(planes.sigmas[box.bands][band]),
            map / map.max(),
            np.einsum("jc,jcbs->jbs", weights / np.maximum(self._event_counts, 1), by_event),
        )
        return _Found(change, region_of(plane, box), sign * float(plane[box].mean()))

    def atoms(self, budget: Budget, contrast: str, n_threads: int) -> Iterator[_Found]:
        boxes, allowance = self._planes.boxes, self._planes.allowance
        allowance = boxes.box_means(np.concatenate([allowance, allowance.mean(0)[None]]))
        test = FlipTest(self._values, len(allowance), 0.0 if contrast else allowance)
        if contrast:  # a difference in the evoked waves can give either sign
            test.z_values *= np.abs(boxes.box_means(self._probe_sums())) > allowance
        signs, options = budget.signs(len(self.cells)), budget.options
        null = test.null(signs, boxes.thresholds, True, n_threads)
        scores, found = test.z_values / boxes.thresholds, list[_Found]()
        while len(found) < options.max_atoms:
            probe, place = map(int, np.unravel_index(np.argmax(np.abs(scores)), scores.shape))
            score, box = float(scores[probe, place]), boxes.boxes[place]
            p_value, sign = budget.p_value(abs(score), null), math.copysign(1, score)
            if not score or (
                p_value > budget.level(len(signs)) and len(found) >= options.min_atoms
            ):
                return
            atom = self._describe(probe, box, sign, p_value, contrast)
            scores[(sign * scores > 0) & (boxes.meeting(box) | boxes.meeting(atom.region))] = 0
            if not any(_is_flank(atom, other) for other in found):
                found.append(atom)
                yield atom

    def _probe_sums(self) -> Array:
        sums = self.cells.sum(axis=0)
        return np.asarray(np.concatenate([sums, sums.mean(axis=0)[None]]))


def _is_flank(atom: _Found, other: _Found) -> bool:
    wider = Box(*(slice(own.start - 1, own.stop + 1) for own in other.region))
    is_weak = 0 < atom.log / other.log < _SHALLOW
    is_same = atom.log * other.log > 0 and atom.region.shared(other.region) > _SHALLOW
    return is_same or (is_weak and wider.meets(atom.region))


def find_changes(
    cohort: Cohort, planes: Planes, budget: Budget, by_contrast: dict[str, Budget], n_threads: int
) -> list[Change]:
    """First in the mean of all trials, then in what still differs between the conditions."""
    found = list(_Search(cohort, planes, cohort.shares, []).atoms(budget, "", n_threads))
    known = list(found)
    for name, weights in cohort.contrasts().items():
        if np.count_nonzero(weights[planes.subjects].any(axis=1)) > 1:
            search = _Search(cohort, planes, weights, known)
            new = list(search.atoms(by_contrast[name], name, n_threads))
            found, known = found + new, known + new
    return [own.change for own in found]
