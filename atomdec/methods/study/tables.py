"""The tables of a study, from the subjects' measures."""

import itertools
from typing import Any

import numpy as np

from atomdec.core.channels import channel_labels
from atomdec.core.metadata import as_text
from atomdec.core.tables import columns_of, make_table, stack_tables
from atomdec.core.types import Array
from atomdec.methods.responses.shapes import sample_shapes
from atomdec.methods.study.cohort import Cohort
from atomdec.methods.study.comparisons import (
    Estimate,
    between_subjects,
    one_sample,
    within_subjects,
)
from atomdec.methods.study.measures import Measures
from atomdec.methods.study.result import own_waves
from atomdec.methods.study.selection import Selected
from atomdec.stats.permutation import with_share

# A subject fits poorly with less than this share of the median correlation.
_POOR = 0.5


def _with_interval(name: str, *values: Any) -> dict[str, Any]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _test_columns(estimate: Estimate, p_values: Array) -> dict[str, Array]:
    """Each is (..., atoms)."""
    size, latency = (Estimate(*(own[..., n, :] for own in estimate)) for n in range(2))
    return {
        **_with_interval("difference", size.value, *size.interval()),
        **_with_interval("effect_size", *size.effect_size()),
        **_with_interval("latency_difference", latency.value, *latency.interval()),
        "size_p_value": p_values[..., 0, :],
        "latency_p_value": p_values[..., 1, :],
        "p_value": np.fmin(p_values[..., 0, :], p_values[..., 1, :]),
    }


def _by_atom(table: Array) -> Array:
    """The rows of an (..., atoms) table that could be tested, sorted by atom."""
    rows = np.moveaxis(table, -1, 0).ravel()
    return np.asarray(rows[np.isfinite(rows["p_value"])])


class Tables:
    """``order`` gives the atoms' places among the evoked ones, followed by the others."""

    def __init__(self, cohort: Cohort, selected: Selected, measures: list[Measures]) -> None:
        self._cohort, self._selected = cohort, selected
        n_atoms, n_evoked = len(measures[0].by_event), len(selected.waves.atoms)
        shape = len(measures), len(cohort.events), n_atoms
        measured = make_table(
            **dict.fromkeys(columns_of(measures[0].by_event), np.full(shape, np.nan))
        )
        self.counts = np.zeros(shape[:2], int)
        for subject, (own, reduction) in enumerate(zip(measures, cohort.reductions, strict=True)):
            events = list(map(cohort.events.index, reduction.events))
            measured[subject, events], self.counts[subject, events] = (
                own.by_event.T,
                reduction.counts,
            )
        is_evoked = np.arange(n_atoms) < n_evoked
        peaks = np.full(n_atoms, np.nan)
        peaks[is_evoked] = (
            selected.waves.atoms["peak_amplitude"] / selected.waves.atoms["amplitude"]
        )
        measured = make_table(**columns_of(measured), peak_amplitude=measured["amplitude"] * peaks)
        logs = np.log1p(measured["change"].clip(1e-9 - 1))
        sizes = np.where(is_evoked, measured["peak_amplitude"], logs)
        atoms = self._all_atoms(sizes, measured["amplitude"])
        self.order = self._ranked(atoms)
        self.atoms, self._measured = atoms[self.order], measured[..., self.order]
        #: (subjects, events, 2, atoms): the size and the latency.
        self._values = np.stack([sizes, measured["latency"]], axis=2)[..., self.order]
        self._values[:, :, 1, self.atoms["event"] != ""] = np.nan

        whole = stack_tables([selected.waves.responses, atoms[n_evoked:]])
        whole["n_atoms"][len(selected.waves.responses) :] = 1
        in_order = np.array(list(dict.fromkeys(self.atoms["response"].tolist())), int)
        self.atoms["response"] = np.argsort(in_order)[self.atoms["response"]]
        self.responses = whole[in_order]

    def _summed(self, values: Array, weights: Array) -> Array:
        """Of (subjects, events, ...) values; NaN for a subject whose weights are all 0."""
        weights = weights.reshape(*weights.shape, *[1] * (values.ndim - 2))
        sums = np.sum(np.where(weights != 0, values, 0) * weights, axis=1)
        return np.asarray(np.where(weights.any(axis=1), sums, np.nan))

    def _all_atoms(self, sizes: Array, amplitudes: Array) -> Array:
        cohort, waves, changes = self._cohort, self._selected.waves, self._selected.changes
        weights = {"": cohort.shares} | cohort.contrasts()
        contrasts = [*waves.atoms["event"].tolist(), *(own.contrast for own in changes)]
        own = np.empty((len(sizes), len(contrasts)))
        for atom, contrast in enumerate(contrasts):
            own[:, atom] = self._summed(sizes[..., atom], weights[contrast])
        estimate, n_evoked = one_sample(own), len(waves.atoms)
        logs = np.array([estimate.value, *estimate.interval()])[:, n_evoked:]
        lines = one_sample(self._summed(amplitudes[..., n_evoked:], cohort.shares))
        labels = channel_labels(cohort.sensors.ch_names, len(cohort.scales))
        spans, bands = (
            np.reshape([getattr(c, n) for c in changes], (-1, 2)).T for n in ("span", "band")
        )
        others = make_table(
            response=len(waves.responses) + np.arange(len(changes)),
            channel=labels[[int(np.argmax(own.map)) for own in changes]],
            event=np.array(contrasts[n_evoked:], str),
            kind=np.array([own.kind for own in changes], str),
            **{n: [getattr(c, n) for c in changes] for n in ("latency", "frequency", "p_value")},
            **dict(zip(("onset", "offset", "fmin", "fmax"), [*spans, *bands], strict=True)),
            sigma=(spans[1] - spans[0]) / 2,
            **_with_interval("amplitude", lines.value, *lines.interval()),
            **_with_interval("change", *np.expm1(logs)),
            reliability=np.clip(1 - 1 / np.maximum(estimate.t_values[n_evoked:] ** 2, 1), 0, 1),
        )
        atoms = columns_of(stack_tables([waves.atoms, others]))
        return make_table(**atoms, **_with_interval("effect_size", *estimate.effect_size()))

    def _ranked(self, atoms: Array) -> Array:
        """Clear evoked atoms by their size at the sensors, other clear ones, then the rest."""
        cohort, waves = self._cohort, self._selected.waves
        alpha, times = cohort.options.alpha, np.arange(len(cohort.grid.times))
        courses = sample_shapes(waves.shapes(cohort.grid.tmin, cohort.grid.sfreq), times)
        sizes = np.sum((waves.maps / cohort.scales[:, None]) ** 2, axis=0)[waves.atoms["response"]]
        energies = np.r_[sizes * courses.var(axis=1), np.zeros(len(atoms) - len(sizes))]
        is_clear = (atoms["p_value"] <= alpha) | (self._selected.least_p_value > alpha)
        return np.lexsort((atoms["p_value"], -energies * is_clear, ~is_clear))

    def subjects(self) -> Array:
        cohort, atoms = self._cohort, self.atoms
        table = make_table(
            subject=np.array(cohort.names)[:, None, None],
            event=np.array(cohort.events)[:, None],
            atom=np.arange(len(atoms)),
            n_trials=self.counts[..., None],
            **columns_of(self._measured),
        )
        return np.asarray(table[cohort.shares > 0].ravel())

    def conditions(self, rng: np.random.Generator) -> Array:
        cohort, atoms = self._cohort, self.atoms
        pairs = np.reshape(list(itertools.combinations(range(len(cohort.events)), 2)), (-1, 2))
        first, second = pairs.T.astype(int)
        differences = self._values[:, first] - self._values[:, second]
        estimate, p_values = within_subjects(differences, cohort.options.n_permutations, rng)
        p_values = with_share(p_values, 1 - self._selected.spent)
        # An atom from a difference was chosen with the labels, so it must pass that search too.
        p_values = np.maximum(p_values, np.where(atoms["event"] != "", atoms["p_value"], 0))
        events = np.array(cohort.events)
        return _by_atom(
            make_table(
                atom=np.arange(len(atoms)),
                event=events[first, None],
                versus=events[second, None],
                n_subjects=np.isfinite(differences[:, :, 0]).sum(axis=0),
                **_test_columns(estimate, p_values),
            )
        )

    def groups(self, column: Array, rng: np.random.Generator) -> Array:
        """``column`` has each subject's group. One with a single subject is not compared."""
        cohort, labels = self._cohort, as_text(column).tolist()
        names = [name for name in dict.fromkeys(labels) if name and labels.count(name) > 1]
        is_kept, has = np.isin(labels, names), cohort.shares > 0
        weights = {"": has / has.sum(axis=1, keepdims=True)} | cohort.contrasts()
        values = np.stack([self._summed(self._values, own) for own in weights.values()], axis=1)
        if len(names) < 2:  # gives the table without rows
            names, places, values = ["", ""], np.arange(2), np.full((2, *values.shape[1:]), np.nan)
        else:
            places = np.array([names.index(name) for name in labels if name in names])
            values = values[is_kept]
        count = cohort.options.n_permutations if names[0] else 1
        pairs, estimate, p_values = between_subjects(values, places, count, rng)
        first, second = np.array(names)[np.transpose(pairs)][..., None, None]
        in_pair = np.array([np.isin(places, pair) for pair in pairs], int)
        return _by_atom(
            make_table(
                atom=np.arange(len(self.atoms)),
                group=first,
                versus=second,
                contrast=np.array(list(weights))[:, None],
                n_subjects=np.tensordot(in_pair, np.isfinite(values[:, :, 0]), 1),
                **_test_columns(estimate, p_values),
            )
        )

    def fits(self, topographies: Array) -> Array:
        cohort, correlations = self._cohort, np.full(len(self._cohort.names), np.nan)
        rows, times = np.flatnonzero(self.atoms["kind"] == "evoked"), cohort.grid.times
        maps = topographies[:, rows] / cohort.scales[:, None]
        for subject, measured in enumerate(self._measured if len(rows) else ()):
            events, has = cohort.shares[subject] > 0, cohort.channels[subject] >= 0
            waves = [own_waves(self.atoms[row], measured[events, row], times) for row in rows]
            model = np.einsum("ca,ajt->jct", maps[has], waves)
            model -= model.mean(axis=-1, keepdims=True)
            data = cohort.means[subject, events][:, has] / cohort.scales[has, None]
            # A subject whose waves are upside down must not pass for one that fits.
            signs = np.sign(self.atoms["amplitude"][rows]) * (self.atoms["event"][rows] == "")
            level = np.nansum(measured["amplitude"][events][:, rows] * signs)
            size = np.sqrt(np.sum(model**2) * np.sum(data**2)) + 1e-300
            correlations[subject] = np.copysign(np.sum(model * data) / size, level + 0.0)
        return make_table(
            subject=np.array(cohort.names),
            n_trials=self.counts.sum(axis=1),
            n_channels=np.sum(cohort.channels >= 0, axis=1),
            correlation=correlations,
            is_poor=correlations < _POOR * np.median(correlations),
        )
