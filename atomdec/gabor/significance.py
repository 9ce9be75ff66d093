"""Whether an atom is tied to the event. docs/single-trials.md gives the reasoning.

Times are in samples, and frequencies in radians a sample.
"""

import math
from functools import cached_property

import numpy as np

from atomdec.core.levels import measure_levels
from atomdec.core.types import Array
from atomdec.gabor.atom import MIN_XI, Shape, filtered, narrowest, orthonormal, sample_pair
from atomdec.gabor.tails import nonzero_mean_tail, shifted_sum_tail

LEVEL = 0.05
MIN_TRIALS = 4

_MOST_SHIFTS = 128
_CLIP = 2.0  # as in the contrast score

# A Hann window of this half-length, in deviations, has the atom's width.
_HANN_REACH = 2.5
_MIN_REACH = 3

# The background is pulled toward the broadband one by this, times its components over its values.
_SHRINKAGE = 0.3


def _trial_weights(courses: Array) -> Array:
    return measure_levels(courses.transpose(1, 0, 2)).weights


def _power_tail(coefficients: Array) -> float:
    """Of (trials, shifts, 2) coefficients. The logarithm bounds the say of an artifact."""
    power = np.sum(coefficients**2, axis=-1)
    typical = np.median(power) or power.mean()
    return shifted_sum_tail(np.log1p(power / typical)) if typical else 0.0


class EventTest:
    """Family-wise p-values of atoms in prewhitened (components, trials, times) courses.

    ``gains`` is the whitening filter on the DCT's bins. ``hold_out`` says that the components were
    chosen with an eye on when their power comes.
    """

    def __init__(
        self, courses: Array, gains: Array, band: tuple[float, float], *, hold_out: bool
    ) -> None:
        self._courses, self._gains, self._band = courses, gains, band
        self._hold_out = hold_out and len(courses) > 1
        self._n_times = courses.shape[-1]

    def log_family(self, spacing: float) -> float:
        """How many atoms fit in the searched space, ``spacing`` deviations apart on each axis."""
        low, high = self._band
        least = min(narrowest(high), self._n_times / 2)
        sigmas = least * np.exp(
            np.arange(0, math.log(self._n_times / 2 / least) + spacing, spacing)
        )
        counts = (1 + self._n_times / (sigmas * spacing)) * (1 + (high - low) * sigmas / spacing)
        return math.log(max(len(self._courses), 1) * counts.sum())

    def _corrected(self, tail: float, area: float) -> float:
        """The expected number of peaks of a smooth random field that are this rare, for two tests.

        A rarer peak is narrower: it takes up ``sqrt(area / -tail)`` deviations on each axis.
        """
        return math.log(2) + tail + self.log_family(math.sqrt(area / max(-tail, 1)))

    def chance_count(self, component: int, shape: Shape, residual: Array) -> float:
        """How many such atoms noise would give in the whole search. It bounds the p-value.

        The atom must show both in the component and in what earlier atoms left of it.
        """
        course = self._courses[component]
        if len(course) < MIN_TRIALS:
            return math.inf
        weights = _trial_weights(course[None])[:, None]
        views = [
            weights * view for view in ((course,) if residual is course else (course, residual))
        ]
        locked = self._corrected(max(self._locked_tail(v, shape) for v in views), 2 * math.pi)

        windows = self._windows(shape)
        if windows is None:
            return math.exp(locked)
        tail = max(_power_tail(np.tensordot(view, windows, 1)) for view in views)
        if self._hold_out and self._corrected(tail, math.pi) < locked:
            tail = max(tail, self._held_out_tail(component, windows))
        return math.exp(min(locked, self._corrected(tail, math.pi)))

    @cached_property
    def _drift(self) -> Array:
        return orthonormal(filtered(np.arange(self._n_times, dtype=float)[None], self._gains))

    def _locked_tail(self, trials: Array, shape: Shape) -> float:
        import scipy.fft

        n_times = self._n_times
        trials = (
            trials - trials @ self._drift.T @ self._drift
        )  # an amplifier's drift is no response
        pair = orthonormal(sample_pair(shape, n_times))
        spectra = scipy.fft.rfft(trials)[:, None] * scipy.fft.rfft(pair).conj()
        tracks = scipy.fft.irfft(spectra, n_times)[..., :: -(-n_times // (2 * _MOST_SHIFTS))]
        moduli = np.sqrt(np.sum(tracks**2, axis=1, keepdims=True))
        limit = _CLIP * moduli[..., 0].mean()
        if limit == 0:
            return 0.0
        tracks = tracks * (limit / np.maximum(moduli, limit))
        # Signs do not sway the separation, but flipping them is wrong for skewed data, such as
        # heartbeats. Shifts are right for those.
        shifted = shifted_sum_tail(tracks[..., 0].mean(axis=0) @ tracks)
        any_phase = 0.5 * math.log(max(-4 * math.pi * shifted, 1))
        return max(nonzero_mean_tail(tracks[..., 0]), shifted + any_phase)

    def _windows(self, shape: Shape) -> Array | None:
        """(times, shifts, 2) weights that measure the atom's band, first at its own time.

        They lie whole inside the trial, undo the whitening and ignore drift. So without an event,
        all shifts are alike, whatever the spectrum.
        """
        reach = min(max(round(_HANN_REACH * shape.sigma), _MIN_REACH), self._n_times // 6)
        if reach < _MIN_REACH:
            return None
        lags = np.arange(-reach, reach + 1)
        hann = np.cos(np.pi / 2 * lags / (reach + 1)) ** 2
        turns = max(shape.omega, 2 * MIN_XI * _HANN_REACH / reach) * lags
        cosine = np.cos(turns) - hann @ np.cos(turns) / hann.sum()
        sine = np.sin(turns) - lags * ((hann * lags) @ np.sin(turns)) / (hann @ lags**2)
        pair = orthonormal(hann * np.array([cosine, sine]))

        last = self._n_times - len(lags)
        own = min(max(round(shape.centre) - reach, 0), last)
        hop = max(reach // 5, -(-last // _MOST_SHIFTS))
        starts = np.roll(np.arange(own % hop, last + 1, hop), -(own // hop))
        windows = np.zeros((len(starts), len(pair), self._n_times))
        for window, start in zip(windows, starts, strict=True):
            window[:, start : start + len(lags)] = pair
        inverse = np.divide(1, self._gains, out=np.zeros(self._n_times), where=self._gains > 0)
        return np.ascontiguousarray(filtered(windows, inverse).transpose(2, 0, 1))

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """The trials' weights, and the components' covariance."""
        flat = self._courses.reshape(len(self._courses), -1)
        return _trial_weights(self._courses), (flat @ flat.T).astype(float)

    def _held_out_tail(self, component: int, windows: Array) -> float:
        """Finds the atom's spatial filter anew on half of the trials, and tests it on the rest."""
        import scipy.linalg

        weights, broadband = self._levels
        n = len(broadband)
        scale = np.abs(windows).max()
        tracks = np.tensordot(self._courses, (windows / scale).astype(self._courses.dtype), 1)
        tracks = tracks * weights[:, None, None]
        halves, tails = (tracks[:, 0::2], tracks[:, 1::2]), []
        for seen, unseen in (halves, halves[::-1]):
            everywhere, here = seen.reshape(n, -1), seen[:, :, 0].reshape(n, -1)
            background = everywhere @ everywhere.T
            level = np.trace(np.linalg.solve(broadband, background)) / everywhere.shape[1]
            if not level > 0:
                return 0.0
            filters = scipy.linalg.eigh(here @ here.T, background + _SHRINKAGE * level * broadband)[
                1
            ]
            closest = filters[:, np.argmax(np.abs(filters.T @ (here @ here[component])))]
            tails.append(_power_tail(np.tensordot(closest, unseen, 1)))
        return math.log(2) + min(tails)
