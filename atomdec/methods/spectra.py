"""From recordings to the channel × frequency × time tensor, alike for fitting and screening."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from atomdec.core import checks
from atomdec.core.door import as_signals, has_rate, match_channels, read_samples
from atomdec.core.filters import filtered
from atomdec.core.levels import remove_means
from atomdec.core.signals import (
    Signals,
    as_trials,
    count_trials,
    good_samples,
    piece_starts,
    runs_of,
)
from atomdec.core.storage import Budget, boxes, precision
from atomdec.core.types import Array, SignalsLike
from atomdec.timefreq.blocks import Stretch, Wavelets
from atomdec.timefreq.morlet import clearance, reach
from atomdec.timefreq.power_law import PowerLaw
from atomdec.timefreq.whitening import local_gains

# The whitening reaches this many cycles of the lowest frequency, but no more than so many seconds.
_FILTER_CYCLES, _LONGEST_FILTER = 4, 100.0

# The whitening is fitted on evenly spaced pieces with this many values, but on at least so many.
_LEVEL_VALUES, _LEVEL_PIECES = 1 << 22, 16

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
                lazily=True,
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
    return names, len(names) or recordings[0].data.shape[-2]


def list_excluded(recordings: Sequence[Signals]) -> tuple[str, ...]:
    if len(recordings) == 1:
        return recordings[0].excluded
    return tuple(f"recording {i}, {note}" for i, r in enumerate(recordings) for note in r.excluded)


class Moments(NamedTuple):
    """The tensor's last axis."""

    times: Array
    segment: Array
    good: Array  # outside the bad spans
    clearance: Array  # seconds to the nearest end or bad span


def _read(signals: Signals, trials: slice, start: int, stop: int) -> Array:
    key = (trials, slice(0, signals.data.shape[-2]), slice(start, stop))
    return as_trials(read_samples(signals, key[-signals.data.ndim :]))


def _bridged(signals: Signals, bad_runs: Array, trials: slice, start: int, stop: int) -> Array:
    """Those samples of ``bridge_bad_spans(signals)``, as a new array."""
    block, n_times = np.array(_read(signals, trials, start, stop)), signals.data.shape[-1]
    for first, end in bad_runs[(bad_runs[:, 0] < stop) & (bad_runs[:, 1] > start)].tolist():
        sides = (first - 1 if first else end, end if end < n_times else first - 1)
        before, after = (_read(signals, trials, side, side + 1) for side in sides)
        lost = np.arange(max(first, start), min(end, stop))
        block[..., lost - start] = before + (after - before) * (
            (lost - first + 1) / (end - first + 1)
        )
    return block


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

    def _whitened(
        self, signals: Signals, trials: slice, stretches: list[Stretch], n_threads: int
    ) -> Iterator[Array]:
        n_times, bad_runs = signals.data.shape[-1], runs_of(~good_samples(signals))
        spans = [(part.samples.start, part.samples.stop) for part in stretches]
        if self.law.is_identity:
            first, total = _bridged(signals, bad_runs, trials, 0, 1), 0.0
            for start, stop in itertools.pairwise(
                [*sorted({start for start, _ in spans}), n_times]
            ):
                total += np.sum(_bridged(signals, bad_runs, trials, start, stop) - first, -1, float)
            mean = (np.asarray(total)[..., None] / n_times).astype(first.dtype)
            yield from (_bridged(signals, bad_runs, trials, *span) - first - mean for span in spans)
            return
        reach = math.ceil(min(_FILTER_CYCLES / self.freqs.min(), _LONGEST_FILTER) * signals.sfreq)
        for start, stop in spans:
            low, high = _quick_span(start - reach, stop + reach, n_times)
            centred = remove_means(_bridged(signals, bad_runs, trials, low, high))[0]
            gains = local_gains(self.law, high - low, signals.sfreq, reach)
            yield filtered(centred, gains, n_threads, overwrite=True)[..., start - low : stop - low]

    def blocks(
        self, recordings: Sequence[Signals], budget: Budget, n_threads: int
    ) -> Iterator[Array]:
        """Runs of the tensor's times. It is power a hertz, which does not depend on the rate."""
        for signals in recordings:
            if self.freqs.max() > signals.sfreq / 2:
                raise ValueError(
                    f"a recording at {signals.sfreq:g} Hz cannot hold the frequency "
                    f"{self.freqs.max():g} Hz: freqs must be at most {signals.sfreq / 2:g}"
                )
            wavelets = Wavelets(
                signals.sfreq, self.freqs, self.cycles, self.decim(signals), power=True
            )
            stretches, n_signals = wavelets.cut(signals.data, budget)
            gains = (1 / self.scales / np.sqrt(signals.sfreq))[:, None].astype(
                precision(signals.data)
            )
            together = max(n_signals // len(gains), 1) if len(stretches) == 1 else 1
            for (trials,) in boxes([count_trials(signals.data)], together):
                whites = self._whitened(signals, trials, stretches, n_threads)
                for part, white in zip(stretches, whites, strict=True):
                    power = wavelets.transform(white * gains, n_threads)[..., part.kept]
                    yield power[0] if len(power) == 1 else np.concatenate(power, axis=-1)

    def moments(self, recordings: Sequence[Signals]) -> Moments:
        """Of all trials of all recordings, end to end."""
        axes = []
        for signals in recordings:
            decim = self.decim(signals)
            times = signals.tmin + np.arange(0, signals.data.shape[-1], decim) / signals.sfreq
            axes += [
                (times, good_samples(signals)[::decim], clearance(signals, times))
            ] * count_trials(signals.data)
        times, good, clear = (np.concatenate(each) for each in zip(*axes, strict=True))
        segment = np.repeat(np.arange(len(axes)), [len(axis[0]) for axis in axes])
        return Moments(times, segment, good, clear)

    def layout(
        self, recordings: Sequence[Signals], n_times: int
    ) -> tuple[tuple[int, ...], np.dtype[Any]]:
        dtype = np.result_type(*{precision(signals.data) for signals in recordings})
        return (len(self.scales), len(self.freqs), n_times), dtype

    def tensor(self, recordings: Sequence[Signals], n_threads: int) -> tuple[Array, Moments]:
        moments = self.moments(recordings)
        blocks = self.blocks(recordings, Budget.checked(None), n_threads)
        return joined(blocks, *self.layout(recordings, len(moments.times))), moments

    def valid(self, moments: Moments, peaks: Array) -> Array:
        """A (times, atoms) mask of the points that no edge touches at the atoms' frequencies."""
        cycles = self.cycles[np.argmax(self.freqs[:, None] == peaks, axis=0)]
        return np.asarray(moments.clearance[:, None] > reach(peaks, cycles))


def _quick_span(start: int, stop: int, n_times: int) -> tuple[int, int]:
    """Widened, within the recording, to a length that the DCT takes quickly."""
    import scipy.fft

    length = min(
        int(scipy.fft.next_fast_len(min(stop, n_times) - max(start, 0), real=True)), n_times
    )
    low = min(max(start, 0), n_times - length)
    return low, low + length


def joined(blocks: Iterable[Array], shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    remedy = "raise decim, or pass fewer freqs or a shorter recording"
    checks.check_memory(
        f"The spectrum, of shape {shape},", math.prod(shape) * dtype.itemsize, remedy
    )
    tensor, filled = np.empty(shape, dtype), 0
    for block in blocks:
        tensor[..., filled : filled + block.shape[-1]] = block
        filled += block.shape[-1]
    return tensor


def joined_for_levels(recordings: Sequence[Signals]) -> Signals:
    """The recordings at the first one's rate as pieces of one length, for fitting the whitening."""
    first = recordings[0]
    cuts = [
        (r, *piece_starts(r, round(4 * first.sfreq))) for r in recordings if r.sfreq == first.sfreq
    ]
    # The longest length that half of the data has: one scrap must not cut all the rest short.
    cuts.sort(key=lambda cut: -cut[2])
    sizes = np.cumsum(
        [count_trials(signals.data) * len(starts) * own for signals, starts, own in cuts]
    )
    length = cuts[int(np.searchsorted(sizes, sizes[-1] / 2))][2]
    places = [
        (signals, slice(trial, trial + 1), start, start + length)
        for signals, starts, own in cuts
        if own >= length
        for start in starts.tolist()
        for trial in range(count_trials(signals.data))
    ]
    most = max(_LEVEL_VALUES // (length * first.data.shape[-2]), _LEVEL_PIECES)
    chosen = np.linspace(0, len(places) - 1, min(most, len(places))).round().astype(int)
    data = np.concatenate([_read(*places[index]) for index in chosen])
    return replace(first, data=data, events=(), bad_spans=np.empty((0, 2)))
