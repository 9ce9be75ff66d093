"""Orthogonal matching pursuit of logons: on each of some surfaces, or on very many at once."""

from dataclasses import dataclass, field

import numpy as np

from atomdec.core.rows import Rows
from atomdec.core.types import Array, Reporter
from atomdec.methods.logon_dictionary import Dictionary
from atomdec.tensor.truncated import leading_axes

# Of the energy, and of a logon's norm: what is left below these is rounding.
_NOTHING_LEFT, _NOTHING_NEW = 1e-20, 1e-7

_SKETCH, _SURFACES_AT_ONCE = 32, 1 << 20


@dataclass
class Book:
    """The logons chosen so far, and an orthonormal basis of them."""

    basis: Array
    places: list[tuple[int, int]] = field(default_factory=list)  # template and shift
    surfaces: list[Array] = field(default_factory=list)

    def residual(self, rows: Array) -> Array:
        """Eq. 13 as it was meant: the rows less their least-squares fit on all the logons."""
        return np.asarray(rows - rows @ self.basis.T @ self.basis) if len(self.basis) else rows

    def add(self, dictionary: Dictionary, template: int, shift: int) -> bool:
        surface = dictionary.surface(template, shift)
        new = self.residual(self.residual(surface))
        if (size := np.linalg.norm(new)) < _NOTHING_NEW:
            return False
        self.basis = np.vstack([self.basis, new / size])
        self.places.append((int(template), int(shift)))
        self.surfaces.append(surface)
        return True


def pursue_each(
    dictionary: Dictionary, surfaces: Array, n_logons: int, nmse: float, report: Reporter | None
) -> list[Book]:
    """Eq. 11-14 on each row of (n, freqs · times). One scan of the dictionary serves them all."""
    books = [Book(np.empty((0, surfaces.shape[1]))) for _ in surfaces]
    energies, active = np.sum(surfaces**2, axis=1), np.arange(len(books))
    for step in range(n_logons):
        residuals = np.array([books[row].residual(surfaces[row]) for row in active])
        open_ = np.sum(residuals**2, axis=-1) > max(nmse, _NOTHING_LEFT) * energies[active]
        if not len(active := active[open_]):
            break
        shifts, scores = dictionary.best(residuals[open_, None])
        grew = [
            scores[index, best] > 0 and books[row].add(dictionary, best, shifts[index, best])
            for index, (row, best) in enumerate(zip(active, scores.argmax(axis=1), strict=True))
        ]
        active = active[grew]
        if report:
            report((step + 1) / n_logons)
    return books


def _sketch(rows: Rows) -> tuple[Array, float]:
    """A few surfaces B with XᵀX = BᵀB + EᵀE, and a bound on what E adds to any logon's score."""
    if rows.shape[0] <= 2 * _SKETCH:
        return rows.take(slice(None)), 0.0
    values, _, images = leading_axes(rows, lambda _: _SKETCH + 1, roughly=True)
    # The rough value can be half too low.
    slack = 2 * float(values[-1]) if len(values) > _SKETCH else 0.0
    return (images / np.sqrt(values)[:, None])[:_SKETCH], slack


class _ExactScores:
    """The scores over all the residual surfaces, of the templates that have come near the top."""

    def __init__(self, dictionary: Dictionary, rows: Rows, book: Book) -> None:
        self._dictionary, self._rows, self._book = dictionary, rows, book
        self._known = np.empty(0, int)
        self._scores = np.empty((1, 0, dictionary.shape[1]))

    def best(self, candidates: Array) -> tuple[int, int]:
        new = np.setdiff1d(candidates, self._known)
        scores = np.zeros((1, len(new), self._dictionary.shape[1]))
        least = max(256, _SURFACES_AT_ONCE // self._rows.shape[1])
        for span, templates in self._dictionary.blocks(new):
            for chunk in self._rows.chunks(least):
                residuals = self._book.residual(chunk)
                self._dictionary.add_scores(scores[:, span], residuals[None], templates)
        self._known = np.concatenate([self._known, new])
        self._scores = np.concatenate([self._scores, scores], axis=1)
        row, shift = np.unravel_index(self._scores.argmax(), self._scores.shape[1:])
        return int(self._known[row]), int(shift)

    def take_out_newest(self) -> None:
        """With q new and R the residual before it, u = RᵀRq and c = q·u, a logon g loses
        ``((u·g)² - ((u - c q)·g)²) / c``.
        """
        newest = self._book.basis[-1]
        image = self._rows.gram_times(newest[None])[0]
        energy, rest = image @ newest, self._book.residual(image)
        pair = np.array([[rest + energy * newest, rest]]) / np.sqrt(energy)
        signs = np.array([-1.0, 1.0])
        for span, templates in self._dictionary.blocks(self._known):
            self._dictionary.add_scores(self._scores[:, span], pair, templates, signs)


def pursue_together(
    dictionary: Dictionary, rows: Rows, n_logons: int, report: Reporter | None
) -> Book:
    """Eq. 5 with least squares: the logon with the greatest sum of squared products.

    That sum depends on the surfaces only through XᵀX. A sketch of it ranks the whole dictionary,
    and only the templates that the rest could lift to the top meet all the surfaces.
    """
    book = Book(np.empty((0, rows.shape[1])))
    sketch, slack = _sketch(rows)
    exact = _ExactScores(dictionary, rows, book)
    least = _NOTHING_LEFT * np.vdot(sketch, sketch)
    for step in range(n_logons if least else 0):
        (shifts,), (scores,) = dictionary.best(book.residual(sketch)[None])
        if scores.max() + slack <= least:
            break
        best = int(scores.argmax()), int(shifts[scores.argmax()])
        if slack and step:
            exact.take_out_newest()
        if slack:
            best = exact.best(np.flatnonzero(scores + slack >= scores.max()))
        if not book.add(dictionary, *best):
            break
        if report:
            report((step + 1) / n_logons)
    return book
