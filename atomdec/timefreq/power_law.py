"""The amplitude spectrum of a recording, its passband, and the power law beneath its peaks."""

from typing import NamedTuple

import numpy as np

from atomdec.core.levels import measure_levels, remove_means
from atomdec.core.signals import Signals, good_pieces
from atomdec.core.types import Array

# Longer signals are cut into pieces of this many seconds, or of this many samples if that is more.
_PIECE_SECONDS, _PIECE_SAMPLES = 4.0, 256

# The taper and the removal of the mean distort the bins below this one.
_FIRST_BIN = 2
_BANDS_AN_OCTAVE = 8
_HIGHEST_HIGH_PASS = 3.0

# Rhythms lie above the law, and in short trials cover half of the band.
_QUANTILE = 0.25

# No power law of the brain falls this steeply: (ratio of frequencies, ratio of amplitudes).
_CLIFFS = ((2.0, 10.0), (1.3, 4.0))


class PowerLaw(NamedTuple):
    """The amplitude ``beta / f**alpha``, up to ``fmax``."""

    alpha: float
    beta: float
    fmax: float


def _amplitude_spectrum(signals: Signals, n_threads: int) -> tuple[Array, Array]:
    """Frequencies and the RMS amplitude (Bénar's eq. 1); white noise gives its deviation.

    Each channel counts equally, whatever its unit, and loud trials are scaled down.
    """
    import scipy.fft

    length = max(round(_PIECE_SECONDS * signals.sfreq), _PIECE_SAMPLES)
    pieces = remove_means(good_pieces(signals, length))[0]
    levels = measure_levels(pieces)
    n_times = pieces.shape[-1]
    taper = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times) ** 2
    pieces *= (levels.gains[:, None] * taper).astype(pieces.dtype)
    spectra = scipy.fft.rfft(pieces, overwrite_x=True, workers=n_threads).view(pieces.dtype)
    squares = levels.weights**2 @ np.einsum("kcf,kcf->kf", spectra, spectra)
    power = (squares[::2] + squares[1::2]) / (taper @ taper * np.sum(levels.weights**2))
    power *= np.mean(levels.spreads**2) / max(np.count_nonzero(levels.spreads), 1)
    return np.fft.rfftfreq(n_times, 1 / signals.sfreq), np.sqrt(power)


def _bands(freqs: Array, amplitudes: Array) -> tuple[Array, Array, Array]:
    """The mean log frequency, the median log amplitude and the weight of narrow bands."""
    x, y = np.log(freqs), np.log(np.maximum(amplitudes, 1e-30 * amplitudes.max()))
    # The offset keeps whole octaves off the borders, where rounding would decide their band.
    band = np.floor(_BANDS_AN_OCTAVE * np.log2(freqs / freqs[0]) + 0.25)
    groups = np.split(np.arange(len(freqs)), np.flatnonzero(np.diff(band)) + 1)
    centres = np.array([x[group].mean() for group in groups])
    levels = np.array([np.median(y[group]) for group in groups])
    # The lowest bins span many bands each, but are too noisy to count for all of them.
    widths = np.array([np.sum(np.log2(1 + (freqs[0] / _FIRST_BIN) / freqs[g])) for g in groups])
    return centres, levels, np.minimum(widths, 1.5 / _BANDS_AN_OCTAVE)


def _robust_line(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """Slope and intercept by quantile regression, whose line goes through two of the points.

    A loss that ignores outliers altogether would follow any straight stretch of a bent spectrum.
    """
    if len(x) == 1:
        return 0.0, float(y[0])
    first, second = np.triu_indices(len(x), 1)
    slopes = (y[second] - y[first]) / (x[second] - x[first])
    residuals = y - y[first, None] - slopes[:, None] * (x - x[first, None])
    best = np.argmin((residuals * (_QUANTILE - (residuals < 0))) @ weights)
    return float(slopes[best]), float(y[first[best]] - slopes[best] * x[first[best]])


def _passband_edge(x: Array, y: Array, weights: Array) -> float:
    """The log frequency at which a low-pass filter sets in, or infinity."""
    ceiling = np.maximum.accumulate(y[::-1])[::-1]  # a notch recovers; a stopband does not
    for start in range(4, len(x) - 1):
        floor = y[: start + 1][x[: start + 1] >= x[start] - np.log(2)].min()  # a peak is no level
        for width, fall in _CLIFFS:
            foot = min(int(np.searchsorted(x, x[start] + np.log(width))), len(x) - 1)
            if ceiling[foot] < floor - np.log(fall):
                slope, _ = _robust_line(x[: start + 1], y[: start + 1], weights[: start + 1])
                expected = floor + min(slope, 0) * (x[start:] - x[start])
                passed = np.flatnonzero(y[start:] > expected - np.log(2) / 2)
                return float(x[start + passed[start + passed < foot].max()])
    return np.inf


def fit_power_law(signals: Signals, fmax: float | None, n_threads: int) -> PowerLaw:
    """Fit the law inside the passband, which also bounds ``fmax``. Each octave counts equally."""
    freqs, amplitudes = _amplitude_spectrum(signals, n_threads)
    # The last bin may be Nyquist's, which has no sine.
    freqs, amplitudes = freqs[_FIRST_BIN:-1], amplitudes[_FIRST_BIN:-1]
    limit = signals.sfreq / 2 if fmax is None else fmax
    if not amplitudes.any():
        return PowerLaw(0.0, 1.0, limit)
    x, y, weights = _bands(freqs, amplitudes)
    # Below the spectrum's low maximum, a high-pass filter is at work.
    first = int(np.argmax(y[: max(1, min(np.sum(x <= np.log(_HIGHEST_HIGH_PASS)), len(x) // 4))]))
    x, y, weights = x[first:], y[first:], weights[first:]
    edge = _passband_edge(x, y, weights)
    inside = x <= min(edge, np.log(limit))
    inside[:3] = True
    slope, intercept = _robust_line(x[inside], y[inside], weights[inside])
    return PowerLaw(-slope, float(np.exp(intercept)), min(limit, float(np.exp(edge))))
