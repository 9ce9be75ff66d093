"""Time-frequency distributions of Cohen's class (Aviyente et al., eq. 8)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from atomdec._native.cohen import KERNELS, distribute
from atomdec.core import checks
from atomdec.core.errors import warn
from atomdec.core.runtime import reporting, stage, thread_count
from atomdec.core.types import Array, Progress, Reporter, Settings, SignalsLike
from atomdec.timefreq.offsets import find_offsets
from atomdec.timefreq.waveforms import gather_waveforms

_LONGEST_DEFAULT, _LONGEST = 1024, 1 << 20
_ANALYTIC_AT_ONCE = 1 << 20

# The cross terms of an offset of so many deviations dwarf the waveform's own distribution.
_LARGE_OFFSET = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The energy of waveforms over time and frequency. It can be negative.

    Attributes
    ----------
    values : (..., freqs, times) array, in the data's units squared
    freqs, times : hertz and seconds
    labels : (...) table: each waveform's ``file``, ``condition``, ``trial``, ``channel``, ``type``
    ch_names, excluded, settings : the channels of a single recording, what was left out, options
    """

    values: Array
    freqs: Array
    times: Array
    labels: Array
    ch_names: tuple[str, ...]
    excluded: tuple[str, ...]
    settings: Settings

    def __repr__(self) -> str:
        return (
            f"<Distribution: {self.settings['kernel']}, {self.labels.size} waveform(s), "
            f"{len(self.freqs)} frequencies from {self.freqs[0]:g} to {self.freqs[-1]:g} Hz, "
            f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g} s>"
        )


def _analytic(signals: Array) -> Array:
    import scipy.fft

    n_times = signals.shape[-1]
    spectrum = scipy.fft.rfft(signals)
    spectrum[..., 1 : (n_times + 1) // 2] *= 2
    return np.asarray(scipy.fft.ifft(spectrum, n_times))


@dataclass(frozen=True)
class Cohen:
    """Checked options of a distribution."""

    sfreq: float
    n_fft: int
    kernel: str
    sigma: float
    analytic: bool

    @classmethod
    def of(cls, tfd: Distribution) -> "Cohen":
        return cls(**{field.name: tfd.settings[field.name] for field in fields(cls)})

    def fill(
        self,
        out: Array,
        signals: Array,
        fmin: float,
        first_time: int,
        n_threads: int,
        report: Reporter | None = None,
    ) -> None:
        """From (waveforms, samples) into (waveforms, freqs, times), from ``fmin`` up."""
        step = max(1, _ANALYTIC_AT_ONCE // signals.shape[1]) if self.analytic else len(signals)
        for first in range(0, len(signals), step):
            some = signals[first : first + step]
            distribute(
                _analytic(some) if self.analytic else some,
                out[first : first + step],
                n_fft=self.n_fft,
                kernel=self.kernel,
                sigma=self.sigma,
                first_bin=round(fmin * self.n_fft / self.sfreq),
                first_time=first_time,
                n_threads=n_threads,
                progress=stage(report, first / len(signals), (first + len(some)) / len(signals)),
            )


def _frequencies(n_fft: int, sfreq: float, fmin: float, fmax: float | None) -> Array:
    fmin = checks.check_number("fmin", fmin, at_least=-sfreq / 2, at_most=sfreq / 2)
    fmax = sfreq / 2 if fmax is None else checks.check_number("fmax", fmax, at_least=fmin)
    checks.check_below_nyquist("fmax", fmax, sfreq)
    first = max(math.ceil(fmin * n_fft / sfreq - 1e-6), -((n_fft - 1) // 2))
    last = math.floor(fmax * n_fft / sfreq + 1e-6)
    if first > last:
        raise ValueError(
            f"fmin and fmax must hold a multiple of {sfreq / n_fft:g} Hz, got {fmin} and {fmax}: "
            "widen them, or raise n_fft"
        )
    return np.arange(first, last + 1) * sfreq / n_fft


def cohen_tfd(
    data: SignalsLike,
    *,
    n_fft: int | None = None,
    kernel: Literal["binomial", "wigner", "choi-williams"] = "binomial",
    analytic: bool = False,
    fmin: float = 0.0,
    fmax: float | None = None,
    window: tuple[float, float] | None = None,
    sigma: float = 1.0,
    sfreq: float | None = None,
    tmin: float | None = None,
    ch_names: Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: Progress = False,
) -> Distribution:
    """Each waveform's distribution. The signal is zero beyond its ends.

    Parameters
    ----------
    data : an array of up to three axes with time last, Signals or an MNE recording. A list of
        recordings, or a dict of them by name, gives one row of waveforms; see ``labels``.
    n_fft : the bins are ``sfreq / n_fft`` apart, and lags go up to half of it. Default: the power
        of two that holds the signal, or if that is less, a second of it and at least 1024 samples.
    kernel : the binomial one has weak cross terms; Wigner-Ville's is the sharpest
    analytic : take the signal's negative frequencies away first, and their cross terms with them
    fmin, fmax : in hertz, ends included. Default: 0 to Nyquist. ``fmin`` may be negative.
    window : (start, stop) in seconds, ends included. The whole signal is still used.
    sigma : of the Choi-Williams kernel; a smaller one smooths more
    sfreq, tmin, ch_names, n_jobs, progress : see the shared keywords in the manual
    """
    signals, labels = gather_waveforms(data, sfreq=sfreq, tmin=tmin, ch_names=ch_names)
    samples, n_times = signals.data, signals.data.shape[-1]
    if n_fft is None:
        needed = min(n_times, max(_LONGEST_DEFAULT, math.ceil(signals.sfreq)), _LONGEST)
        n_fft = 1 << (needed - 1).bit_length()
    n_fft = checks.check_integer("n_fft", n_fft)
    checks.check_number("n_fft", n_fft, at_most=_LONGEST)
    cohen = Cohen(
        sfreq=signals.sfreq,
        n_fft=n_fft,
        kernel=checks.check_choice("kernel", kernel, tuple(KERNELS)),
        sigma=checks.check_number("sigma", sigma, at_least=1e-6, at_most=1e12),
        analytic=checks.check_flag("analytic", analytic),
    )
    freqs = _frequencies(n_fft, signals.sfreq, fmin, fmax)
    n_threads = thread_count(n_jobs)
    span = checks.check_window("window", window, signals.times, signals.sfreq)
    times = signals.times[span]
    shape = (*samples.shape[:-1], len(freqs), len(times))
    checks.check_memory(
        f"The distribution, of shape {shape},",
        math.prod(shape) * samples.itemsize,
        "lower fmax or n_fft, or pass a window",
    )
    if kernel == "choi-williams":
        n_weights = min(n_fft // 2, n_times) * min(12 * n_fft, n_times)
        checks.check_memory("The kernel", 16 * n_weights, "lower n_fft")
    if (offsets := find_offsets(samples, np.ones(n_times, bool), _LARGE_OFFSET)).any():
        warn(
            f"data has an offset of {np.abs(offsets).max():.3g}, whose cross terms will swamp the "
            "distribution: subtract each waveform's mean or baseline"
        )
    values = np.empty(shape, samples.dtype)
    with reporting(progress, "Distribution") as report:
        flat = values.reshape(-1, *shape[-2:]), samples.reshape(-1, n_times)
        cohen.fill(*flat, freqs[0], span.start, n_threads, report)
    settings = vars(cohen) | {"fmin": freqs[0].item(), "fmax": freqs[-1].item()}
    settings["window"] = times[[0, -1]].tolist()
    return Distribution(values, freqs, times, labels, signals.ch_names, signals.excluded, settings)
