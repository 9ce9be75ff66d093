"""Rows P1-P3: non-negative PARAFAC against TensorLy, and against reading the tensor."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from atomdec.tensor.observed import Observed
from bench.harness import Elapsed, Row, require


def spectrum(n_times: int, dtype: str = "f8") -> Array:
    """Morlet power of the rest-and-task scene: 64 channels × 40 frequencies × n_times at 50 Hz."""
    scene = ad.simulate.rest_and_task(duration=n_times / 100)
    data = np.hstack([scene.rest.data, scene.task.data]).astype(dtype)
    white = ad.prewhiten(data, sfreq=250, fmax=40).data
    return ad.morlet(white, np.arange(1, 41) / 2, sfreq=250, output="power", decim=5)


def tensorly_row(name: str, first: float, goal: float, tensor: Array, rank: int) -> Row:
    import tensorly
    from tensorly.decomposition import non_negative_parafac_hals

    def agreement(ours: ad.Parafac, theirs: Any) -> str:
        errors = [
            np.linalg.norm(tensor - model) / np.linalg.norm(tensor)
            for model in (ours.reconstruct(), tensorly.cp_to_tensor(theirs))
        ]
        finding = f"error {errors[0]:.5f} in {ours.n_iter} sweeps, its {errors[1]:.5f}"
        return require(errors[0] <= errors[1] * (1 + 1e-6), finding)

    def ours(sweeps: int) -> ad.Parafac:
        with warnings.catch_warnings(action="ignore", category=ad.ConvergenceWarning):
            return ad.parafac(tensor, rank, n_starts=1, max_iter=sweeps, n_jobs=1)

    def peer() -> Any:
        return non_negative_parafac_hals(tensor, rank, n_iter_max=60, random_state=0)

    # The row is the time to reach the peer's final error, so ours stops at the sweep that does.
    error = np.linalg.norm(tensor - tensorly.cp_to_tensor(peer())) / np.linalg.norm(tensor)
    needed = next(
        (n for n in range(1, 100) if 1 - ours(n).explained <= error**2 * (1 + 1e-6)), 2000
    )
    return Row(name, "TensorLy", first, goal, lambda: ours(needed), peer, agreement)


def one_sweep(tensor: Array, rank: int) -> Elapsed:
    """A long fit's time over a short one's, for each sweep more."""
    packed, rng = Observed.checked(tensor).pack(1), np.random.default_rng(0)
    times, counts = [], []
    for max_iter in (1, 16):
        factors = [rng.random((length, rank)) for length in tensor.shape]
        start = time.perf_counter()
        outcome = packed.fit(factors, nonneg=True, tol=0, max_iter=max_iter, seed=0, progress=None)
        times.append(time.perf_counter() - start)
        counts.append(outcome[1])
    return Elapsed(np.ptp(times) / np.ptp(counts))


def p3() -> Row:
    tensor = spectrum(18_000, "f4")
    flat, ours = tensor.reshape(-1), partial(one_sweep, tensor, 3)
    return Row(
        "P3", "one read", 1 / 4, 1 / 2, ours, lambda: flat @ flat, lambda *_: "a sweep's time"
    )


ROWS = {
    "P1": (lambda: tensorly_row("P1", 40, 150, spectrum(1000), 3),),
    "P2": (lambda: tensorly_row("P2", 10, 40, spectrum(6000), 8),),
    "P3": (p3,),
}
