"""Odd and small shapes against the same peers, on each instruction set."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from bench import logons, morlet, parafac, pursuit, separation, sources
from bench.harness import Row, SkippedError, median_times, require

_TRIALS = (2, 5, 17)


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{length:,}" for length in shape)


def _mne_row(shape: tuple[int, ...], output: str, n_freqs: int = 13, decim: int = 1) -> Row:
    from mne.time_frequency import tfr_array_morlet

    data, freqs = morlet.noise(*shape), np.geomspace(12, 80, n_freqs)
    options: dict[str, Any] = {"sfreq": 250, "n_cycles": 5, "decim": decim, "n_jobs": 1}

    def ours() -> Array:
        if output == "complex":
            return ad.morlet(data, freqs, **options)
        power = ad.wavelet_power(data, freqs, itc=output == "avg_power_itc", **options)
        return power.total if power.itc is None else power.total + 0.5j * power.itc

    def agreement(own: Array, theirs: Array) -> str:
        own = own * (2**0.5 if output == "complex" else 2)
        error = np.abs(own - theirs).max() / np.abs(theirs).max()
        return require(error < 1e-3, f"{error:.0e} of the peak")

    what = {"complex": "coefficients", "avg_power": "mean power"}.get(output, "power and ITC")
    name = f"{what}, {_size(shape)}, {n_freqs} wavelet(s)" + f", decim {decim}" * (decim > 1)
    peer = partial(tfr_array_morlet, data, freqs=freqs, output=output, **options)
    return Row(name, "MNE", 1, 1, ours, peer, agreement)


def _fcwt_row(n_signals: int, n_times: int) -> Row:
    data, shape = morlet.noise(n_signals, n_times, dtype="f4"), (n_signals, 40, n_times)
    freqs, transform = morlet.fcwt_transform(20, 100, 40)
    our_out, their_out = np.ones((2, *shape), "c8")
    return Row(
        f"coefficients, {_size(data.shape)}, 40 wavelets, float32",
        "fCWT",
        1,
        1,
        lambda: ad.morlet(data, freqs, sfreq=512, out=our_out, n_jobs=1),
        lambda: list(map(transform, data, their_out)),
        lambda *_: morlet.alike(np.abs(our_out[0]), np.abs(their_out[0]), 0.9),
    )


def _tensor_row(shape: tuple[int, ...], rank: int) -> Row:
    rng = np.random.default_rng(0)
    factors = [rng.random((length, rank)) ** 3 for length in shape]
    tensor = np.einsum(*(x for m, f in enumerate(factors) for x in (f, [m, len(shape)])))
    tensor += 0.2 * tensor.std() * rng.random(shape)
    return parafac.tensorly_row(f"PARAFAC, {_size(shape)}, rank {rank}", 1, 1, tensor, rank)


def _pursuit_row(n_trials: int, n_times: int, as_published: bool) -> Row:
    data = pursuit.trials()[:n_trials, :n_times]
    if as_published:
        return pursuit.paper_row(f"the paper's pursuit, {_size(data.shape)}", data)
    return pursuit.empi_row(f"pursuit, {_size(data.shape)}", 1, data, 20, 100)


def _binomial_row(n_waveforms: int, n_times: int, n_fft: int, dtype: str) -> Row:
    data = morlet.noise(n_waveforms, n_times, dtype=dtype)
    name = f"binomial distribution, {_size(data.shape)}, n_fft {n_fft}, {data.dtype}"
    return logons.binomial_row(name, data, n_fft)


def _builders() -> Iterator[Callable[[], Row]]:
    for output in ("avg_power", "avg_power_itc"):
        yield from (partial(_mne_row, (n, 19, 1001), output) for n in _TRIALS)
    yield partial(_mne_row, (5, 3, 257), "avg_power", 1)
    yield partial(_mne_row, (1, 1, 257), "complex", 1)
    yield partial(_mne_row, (1, 3, 30_011), "complex", decim=17)
    yield from (partial(_fcwt_row, *shape) for shape in [(1, 1001), (5, 1024), (1, 10_007)])
    for as_published in (False, True):
        yield from (partial(_pursuit_row, n, 257, as_published) for n in _TRIALS)
    for shape in [(3, 1001), (17, 5003)]:
        yield partial(separation.infomax_row, f"infomax, {_size(shape)}", *shape)
    for shape, rank in [((5, 7, 11), 2), ((1001, 17, 33), 5), ((9, 257, 5, 13), 3)]:
        yield partial(_tensor_row, shape, rank)
    yield from (partial(sources.source_row, f"source power, {n} trial(s)", n) for n in _TRIALS)
    for case in [(1, 33, 32, "f8"), (5, 257, 256, "f8"), (17, 1001, 302, "f4")]:
        yield partial(_binomial_row, *case)


def run() -> None:
    sets = ad.build_info()["simd_available"]
    print(f"\n| shape | peer | {' | '.join(sets)} |\n{'|---' * (2 + len(sets))}|")
    for build in _builders():
        try:
            row = build()
        except (SkippedError, ImportError) as reason:
            print(f"| skipped: {reason} |")
            continue
        ratios = []
        for name in sets:
            with mock.patch.dict(os.environ, ATOMDEC_SIMD=name):
                (ours, peer), results = median_times(row.ours, row.peer, budget=0.5)
            row.agreement(*results)
            ratios.append(peer / ours)
        print(
            f"| {row.name} | {row.peer_name} | {' | '.join(f'{r:.3g}×' for r in ratios)} |",
            flush=True,
        )
