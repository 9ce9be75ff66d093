"""What the search over subjects needs of one of them. It does not grow with the trials."""

from typing import Any, NamedTuple

import numpy as np

from atomdec.core.checks import check_window
from atomdec.core.sensors import Sensors, sensors_of
from atomdec.core.types import Array
from atomdec.methods.responses.kinds import power_span
from atomdec.methods.responses.noise import chunks
from atomdec.methods.responses.power.contrasts import PowerTest
from atomdec.methods.responses.power.induced import plan_plane
from atomdec.methods.responses.power.line_tests import LEAST_CYCLES, LEAST_SECONDS
from atomdec.methods.responses.power.measures import line_filters
from atomdec.methods.study.subject import Recording, Subject, centre_trials, model_subject

#: The spectra have so many frequencies for each cycle per span.
STEPS_PER_CYCLE = 2

# A wave that varies between trials has power beyond its mean's. The mean's counts as that much, and
# in each band above it as this share of the last, since a single trial's wave is sharper.
_SPREAD_UPWARD = 0.6


class Cells(NamedTuple):
    """The change in log power from the baseline, in hertz and seconds."""

    freqs: Array  # (bands,)
    sigmas: Array  # (bands,): the wavelets' widths
    edges: Array  # (slots + 1,)
    changes: Array  # (events, channels, bands, slots)
    allowance: Array  # (channels, bands, slots): the rise that the evoked waves could make


class Spectra(NamedTuple):
    """The log power of a sinusoid at each frequency, in units of each channel's scale."""

    freqs: Array
    span: tuple[float, float]
    after: Array  # (events, channels, freqs)
    before: Array | None  # (channels, freqs), in the baseline
    before_length: float  # in seconds


class Reduction(NamedTuple):
    times: Array
    sfreq: float
    sensors: Sensors
    excluded: tuple[str, ...]
    events: list[str]
    counts: Array  # (events,)
    shares: Array  # (events,): of the weight
    means: Array  # (events, channels, bins)
    rows: tuple[Array, Array] | None  # the noise model's unmixing and mixing; None for averages
    hum: Array
    cells: Cells | None
    spectra: Spectra | None


def _channel_spectra(subject: Subject, trials: Any = slice(None)) -> Array:
    noise = subject.setting.noise
    mixing = (noise.mixing / noise.scales[:, None]).astype(np.float32)
    return np.asarray(mixing @ subject.setting.rows.spectra[trials])


def _cells(subject: Subject, baseline: slice, span: slice) -> Cells | None:
    setting, signals = subject.setting, subject.signals
    if (plane := plan_plane(setting, baseline, span)) is None:
        return None
    noise, wavelets, weights = setting.noise, plane.wavelets, setting.weights
    spectra, members = _channel_spectra(subject), setting.design.events
    levels = wavelets.levels(wavelets.power(spectra, weights / weights.sum()))
    events = [np.flatnonzero((members == n) & (weights > 0)) for n in range(members.max() + 1)]
    is_live = np.array([len(own) > 0 for own in events])
    test = PowerTest(plane.contrasts, [own for own in events if len(own)], 0, setting.n_threads)
    changes = np.zeros((len(events), len(levels), *plane.shape), np.float16)
    changes[is_live] = test.first_stage(spectra, levels).reshape(-1, *changes.shape[1:])

    totals = setting.rows.members() @ weights
    locked = noise.mixing / noise.scales[:, None] @ setting.rows.centre
    power = plane.pooled(wavelets.power(locked, totals / totals.sum()))
    for band in range(1, plane.shape[0]):
        power[:, band] = np.maximum(power[:, band], _SPREAD_UPWARD * power[:, band - 1])
    return Cells(
        wavelets.bands["omega"] * signals.sfreq / (2 * np.pi),
        wavelets.bands["sigma"] / signals.sfreq,
        signals.tmin + plane.edges / signals.sfreq,
        changes,
        np.log1p(power / levels[..., None]).astype(np.float16),
    )


def _line_power(subject: Subject, omegas: Array, span: slice) -> Array:
    """(events, channels, freqs), from trials that are centred on zero."""
    setting = subject.setting
    rows, members = setting.rows, setting.by_event(np.eye(len(setting.weights)), setting.weights)
    ends = span.start - 0.5, span.stop - 0.5
    filters = line_filters(omegas, ends, setting.n_times, len(rows.used))
    columns = np.ascontiguousarray(filters.T).view(np.float32)
    power = np.zeros((len(members), len(setting.noise.mixing), 2 * len(omegas)))
    for part in chunks(rows.spectra, 16):
        products = _channel_spectra(subject, part).reshape(-1, len(columns)) @ columns
        np.square(products, out=products)
        by_trial = products.reshape(-1, power[0].size)
        power += (members[:, part].astype(np.float32) @ by_trial).reshape(power.shape)
    return np.asarray((power[..., ::2] + power[..., 1::2]) / 2 + 1e-12)


def _spectra(subject: Subject, baseline: slice | None, span: slice) -> Spectra | None:
    setting, signals = subject.setting, subject.signals
    length = (span.stop - span.start) / signals.sfreq
    freqs = np.arange(1, STEPS_PER_CYCLE * length * setting.options.fmax) / STEPS_PER_CYCLE / length
    if length < LEAST_SECONDS or length * setting.options.fmax < 2 * LEAST_CYCLES:
        return None
    omegas, before, before_length = 2 * np.pi * freqs / signals.sfreq, None, 0.0
    if baseline is not None and baseline.stop - baseline.start > 4:
        counts = subject.counts / subject.counts.sum()
        before = np.log(np.tensordot(counts, _line_power(subject, omegas, baseline), 1))
        before, before_length = (
            before.astype("f2"),
            (baseline.stop - baseline.start) / signals.sfreq,
        )
    onset, offset = signals.tmin + (np.r_[span.start, span.stop] - 0.5) / signals.sfreq
    after = np.log(_line_power(subject, omegas, span)).astype(np.float16)
    return Spectra(freqs, (onset, offset), after, before, before_length)


def reduce_subject(recording: Recording, asked: dict[str, Any], n_threads: int) -> Reduction:
    subject = model_subject(recording, asked, n_threads)
    signals, setting = subject.signals, subject.setting
    noise, rows, options = setting.noise, setting.rows, setting.options
    cells = spectra = None
    if subject.has_trials:
        span, baseline = power_span(options, signals), None
        if options.baseline:
            baseline = check_window("baseline", options.baseline, signals.times, signals.sfreq)
        centre_trials(subject)
        if baseline and "induced" in options.kinds:
            cells = _cells(subject, baseline, span)
        rows.centre_on(np.zeros(()))
        if "steady" in options.kinds:
            spectra = _spectra(subject, baseline, span)
    means, shares = subject.means()
    return Reduction(
        signals.times,
        signals.sfreq,
        sensors_of(signals),
        signals.excluded,
        setting.design.names,
        subject.counts,
        shares,
        (noise.mixing @ means).astype(np.float32),
        (noise.unmixing, noise.mixing) if subject.has_trials else None,
        noise.hum,
        cells,
        spectra,
    )
