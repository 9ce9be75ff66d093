"""Found atoms set beside the true ones."""

import numpy as np

from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.simulate.benar import SixSources

# A found atom stands for a true one if it is within this many of the true one's deviations.
_MATCH_DISTANCE = 1.5


def match_sources(scene: SixSources, topographies: Array) -> tuple[Array, Array]:
    """A component of its own for each source, and the correlation of their topographies."""
    from scipy.optimize import linear_sum_assignment

    n_sources = scene.topographies.shape[1]
    correlations = np.abs(np.corrcoef(scene.topographies.T, topographies.T)[:n_sources, n_sources:])
    sources, components = linear_sum_assignment(correlations, maximize=True)
    return components, correlations[sources, components]


def match_atoms(scene: SixSources, topographies: Array, atoms: Array) -> Array:
    """For each true atom, the first found one near it in its source's component; NaN if none."""
    components, correlations = match_sources(scene, topographies)
    truth = scene.atoms
    found = np.full((3, len(truth)), np.nan)
    for row, true in enumerate(truth):
        distances = np.hypot(
            (atoms["latency"] - true["latency"]) / true["sigma"],
            (atoms["frequency"] - true["frequency"]) * 2 * np.pi * true["sigma"],
        )
        near = (atoms["component"] == components[true["source"]]) & (distances < _MATCH_DISTANCE)
        if near.any():
            index = np.argmax(near)
            found[:, row] = index, atoms["latency"][index], atoms["frequency"][index]
    return make_table(
        name=truth["name"],
        component=components[truth["source"]],
        correlation=correlations[truth["source"]],
        atom=found[0],
        true_latency=truth["latency"],
        latency=found[1],
        true_frequency=truth["frequency"],
        frequency=found[2],
    )
