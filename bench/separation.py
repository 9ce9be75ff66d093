"""Rows I1 and E1: infomax against python-picard, and the whole method against its parts' peers."""

import numpy as np

import atomdec as ad
from atomdec.core.types import Array
from atomdec.simulate.scoring import match_sources
from bench import paper
from bench.harness import Row, require


def infomax_row(name: str = "I1", n: int = 64, n_samples: int = 50_000) -> Row:
    rng = np.random.default_rng(0)
    data = rng.standard_normal((n, n)) @ rng.laplace(size=(n, n_samples))

    def agreement(ours: ad.Separation, unmixing: Array) -> str:
        cross = np.corrcoef(ours.transform(data), unmixing @ data)[:n, n:]
        worst = np.abs(cross).max(axis=1).min()
        return require(worst > 0.9999, f"worst source r = {worst:.6f}")

    return Row(
        name,
        "python-picard",
        3,
        8,
        lambda: ad.separate(data, method="infomax", tol=1e-7, n_jobs=1),
        lambda: paper.infomax(data, 1e-7),
        agreement,
    )


def e1() -> Row:
    scene = ad.simulate.six_sources()

    def agreement(ours: ad.Decomposition, theirs: tuple[Array, float]) -> str:
        r = [match_sources(scene, found)[1].mean() for found in (ours.topographies, theirs[0])]
        return require(r[0] > r[1] - 0.03, f"mean topography r = {r[0]:.3f}, its {r[1]:.3f}")

    return Row(
        "E1",
        "SciPy, picard",
        10,
        30,
        lambda: ad.decompose(scene.signals, n_jobs=1, **paper.SETTINGS),
        lambda: paper.decompose(scene.signals.data, 500),
        agreement,
    )


ROWS = {"I1": (infomax_row,), "E1": (e1,)}
