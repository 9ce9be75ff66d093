"""From recordings to the channel × frequency × time tensor, alike for fitting and screening."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from atomdec.core import checks
from atomdec.core.door import as_signals, has_rate, match_channels
from atomdec.core.signals import Signals, as_trials, bridge_bad_spans, good_pieces, good_samples
from atomdec.core.types import Array, SignalsLike
from atomdec.timefreq.morlet import clearance, morlet, reach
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
    for item in items:
        recordings.append(
            as_signals(
                item,
                sfreq=sfreq,
                default_sfreq=default_sfreq,
                tmin=tmin,
                ch_names=ch_names,
                ndims=(2, 3),
            )
        )
        checks.check_time_is_last(recordings[-1].data.shape)
    labels = [f"recording {i}" for i in range(len(items))] if len(items) > 1 else ["the recording"]
    channels = channels or shared_channels(recordings)
    pairs = zip(recordings, labels, strict=True)
    return [match_channels(signals, *channels, label=label) for signals, label in pairs]


def shared_channels(recordings: Sequence[Signals]) -> tuple[tuple[str, ...], int]:
    """The first recording's channels, less those that another marks bad; and their number."""
    bads = {name for signals in recordings for name in signals.bad_channels}
    names = tuple(name for name in recordings[0].ch_names if name not in bads)
    return names, len(names) or as_trials(recordings[0].data).shape[1]


def list_excluded(recordings: Sequence[Signals]) -> tuple[str, ...]:
    if len(recordings) == 1:
        return recordings[0].excluded
    return tuple(f"recording {i}, {note}" for i, r in enumerate(recordings) for note in r.excluded)


class Spectrum(NamedTuple):
    power: Array  # (channels, freqs, times)
    times: Array
    segment: Array
    good: Array  # outside the bad spans
    clearance: Array  # seconds to the nearest end or bad span


@dataclass(frozen=True)
class Spectra:
    """The wavelets, whitening and channel scales that turn signals into a model's tensor."""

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
        return morlet(
            white,
            self.freqs,
            n_cycles=self.cycles,
            output="power",
            decim=decim,
            sfreq=signals.sfreq,
            n_jobs=n_threads,
        )

    def tensor(self, recordings: Sequence[Signals], n_threads: int) -> Spectrum:
        """All trials of all recordings, end to end."""
        pieces, axes = [], []
        for signals in recordings:
            power, decim = self.power(signals, n_threads), self.decim(signals)
            times = signals.times[::decim]
            pieces += list(power)
            axes += [(times, good_samples(signals)[::decim], clearance(signals, times))] * len(
                power
            )
        times, good, clear = (np.concatenate(each) for each in zip(*axes, strict=True))
        segment = np.repeat(np.arange(len(axes)), [len(axis[0]) for axis in axes])
        tensor = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)
        return Spectrum(tensor, times, segment, good, clear)

    def valid(self, spectrum: Spectrum, peaks: Array) -> Array:
        """A (times, atoms) mask of the points that no edge touches at the atoms' frequencies."""
        cycles = self.cycles[np.argmax(self.freqs[:, None] == peaks, axis=0)]
        return np.asarray(spectrum.clearance[:, None] > reach(peaks, cycles))


def joined_for_levels(recordings: Sequence[Signals]) -> Signals:
    """The recordings at the first one's rate as pieces of one length, for fitting the whitening."""
    first = recordings[0]
    alike = [r for r in recordings if r.sfreq == first.sfreq]
    pieces = [good_pieces(r, round(4 * first.sfreq)) for r in alike]
    # The longest length that half of the data has: one scrap must not cut all the rest short.
    pieces.sort(key=lambda piece: -piece.shape[-1])
    sizes = np.cumsum([piece.size for piece in pieces])
    length = pieces[int(np.searchsorted(sizes, sizes[-1] / 2))].shape[-1]
    data = np.concatenate([piece[..., :length] for piece in pieces if piece.shape[-1] >= length])
    return replace(first, data=data, events=(), bad_spans=np.empty((0, 2)))
