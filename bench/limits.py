"""What this machine can do at most, and the share of that which each kernel reaches.

Operations are those of the kernel's own algorithm, with 5 n log2 n for a complex FFT. The time is
the whole call's. An FFT has more additions than multiplications, so it cannot fill the FMA units.
"""

import ctypes
import functools
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import atomdec as ad
from atomdec._native import cohen, ica, power
from atomdec.gabor import mixed
from bench import logons, morlet, parafac, pursuit
from bench.harness import median_times

Work = tuple[Callable[[], Any], float]  # a call, and its operations or bytes

_MEMORY = 1 << 28


@functools.cache
def _library() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_suffix(".c"), Path(folder, "limits.so")
        flags = ["-O2", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", built], check=True)
        library = ctypes.CDLL(str(built))
    library.multiply_add.restype = ctypes.c_double
    return library


def _multiply_add(n_rounds: int = 10_000_000) -> float:
    sink = ctypes.byref(ctypes.c_double(0.5))
    return float(_library().multiply_add(ctypes.c_int64(n_rounds), sink))


def shared_multiply_add(n_threads: int) -> None:
    """The same work on so many threads, which shows how far the cores are their own."""
    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(_multiply_add, [40_000_000 // n_threads] * n_threads))


def _limits() -> dict[str, Work]:
    operations, memory = _multiply_add(), np.ones(_MEMORY // 8)
    return {
        "float64 FMA": (_multiply_add, operations),
        "float32 FMA": (_multiply_add, 2 * operations),
        "reading memory": (lambda: memory @ memory, _MEMORY),
        "writing memory": (lambda: memory.fill(1), _MEMORY),
        "writing new pages": (lambda: np.ones_like(memory), _MEMORY),
    }


def _fft(n: Any) -> Any:
    return 5 * n * np.log2(n)


def _mean_power(dtype: str, tail: float) -> Work:
    data, sigmas = morlet.m1_data(dtype=dtype), 7 * 512 / (2 * np.pi * np.geomspace(6, 100, 40))
    lengths = 1024 + tail * sigmas
    grids = np.sqrt(2) * tail / (np.pi * sigmas) * lengths
    each = _fft(lengths[0]) / 2 + np.sum(_fft(grids) + 6 * grids)
    return lambda: morlet.mean_power(data), 6400 * each


def _first_scan() -> Work:
    """Before its first atom, the pursuit transforms every frame once."""
    data = np.tile(pursuit.trials(), (4, 4))
    sigmas = data.shape[1] / 3 / np.exp(0.7 * np.arange(10))
    lengths, n_frames = 2 * np.pi * sigmas / 0.7, data.shape[1] / np.maximum(0.7 * sigmas // 1, 1)
    each = n_frames @ (_fft(lengths) / 2 + 10 * sigmas + 3 * lengths)
    return lambda: ad.pursuit(data, sfreq=500, n_atoms=1, n_jobs=1), len(data) * each


def _sweep(n_times: int, dtype: str, rank: int, per_entry: float) -> Work:
    tensor = parafac.spectrum(n_times, dtype)
    return functools.partial(parafac.one_sweep, tensor, rank), per_entry * tensor.size


def _linearising() -> Work:
    n_trials, n, n_bins = 500, 15, 256
    means = np.array([[1, 0, centre, 0.3, 2.5] for centre in (80, 130, 170)])
    spreads, noise = np.ones_like(means), np.ones(n_bins)
    bounds = mixed.Bounds((0, np.pi), None, 0.2, 0.5)
    model = mixed.Model(means, np.zeros(3), spreads, np.ones(3, bool), noise, bounds)
    trials, spectra = np.tile(means, (n_trials, 1, 1)), morlet.noise(n_trials, n_bins)
    each = n * (_fft(n_bins) / 2 + 18 * n_bins) + (n + 1) * (n + 2) * n_bins + n**3
    return lambda: mixed.linearise(model, trials, spectra, noise), n_trials * each


class Kernel(NamedTuple):
    name: str
    limit: str
    work: Work


def _kernels() -> Iterator[Kernel]:
    yield Kernel("Morlet mean power, float32", "float32 FMA", _mean_power("f4", 5.3))
    yield Kernel("Morlet mean power, float64", "float64 FMA", _mean_power("f8", 6.9))
    yield Kernel(
        "Morlet coefficients of one long signal", "writing memory", (morlet.m2().ours, 300 * 8e5)
    )
    yield Kernel("pursuit, a whole scan of 200 × 2,048", "float32 FMA", _first_scan())
    yield Kernel("single-trial model, 500 trials, 3 atoms", "float64 FMA", _linearising())
    samples, unmixing = morlet.noise(50_000, 64), np.eye(64)
    work = lambda: ica.moments(samples, unmixing, False, 1), 4 * samples.size * 64
    yield Kernel("infomax, one step", "float64 FMA", work)
    yield Kernel(
        "PARAFAC, one sweep at rank 3 in float32", "reading memory", _sweep(18_000, "f4", 3, 4)
    )
    yield Kernel("PARAFAC, one sweep at rank 8", "float64 FMA", _sweep(6000, "f8", 8, 4 * 8))
    values = morlet.noise(50, 64, 512).view(complex)
    work = lambda: power.cross_spectra(values), 2 * values.size * 65
    yield Kernel("cross-spectra, 50 × 64 × 256", "float64 FMA", work)
    rows, fine = morlet.noise(846, 160), np.ones((846, 640))
    work = lambda: power.resample(rows, 640, fine), 846 * (_fft(160) + _fft(640)) / 2
    yield Kernel("resampling, 846 × 160 to 640", "float64 FMA", work)
    row = logons.binomial_row("T1", logons.waveforms(), 256)
    yield Kernel("binomial distribution", "writing new pages", (row.ours, row.output_bytes))
    surfaces, templates = morlet.noise(1, 32, 7, 256), morlet.noise(400, 7, 511)
    each = 8 * 7 * 257 + _fft(512) / 2 + 3 * 256
    work = (
        lambda: cohen.scan(surfaces, None, templates, np.zeros((1, 400, 256)), 1),
        32 * 400 * each,
    )
    yield Kernel("logon scan, 32 surfaces, 400 templates", "float64 FMA", work)


def run() -> None:
    print("\n| kernel | limit | the limit, G/s | ours, G/s | share |\n" + "|---" * 5 + "|")
    limits = _limits()
    for name, limit, (call, amount) in _kernels():
        fastest, most = limits[limit]
        (own, least), _ = median_times(call, fastest, budget=2)
        ours, peak = amount / own / 1e9, most / least / 1e9
        print(f"| {name} | {limit} | {peak:.3g} | {ours:.3g} | {ours / peak:.0%} |", flush=True)
