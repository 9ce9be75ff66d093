"""The mean of the trials as atoms, and their joint refit.

Atoms that overlap and share a map are one response. They also share its amplitude in each
condition, and its amplitude and latency in each trial.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from atomdec._native import evoked as native
from atomdec.core.types import Array
from atomdec.methods.responses.noise import spectra_of
from atomdec.methods.responses.shapes import (
    CENTRE,
    GAIN,
    PHASE,
    Bounds,
    lobe_pairs,
    overlaps,
    sample_shapes,
    sample_terms,
)

#: Of each atom's own energy. It stops pairs of large atoms that cancel.
RIDGE = 0.01

# The refit ends when a step would gain less than this, in chi-square.
_TOLERANCE, _MAX_STEPS = 0.05, 30

# Patterns and atoms are refitted in turn, so many times.
_PATTERN_ROUNDS = 3

# Real waves that overlap can be rearranged a long way for a slightly better fit, into atoms that
# are hard to read and no better on held-out trials. So earlier atoms move only if the gain in
# chi-square is this share of their movement, or this share of all that was left to gain.
_GAIN_PER_MOVEMENT, _MOST_OF_THE_MISFIT = 0.2, 0.9

# A split should leave the other atoms alone, so their movement counts this many times.
_SPLIT_MOVEMENT = 1.5

# Lobes that have come to overlap by more than this are no longer one wave after another.
_APART = 0.5

# So many steps show whether a split is promising.
_SPLIT_STEPS = 8

# Atoms of one map that overlap by this much are one response.
_SAME_RESPONSE = 0.35

# A shared map must keep this share of what the atom's own would gain above chance. With hundreds of
# rows, BIC alone would give a weak atom any map but its own.
_KEPT_BY_SHARING = 0.5


@dataclass(frozen=True)
class Model:
    shapes: Array  # (atoms, 5)
    responses: Array  # (atoms,): the response that each is part of
    maps: Array  # (responses,): each one's column of the loadings
    patterns: Array  # (responses, conditions): with a mean square of 1
    from_contrast: Array  # (responses,): whether it was found in a difference between conditions
    loadings: Array  # (rows, maps)
    explained: float = 0.0

    @classmethod
    def empty(cls, n_rows: int, n_conditions: int = 1) -> "Model":
        whole = np.empty(0, int)
        return cls(
            np.empty((0, 5)),
            whole,
            whole,
            np.empty((0, n_conditions)),
            np.empty(0, bool),
            np.empty((n_rows, 0)),
        )

    @property
    def members(self) -> Array:
        """(responses, atoms): 1 where the atom is part of the response."""
        return np.asarray(self.responses == np.arange(len(self.maps))[:, None], float)

    def with_response(self, pattern: Array, from_contrast: bool) -> "Model":
        """With a new response and map, for a last atom that the caller adds to the shapes."""
        return replace(
            self,
            responses=np.r_[self.responses, len(self.maps)],
            maps=np.r_[self.maps, self.loadings.shape[1]],
            patterns=np.vstack([self.patterns, pattern]),
            from_contrast=np.r_[self.from_contrast, from_contrast],
        )

    def without(self, atom: int) -> "Model":
        """Responses and maps that are left empty go too."""
        kept = np.arange(len(self.shapes)) != atom
        responses, by_atom = np.unique(self.responses[kept], return_inverse=True)
        maps, by_response = np.unique(self.maps[responses], return_inverse=True)
        return replace(
            self,
            shapes=self.shapes[kept],
            responses=by_atom,
            maps=by_response,
            patterns=self.patterns[responses],
            from_contrast=self.from_contrast[responses],
            loadings=self.loadings[:, maps],
        )


@dataclass(frozen=True)
class Means:
    """What the atoms are fitted to."""

    spectra: Array  # (conditions, rows, bins)
    precision: Array  # (rows, bins): of the mean of all trials
    sizes: Array  # (rows,): as in NoiseModel
    shares: Array  # (conditions,): of the trials' weight
    n_trials: int
    n_times: int
    bounds: Bounds
    n_threads: int

    def atom_spectra(self, model: Model) -> Array:
        waves = sample_shapes(model.shapes, np.arange(self.n_times))
        return spectra_of(waves, self.precision.shape[1])

    def waves(self, model: Model) -> Array:
        """(responses, bins)."""
        return np.asarray(model.members @ self.atom_spectra(model))

    def slopes(self, model: Model) -> Array:
        """(responses, bins): the waves' derivatives by a shift."""
        derivatives = sample_terms(model.shapes, np.arange(self.n_times))
        return spectra_of(model.members @ derivatives[:, CENTRE], self.precision.shape[1])

    def energies(self, model: Model) -> Array:
        """Each atom's at the sensors, in its strongest condition, without its mean over time."""
        strongest = np.max(model.patterns**2, axis=1)
        sizes = (self.sizes @ model.loadings[:, model.maps] ** 2 * strongest)[model.responses]
        return np.asarray(sizes * np.sum(self.atom_spectra(model)[:, 1:] ** 2, axis=1))

    def fitted(self, model: Model) -> Array:
        """(conditions, rows, bins)."""
        scaled = model.loadings[:, model.maps] * model.patterns.T[:, None]
        return np.asarray((1 + RIDGE) * scaled @ self.waves(model))

    def centre(self, model: Model) -> Array:
        """The fit and, with conditions, all that they still share. The next atom is in the rest."""
        fitted = self.fitted(model)
        if len(self.shares) == 1:
            return fitted
        return np.asarray(fitted + np.tensordot(self.shares, self.spectra - fitted, 1))

    def refit_shapes(self, model: Model, max_steps: int, n_held: int = 0) -> Model:
        shapes, loadings, explained = native.refit(
            self.n_times,
            self.spectra,
            self.precision,
            self.shares,
            RIDGE,
            self.bounds,
            model.shapes,
            model.maps[model.responses].astype(np.int64),
            model.patterns[model.responses],
            n_held,
            max_steps,
            _TOLERANCE,
            self.n_threads,
        )
        return replace(model, shapes=shapes, loadings=loadings, explained=explained)

    def refit_patterns(self, model: Model) -> Model:
        loadings, waves = model.loadings[:, model.maps].T, self.waves(model)
        templates = (loadings[..., None] * waves[:, None]).reshape(len(waves), -1)
        filters = templates * self.precision.ravel()
        gram = filters @ templates.T
        gram += np.diag(RIDGE * np.diag(gram))
        patterns = np.linalg.lstsq(gram, filters @ self.spectra.reshape(len(self.shares), -1).T)[0]
        sizes = np.sqrt(patterns**2 @ self.shares)
        shapes = model.shapes.copy()
        shapes[:, GAIN] *= sizes[model.responses]
        return replace(model, shapes=shapes, patterns=patterns / sizes[:, None])

    def refit(self, model: Model, n_held: int = 0) -> Model:
        model = self.refit_shapes(model, _MAX_STEPS, n_held)
        for _ in range(_PATTERN_ROUNDS if len(self.shares) > 1 else 0):
            before = model.explained
            model = self.refit_shapes(self.refit_patterns(model), _MAX_STEPS, n_held)
            if model.explained < before + 1:
                break
        return model

    def _movement(self, moved: Model, start: Model) -> Array:
        """How far each of ``start``'s atoms has moved, in chi-square.

        That is the greater of its shares of the model in the rows and at the sensors.
        """
        n = len(start.shapes)
        a, b = (self.atom_spectra(fit)[:n] for fit in (moved, start))
        p, q = (fit.loadings[:, fit.maps[fit.responses[:n]]] for fit in (moved, start))
        found = []
        for metric in (self.precision, self.sizes[:, None] * (self.precision > 0)):
            aa, ab, bb = (metric @ product.T for product in (a * a, a * b, b * b))
            moves = np.sum(p * p * aa - 2 * p * q * ab + q * q * bb, axis=0)
            found.append(moves * start.explained / np.sum(q * q * bb))
        return np.maximum(found[0], found[1])

    def _is_worth(self, moved: Model, start: Model, movement: float) -> bool:
        """Whether ``moved`` fits enough better, or leaves little of what ``start`` had missed."""
        total = np.einsum("j,rk,jrk,jrk->", self.shares, self.precision, self.spectra, self.spectra)
        n_values = len(self.shares) * np.count_nonzero(self.precision)
        missed = total - (1 + RIDGE) * start.explained - n_values
        gain = moved.explained - start.explained
        return bool(
            gain
            > min(
                _GAIN_PER_MOVEMENT * movement, _MOST_OF_THE_MISFIT * max(missed, 4 * n_values**0.5)
            )
        )

    def _settle(self, start: Model) -> Model:
        """Refit all atoms together, if that is worth how far they move."""
        together = self.refit(start)
        is_worth = self._is_worth(together, start, self._movement(together, start).sum())
        return together if is_worth else start

    def _fit_residual(self, model: Model, shape: Array, pattern: Array) -> Model:
        """One atom, fitted to what the model leaves."""
        residual = replace(self, spectra=self.spectra - self.centre(model))
        lone = Model.empty(len(self.precision), len(pattern)).with_response(pattern, False)
        starts = np.tile(shape, (3, 1, 1))
        starts[..., PHASE] = np.arange(3)[:, None] * np.pi / 3
        tried = [residual.refit_shapes(replace(lone, shapes=start), 0) for start in starts]
        return residual.refit(max(tried, key=lambda fit: fit.explained))

    def add(self, model: Model, shape: Array, pattern: Array) -> Model:
        """With one more atom, which has its own map unless BIC prefers an earlier one."""
        lone = self._fit_residual(model, shape, pattern / np.sqrt(pattern**2 @ self.shares))
        grown = model.with_response(lone.patterns[0], len(pattern) > 1)
        shapes = np.vstack([model.shapes, lone.shapes])
        own = self._settle(self.refit(replace(grown, shapes=shapes), n_held=len(shapes)))
        if not len(model.shapes):
            return own
        n_free = len(self.precision) - 1
        above_chance = max(own.explained - model.explained - n_free, 0)
        allowed = min(
            n_free * math.log(self.n_trials), n_free + (1 - _KEPT_BY_SHARING) * above_chance
        )
        shared = self._settle(self.refit(self._with_shared_map(own), len(model.shapes)))
        return shared if shared.explained >= own.explained - allowed - 1 else own

    def _splits(self, model: Model) -> Iterator[tuple[float, int, Model]]:
        """Each way to make two lobes of an atom two atoms, and what that gains on its own."""
        residual, waves = self.spectra - self.fitted(model), self.atom_spectra(model)
        for atom, response in enumerate(model.responses):
            # A difference between conditions is no reason to split what they share.
            is_shared = len(self.shares) > 1 and not model.from_contrast[response]
            if is_shared or np.sum(model.responses == response) > 1:
                continue
            pattern = model.patterns[response]
            own = np.outer(model.loadings[:, model.maps[response]], waves[atom])
            alone = replace(self, spectra=residual + pattern[:, None, None] * own)
            pair = Model.empty(len(own), len(pattern))
            pair = replace(
                pair, responses=np.arange(2), maps=np.arange(2), patterns=np.tile(pattern, (2, 1))
            )
            for lobes in lobe_pairs(model.shapes[atom]):
                fit = alone.refit_shapes(replace(pair, shapes=lobes), _SPLIT_STEPS)
                if overlaps(*fit.shapes) > _APART:
                    continue
                shapes = np.vstack([model.shapes, fit.shapes[1]])
                shapes[atom] = fit.shapes[0]
                grown = model.with_response(pattern, model.from_contrast[response])
                yield (
                    fit.explained - np.sum(own**2 * self.precision),
                    atom,
                    replace(grown, shapes=shapes),
                )

    def split(self, model: Model, rival: Model) -> Model:
        """The best model with two lobes of an atom as atoms of their own, or else ``rival``."""
        if not (splits := list(self._splits(model))):
            return rival
        _, atom, start = max(splits, key=lambda split: split[0])
        split = self.refit(start)
        if overlaps(split.shapes[-1], split.shapes[atom]) > _APART:
            return rival
        # The ridge rewards any atom for becoming two halves.
        reward = RIDGE * self.precision @ self.atom_spectra(model)[atom] ** 2
        reward = reward @ model.loadings[:, model.maps[model.responses[atom]]] ** 2
        net = replace(split, explained=split.explained - reward)
        others = np.delete(self._movement(split, model), atom).sum()
        return split if self._is_worth(net, rival, _SPLIT_MOVEMENT * others) else rival

    def _with_shared_map(self, model: Model) -> Model:
        """The last atom takes the earlier map that is most like its own."""
        precision = self.precision @ self.atom_spectra(model)[-1] ** 2
        earlier, own = model.loadings[:, :-1], model.loadings[:, -1]
        products, norms = (own * precision) @ earlier, precision @ earlier**2
        nearest = int(np.argmax(products**2 / norms))
        shapes = model.shapes.copy()
        shapes[-1, GAIN] *= products[nearest] / norms[nearest]
        maps = np.r_[model.maps[:-1], nearest]
        shared = replace(model, shapes=shapes, maps=maps, loadings=earlier)

        is_alike = (maps == nearest) & (model.from_contrast == model.from_contrast[-1])
        closeness = overlaps(shapes[:-1], shapes[-1]) * is_alike[model.responses[:-1]]
        if closeness.max() < _SAME_RESPONSE:
            return shared
        response = model.responses[np.argmax(closeness)]
        shapes[-1, GAIN] *= (model.patterns[response] * model.patterns[-1]) @ self.shares
        return replace(
            shared,
            responses=np.r_[model.responses[:-1], response],
            maps=maps[:-1],
            patterns=model.patterns[:-1],
            from_contrast=model.from_contrast[:-1],
        )
