"""The signals in which changes of power are sought: the noise's rows, and whitened channels.

A lasting rhythm is a row of its own. A brief burst is spread over many rows, but stands out at the
channels under it once the background is whitened.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import NoiseModel, Rows, chunks

# The probes come in so many parts, each of which takes one pass over the trials.
_PARTS = 6

# The rows' spectra are smoothed over bands of this ratio before they are whitened.
_SMOOTHING = 2.0


class _Removal(NamedTuple):
    pattern: Array  # (rows,)
    bins: slice
    component: Array  # (trials, those bins)


def _whitening(rows: Rows) -> Array:
    """(rows, bins): gains that give all rows the same smooth spectrum."""
    variance, bins = rows.variance(rows.weights)[:, rows.used], np.flatnonzero(rows.used)
    logs, places = np.log(variance), np.log(bins + 4.0)
    logs -= logs.mean(axis=0)
    knots = np.linspace(places[0], places[-1], 2 + int(np.ptp(places) / np.log(_SMOOTHING)))
    nearness = np.exp(-2 * ((places - knots[:, None]) / np.log(_SMOOTHING)) ** 2) / (bins + 4)
    at_knots = logs @ nearness.T / np.maximum(nearness.sum(axis=1), 1e-300)
    everywhere = np.log(np.arange(len(rows.used)) + 4.0)
    smooth = np.array([np.interp(everywhere, knots, own) for own in at_knots])
    return np.asarray(np.exp(-smooth / 2), np.float32)


class Probes:
    """Iterating gives (trials, some probes, bins) spectra, without the components removed."""

    def __init__(self, rows: Rows, noise: NoiseModel) -> None:
        self._spectra, self._removed = rows.spectra, list[_Removal]()
        self.n_rows, self._gains = len(noise.unmixing), _whitening(rows)
        # The orthogonal factor of the mixing leaves each probe as like its channel as it can be.
        typical = np.exp(np.log(self._gains[:, rows.used]).mean(axis=1))
        mixing = noise.mixing / noise.scales[:, None] / typical
        left, _, right = np.linalg.svd(mixing, full_matrices=False)
        is_live = np.any(mixing, axis=1) & (self.n_rows > 1)
        self._turn = (left @ right)[is_live].astype(np.float32)

    def __len__(self) -> int:
        return self.n_rows + len(self._turn)

    def of(self, spectra: Array) -> Array:
        """(..., probes, bins) from (..., rows, bins)."""
        return np.concatenate([spectra, self._turn @ (spectra * self._gains)], axis=-2)

    def filter(self, probe: int, bin: int) -> Array:
        """(rows,): a probe at one frequency."""
        if probe < self.n_rows:
            return np.asarray(np.arange(self.n_rows) == probe, float)
        return np.asarray(self._turn[probe - self.n_rows] * self._gains[:, bin], float)

    def __iter__(self) -> Iterator[Array]:
        spectra, step = self._spectra, -(-self.n_rows // _PARTS)
        for first in range(0, self.n_rows, step):
            part = spectra[:, first : first + step].copy()
            for pattern, bins, component in self._removed:
                part[..., bins] -= pattern[first : first + step, None] * component[:, None]
            yield part
        for first in range(0, len(self._turn), step):
            turn = self._turn[first : first + step]
            part = np.empty((len(spectra), len(turn), spectra.shape[2]), np.float32)
            for some in chunks(spectra):
                np.matmul(turn, spectra[some] * self._gains, out=part[some])
            for pattern, bins, component in self._removed:
                part[..., bins] -= (
                    turn @ (pattern[:, None] * self._gains[:, bins]) * component[:, None]
                )
            yield part

    def remove(self, filter: Array, pattern: Array, passband: Array) -> None:
        """Regress a component out of all probes, in one band."""
        first, *_, last = np.flatnonzero(passband)[[0, -1]]
        component = filter.astype(np.float32) @ self._spectra
        for earlier in self._removed:
            component[:, earlier.bins] -= np.float32(filter @ earlier.pattern) * earlier.component
        bins = slice(first, last + 1)
        self._removed.append(
            _Removal(pattern.astype(np.float32), bins, component[:, bins] * passband[bins])
        )
