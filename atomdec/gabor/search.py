"""The options of the compiled pursuit, and its results as tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atomdec._native.pursuit import pursue
from atomdec.core import checks
from atomdec.core.signals import Signals, good_samples
from atomdec.core.tables import make_table
from atomdec.core.types import Array, Reporter
from atomdec.gabor.atom import MAX_OVERSIZE, MIN_XI, waveforms

# A narrower envelope falls between the samples.
_MIN_SIGMA_SAMPLES = 0.25

# An atom of the grid may exceed the limit on sizes by this factor. A larger one ends the search.
_GRID_ALLOWANCE = 2.0

_ATOM_COLUMNS = ("latency", "frequency", "sigma", "xi", "amplitude", "phase", "explained")
_TRIAL_COLUMNS = ("latency", "frequency", "sigma", "amplitude", "phase")


class Books(NamedTuple):
    """The atoms of several sets of trials, set by set, each in the order found."""

    sets: Array  # (atoms,)
    atoms: Array  # (atoms,) table
    trials: Array  # (atoms, trials) table
    contrast: Array  # (atoms,), NaN unless measured

    @classmethod
    def empty(cls, n_trials: int) -> "Books":
        atoms = make_table(**dict.fromkeys(_ATOM_COLUMNS, np.empty(0)))
        trials = make_table(**dict.fromkeys(_TRIAL_COLUMNS, np.empty((0, n_trials))))
        return cls(np.empty(0, int), atoms, trials, np.empty(0))

    def take(self, rows: Array) -> "Books":
        return Books(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: list["Books"]) -> "Books":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @property
    def sizes(self) -> Array:
        """Each atom's greatest amplitude in any trial."""
        return np.asarray(self.trials["amplitude"].max(axis=1))


@dataclass(frozen=True)
class Search:
    """Checked options of a pursuit."""

    n_atoms: int
    fmin: float
    fmax: float
    xi: list[float] | None
    jitter: float
    refine: bool
    orthogonal: bool
    score: str

    @classmethod
    def checked(
        cls,
        signals: Signals,
        *,
        n_atoms: int,
        fmin: float,
        fmax: float | None,
        xi: ArrayLike | None,
        jitter: float,
        refine: bool,
        orthogonal: bool,
        score: str,
    ) -> "Search":
        nyquist, n_times = signals.sfreq / 2, signals.data.shape[-1]
        fmin = checks.check_number("fmin", fmin, at_least=0)
        fmax = nyquist if fmax is None else checks.check_frequency("fmax", fmax, signals.sfreq)
        if fmin >= fmax:
            raise ValueError(f"fmin must be below fmax, {fmax:g} Hz, got {fmin}")
        widths = None if xi is None else checks.check_numbers("xi", xi, at_least=0.01, at_most=1000)
        if widths is not None and widths.max() * nyquist < np.pi * _MIN_SIGMA_SAMPLES * fmin:
            raise ValueError(f"xi is {xi!r}, which above fmin={fmin} is narrower than a sample")
        jitter = checks.check_number("jitter", jitter, at_least=0)
        if jitter > n_times / signals.sfreq:
            raise ValueError(
                f"jitter must be at most the trial's {n_times / signals.sfreq:g} seconds, "
                f"got {jitter}"
            )
        return cls(
            n_atoms=checks.check_integer("n_atoms", n_atoms),
            fmin=fmin,
            fmax=fmax,
            xi=None if widths is None else widths.tolist(),
            jitter=jitter,
            refine=checks.check_flag("refine", refine),
            orthogonal=checks.check_flag("orthogonal", orthogonal),
            score=checks.check_choice("score", score, ("energy", "contrast")),
        )

    def _check_memory(self, n_sets: int, n_trials: int) -> None:
        n_values = 12 * n_sets * self.n_atoms * n_trials
        if self.orthogonal:
            n_values += 2 * self.n_atoms**2 * (n_trials if self.jitter else 1)
        checks.check_memory(f"n_atoms={self.n_atoms}", 8 * n_values, "ask for fewer atoms")

    def run(
        self,
        sets: Array,
        timing: Signals,
        *,
        residual: Array | None = None,
        resume: bool = False,
        nmse: float = 0.0,
        with_contrast: bool = False,
        n_threads: int,
        report: Reporter | None,
    ) -> Books:
        """Decompose each of (sets, trials, times). Bad spans count as silence.

        ``residual`` takes what is left. With ``resume``, the search also starts from it.
        """
        self._check_memory(*sets.shape[:2])
        run = partial(
            Search._pursue,
            timing=timing,
            nmse=nmse,
            with_contrast=with_contrast,
            n_threads=n_threads,
        )
        books = run(self, sets, residual, resume, report=report)
        peaks = np.maximum(sets.max(axis=(1, 2)), -sets.min(axis=(1, 2))).astype(float)
        limits = MAX_OVERSIZE * MIN_XI / min([MIN_XI, *(self.xi or [])]) * peaks
        spoiled = np.unique(books.sets[books.sizes > limits[books.sets]])
        if not len(spoiled):
            return books
        parts = [books.take(~np.isin(books.sets, spoiled))]
        for index in spoiled:
            book, own = books.take(books.sets == index), sets[index : index + 1]
            left = np.empty_like(own) if residual is None else residual[index : index + 1]
            if residual is None:
                left[:] = own - waveforms(book.trials, timing.times)
            again = partial(run, sets=own, residual=left)
            if self.orthogonal:
                book = self._redone(again, limits[index])
            else:
                book = self._mended(book, again, limits[index], left, timing.times)
            if not resume:  # a resumed search forgets the atoms' tails in the bad spans
                left[:] = own - waveforms(book.trials, timing.times)
            parts.append(book._replace(sets=np.full(len(book.sets), index)))
        books = Books.joined(parts)
        return books.take(np.argsort(books.sets, kind="stable"))

    def _mended(
        self, book: Books, run: Callable[..., Books], limit: float, left: Array, times: Array
    ) -> Books:
        """With an atom of the grid wherever refining gave one far larger than the data.

        ``left`` holds what the atoms leave, and ``run`` works on it.
        """
        kept = Books.empty(left.shape[1])
        while (is_oversized := book.sizes > limit).any():
            is_before = np.arange(len(is_oversized)) < is_oversized.argmax()
            kept = Books.joined([kept, book.take(is_before)])
            left += waveforms(book.trials[~is_before], times)
            one = run(replace(self, n_atoms=1, refine=False), resume=True)
            if not np.any(one.sizes <= _GRID_ALLOWANCE * limit):
                left += waveforms(one.trials, times)
                return kept
            kept = Books.joined([kept, one])
            if len(kept.sets) == self.n_atoms:
                return kept
            book = run(replace(self, n_atoms=self.n_atoms - len(kept.sets)), resume=True)
        return Books.joined([kept, book])

    def _redone(self, run: Callable[..., Books], limit: float) -> Books:
        """An orthogonal pursuit cannot resume: it starts again on the grid, and may stop early."""
        count = self.n_atoms
        while True:
            book = run(replace(self, n_atoms=count, refine=False), resume=False)
            is_fair = book.sizes <= _GRID_ALLOWANCE * limit
            if is_fair.all() or count == 1:
                return book.take(is_fair)
            count = max(3 * len(is_fair) // 4, 1)

    def _pursue(
        self,
        sets: Array,
        residual: Array | None,
        resume: bool,
        *,
        timing: Signals,
        nmse: float,
        with_contrast: bool,
        n_threads: int,
        report: Reporter | None = None,
    ) -> Books:
        good = good_samples(timing)
        if resume and residual is not None:
            residual[..., ~good] = 0
        counts, found, fits = pursue(
            sets if good.all() else sets * good,
            residual,
            timing.sfreq,
            n_atoms=self.n_atoms,
            fmin=self.fmin,
            fmax=self.fmax,
            xi=None if self.xi is None else np.array(self.xi),
            jitter=self.jitter,
            event=-timing.tmin if timing.tmin < 0 < timing.times[-1] else 0.0,
            nmse=nmse,
            refine=self.refine,
            orthogonal=self.orthogonal,
            by_contrast=self.score == "contrast",
            with_contrast=with_contrast,
            resume=resume,
            n_threads=n_threads,
            progress=report,
        )
        if residual is not None:
            residual[..., ~good] += sets[..., ~good]
        filled = np.arange(self.n_atoms) < counts[:, None]
        found, fits = found[filled], fits[filled]
        trials = make_table(
            latency=timing.tmin + fits["latency"],
            frequency=found["frequency"][:, None],
            sigma=found["sigma"][:, None],
            amplitude=fits["amplitude"],
            phase=fits["phase"],
        )
        latency = timing.tmin + found["latency"]
        atoms = make_table(
            latency=latency,
            frequency=found["frequency"],
            sigma=found["sigma"],
            xi=2 * np.pi * found["frequency"] * found["sigma"],
            amplitude=fits["amplitude"].mean(axis=1),
            phase=np.angle(np.mean(fits["amplitude"] * phasors(trials, latency), axis=1)),
            explained=found["explained"],
        )
        return Books(np.nonzero(filled)[0], atoms, trials, found["contrast"])


def phasors(trials: Array, latency: Array) -> Array:
    """Each trial's unit phasor at its atom's latency; 0 where the trial has none of the atom."""
    turns = trials["frequency"] * (latency[:, None] - trials["latency"])
    angles = trials["phase"] + 2 * np.pi * turns
    return np.asarray(np.exp(1j * angles) * (trials["amplitude"] > 0))
