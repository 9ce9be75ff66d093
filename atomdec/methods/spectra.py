"""From recordings to the channel × frequency × time tensor, the same way for fitting and screening."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atomdec._native.morlet import Plan
from atomdec.core import checks
from atomdec.core.door import as_signals, has_rate, match_channels
from atomdec.core.signals import Signals, as_trials, bridge_bad_spans, good_pieces, good_samples
from atomdec.core.types import Array, SignalsLike
from atomdec.timefreq.power_law import PowerLaw
from atomdec.timefreq.whitening import whiten_signals

# Power at 7 cycles changes little within a cycle; this many points a cycle also show its onsets.
_POINTS_A_CYCLE = 2.5


def as_recordings(
    data: SignalsLike,
    *,
    sfreq: float | None,
    tmin: float | None,
    ch_names: Sequence[str] | None,
    default_sfreq: float | None = None,
    channels: tuple[tuple[str, ...], int] | None = None,
) -> list[Signals]:
    """One recording or a list of them, all with the given channels or with the first one's."""
    is_list = isinstance(data, list | tuple) and len(data) > 0
    items = data if is_list and (has_rate(data[0]) or np.ndim(data[0]) > 1) else [data]
    recordings = []
    for index, item in enumerate(items):
        label = f"recording {index}" if len(items) > 1 else "the recording"
        rate = default_sfreq if sfreq is None and not has_rate(item) else sfreq
        signals = as_signals(item, sfreq=rate, tmin=tmin, ch_names=ch_names, ndims=(2, 3))
        checks.check_time_is_last(signals.data.shape)
        channels = channels or (signals.ch_names, signals.data.shape[-2])
        recordings.append(match_channels(signals, *channels, label=label))
    return recordings


def list_excluded(recordings: Sequence[Signals]) -> tuple[str, ...]:
    if len(recordings) == 1:
        return recordings[0].excluded
    return tuple(f"recording {i}, {note}" for i, r in enumerate(recordings) for note in r.excluded)


@dataclass(frozen=True)
class Spectra:
    """The wavelets, whitening and channel scales that turn signals into a model's kind of tensor."""

    freqs: Array
    cycles: Array
    law: PowerLaw
    scales: Array
    step: float | None  # seconds between times; None follows the highest frequency

    def decim(self, signals: Signals) -> int:
        step = self.step or 1 / (_POINTS_A_CYCLE * self.freqs.max())
        return int(np.clip(step * signals.sfreq + 1e-6, 1, signals.data.shape[-1]))

    def power(self, signals: Signals, n_threads: int) -> Array:
        """Power a hertz, which does not depend on the rate: (trials, channels, freqs, times)."""
        if self.freqs.max() > signals.sfreq / 2:
            raise ValueError(
                f"a recording at {signals.sfreq:g} Hz cannot hold the frequency "
                f"{self.freqs.max():g} Hz: freqs must be at most {signals.sfreq / 2:g}"
            )
        white = as_trials(whiten_signals(bridge_bad_spans(signals), self.law, n_threads))
        white *= (1 / self.scales / np.sqrt(signals.sfreq))[:, None].astype(white.dtype)
        decim = self.decim(signals)
        shape = (*white.shape[:2], len(self.freqs), len(signals.times[::decim]))
        remedy = "raise decim, or pass fewer freqs or a shorter recording"
        checks.check_memory(
            f"The spectrum, of shape {shape},", 3 * white.itemsize * int(np.prod(shape)), remedy
        )
        power = np.empty(shape, white.dtype)
        plan = Plan(
            white,
            signals.sfreq,
            self.freqs,
            self.cycles,
            unit_energy=True,
            zero_mean=True,
            decim=decim,
        )
        plan.transform(white.reshape(-1, white.shape[-1]), power, n_threads, None)
        return power

    def tensor(
        self, recordings: Sequence[Signals], n_threads: int, *, keep_bad: bool
    ) -> tuple[Array, Array, Array]:
        """All trials of all recordings, end to end: the power, the times and the segment numbers."""
        pieces, times = [], []
        for signals in recordings:
            power, decim = self.power(signals, n_threads), self.decim(signals)
            kept = good_samples(signals)[::decim] | keep_bad
            pieces += list(power if kept.all() else np.compress(kept, power, axis=-1))
            times += [signals.times[::decim][kept]] * len(power)
        segment = np.repeat(np.arange(len(times)), [len(each) for each in times])
        tensor = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)
        return tensor, np.concatenate(times), segment


def joined_for_levels(recordings: Sequence[Signals]) -> Signals:
    """The recordings at the first one's rate as pieces of one length, for fitting the whitening."""
    first = recordings[0]
    alike = [r for r in recordings if r.sfreq == first.sfreq]
    pieces = [good_pieces(r, round(4 * first.sfreq)) for r in alike]
    length = min(piece.shape[-1] for piece in pieces)
    data = np.concatenate([piece[..., :length] for piece in pieces])
    return replace(first, data=data, events=(), bad_spans=np.empty((0, 2)))
