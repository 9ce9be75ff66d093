"""Row R1: ``response_atoms`` against ``decompose``, on the six-source scene with all defaults."""

import numpy as np

import atomdec as ad
from bench.harness import Row, require


def r1() -> Row:
    scene = ad.simulate.six_sources()
    truth = scene.clean.mean(axis=0)

    def error(result: ad.ResponseAtoms | ad.Decomposition) -> float:
        misfit = result.reconstruct().mean(axis=0) - truth
        return float(misfit.var(axis=1).sum() / truth.var(axis=1).sum())

    def agreement(ours: ad.ResponseAtoms, theirs: ad.Decomposition) -> str:
        errors = np.array([error(ours), error(theirs)])
        finding = "error of the mean response {:.3f}, its {:.3f}".format(*errors)
        return require(errors[0] < 0.1, finding)

    return Row(
        "R1",
        "decompose",
        1,
        1,
        lambda: ad.response_atoms(scene.signals, n_jobs=1),
        lambda: ad.decompose(scene.signals, n_jobs=1),
        agreement,
    )


ROWS = {"R1": (r1,)}
