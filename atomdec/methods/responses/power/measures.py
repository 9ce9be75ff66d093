"""The power of one component in each trial: in a band and a span of time, or at one frequency.

Spectra are those of the DCT, times are in samples, and frequencies in radians per sample.
"""

import numpy as np

from atomdec.core.types import Array
from atomdec.methods.responses.noise import spectra_of

# The share of a line's span that each of its two slopes takes.
_SLOPE = 0.1

_LEAST_TIMES = 128

# Of the strongest probe's size. Weaker ones add less to a band's power than float32 shows.
_LEAST_PROBE = 1e-4


def analytic(spectra: Array, count: int) -> tuple[Array, Array]:
    """The signal and its Hilbert transform, at so many times, as the inverse DCT scales them."""
    import scipy.fft

    cosine = scipy.fft.idct(spectra, n=count, norm="ortho")
    return cosine, scipy.fft.idst(spectra[..., 1:], n=count, norm="ortho")


def _band_signals(spectra: Array, passband: Array, n_times: int) -> tuple[Array, Array]:
    """As ``analytic``, at times that are just dense enough."""
    from scipy.fft import next_fast_len

    top = np.flatnonzero(passband).max(initial=1) + 1
    count = next_fast_len(max(int(1.2 * top), min(n_times, _LEAST_TIMES)), real=True)
    return analytic(spectra[..., :top] * passband[:top], count)


def envelopes(spectra: Array, passband: Array, n_times: int) -> tuple[Array, Array]:
    """The power of (..., bins) spectra in a band, and its times."""
    cosine, sine = _band_signals(spectra, passband, n_times)
    count = cosine.shape[-1]
    return (cosine**2 + sine**2) * (count / n_times / 2), column_times(count, n_times)


def column_times(count: int, n_times: int) -> Array:
    """The middles of so many equal parts of a trial."""
    return np.asarray((np.arange(count) + 0.5) * n_times / count - 0.5)


def span_weights(times: Array, span: tuple[float, float]) -> Array:
    """The weights of a mean over a span, which may be as short as an instant."""
    step, (start, stop) = times[1] - times[0], np.clip(span, times[0], times[-1])
    shares = np.minimum(times + step / 2, stop + step / 8)
    shares = np.maximum(shares - np.maximum(times - step / 2, start - step / 8), 0)
    return np.asarray(shares / shares.sum())


def band_power(spectra: Array, passband: Array, span: tuple[float, float], n_times: int) -> Array:
    power, times = envelopes(spectra, passband, n_times)
    return np.asarray(power @ span_weights(times, span))


def band_probes(passband: Array, span: tuple[float, float], n_times: int) -> Array:
    """(probes, bins): the fewest whose squared products with a spectrum sum to ``band_power``."""
    inside = np.flatnonzero(passband)
    units = np.asarray(inside[:, None] == np.arange(len(passband)), float)
    signals = _band_signals(units, passband, n_times)
    count = signals[0].shape[-1]
    weights = span_weights(column_times(count, n_times), span) * (count / n_times / 2)
    powers, axes = np.linalg.eigh(sum((own * weights) @ own.T for own in signals))
    kept = powers > _LEAST_PROBE**2 * powers.max(initial=0)
    return np.asarray((axes[:, kept] * np.sqrt(powers[kept])).T @ units)


def plateau(times: Array, onset: float | Array, offset: float | Array) -> Array:
    """1 between the onset and the offset, where it is at half height."""
    inside = np.minimum(times - onset, offset - times) / (_SLOPE * np.subtract(offset, onset))
    return np.asarray(np.sin(np.pi / 2 * np.clip(inside + 0.5, 0, 1)) ** 2)


def line_window(span: tuple[float, float], n_times: int) -> Array:
    """With a sum of 2. Its slopes lie inside the span, so that the trial's end never cuts them."""
    inset = _SLOPE / 2 * (span[1] - span[0])
    window = plateau(np.arange(n_times), span[0] + inset, span[1] - inset)
    return np.asarray(2 * window / window.sum())


def line_filters(omegas: Array, span: tuple[float, float], n_times: int, n_bins: int) -> Array:
    """(omegas, bins), complex: each gives a line's amplitude, and its phase in mid-span."""
    turns = np.exp(-1j * np.outer(omegas, np.arange(n_times) - np.mean(span)))
    filters = spectra_of(turns * line_window(span, n_times), n_bins)
    filters[:, 0] = 0
    return filters.astype(np.complex64)


def line_probes(omega: float, span: tuple[float, float], n_times: int, n_bins: int) -> Array:
    """(2, bins): their squared products with a spectrum sum to ``line_power``."""
    (own,) = line_filters(np.r_[omega], span, n_times, n_bins)
    return np.asarray(np.array([own.real, own.imag]) * 0.5**0.5)


def line_power(spectra: Array, omega: float, span: tuple[float, float], n_times: int) -> Array:
    probes = line_probes(omega, span, n_times, spectra.shape[-1])
    return np.asarray(np.sum((spectra @ probes.T) ** 2, axis=-1))
