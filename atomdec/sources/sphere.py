"""The EEG lead field of concentric spheres, by the exact Legendre series."""

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.types import Array

RADII, CONDUCTIVITIES = (0.87, 0.92, 1.0), (0.33, 0.0042, 0.33)

_TOLERANCE = 1e-13
_MAX_ECCENTRICITY = 0.999
_POINTS_AT_ONCE = 256


def check_positions(name: str, positions: ArrayLike) -> Array:
    array = np.atleast_2d(checks.check_array(name, positions, (1, 2), "(n, 3)"))
    if array.shape[1] != 3:
        raise ValueError(f"{name} must have shape (n, 3), got {array.shape}")
    return array.copy()


def _n_terms(eccentricity: float) -> int:
    # Term n is about n² eccentricity^n; half as many again as the plain estimate covers the n².
    return 2 + int(1.5 * np.log(_TOLERANCE) / np.log(max(eccentricity, _TOLERANCE)))


def _surface_gains(radii: Array, conductivities: Array, n_terms: int) -> Array:
    """For n = 1, 2, ...: the scalp's potential over that of a source in unbounded brain.

    In a shell the potential is a r^n + b r^-(n+1). Both it and the radial current are continuous,
    and no current leaves the head, so they can be carried inward from the scalp.
    """
    n = np.arange(1.0, n_terms + 1)
    potential, current = np.ones_like(n), np.zeros_like(n)  # both times r^(n+1)
    for shell in reversed(range(len(radii))):
        slope = current / conductivities[shell]
        rising, falling = (n + 1) * potential + slope, n * potential - slope
        rising *= (radii[shell - 1] / radii[shell]) ** (2 * n + 1) if shell else 0
        potential = (rising + falling) / (2 * n + 1)
        current = conductivities[shell] * (n * rising - (n + 1) * falling) / (2 * n + 1)
    return np.asarray(1 / potential)


def _sum_series(directions: Array, points: Array, gains: Array) -> Array:
    """Sum of gain_n b^(n-1) (n P_n r + P_n' (e - cos r)), for points b r in the unit sphere."""
    depth = np.linalg.norm(points, axis=1)
    radial = points / np.where(depth > 0, depth, 1)[:, None]
    cosine = directions @ radial.T
    before = np.ones_like(cosine)
    legendre = cosine
    slope = np.ones_like(cosine)
    along, across = np.zeros_like(cosine), np.zeros_like(cosine)
    for n in range(1, _n_terms(depth.max()) + 1):
        weight = gains[n - 1] * depth ** (n - 1)
        along += n * weight * legendre
        across += weight * slope
        slope = (n + 1) * legendre + cosine * slope
        before, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * before) / (n + 1)
    return np.asarray(
        (along - cosine * across)[..., None] * radial + across[..., None] * directions[:, None]
    )


def sphere_leadfield(
    electrodes: ArrayLike,
    points: ArrayLike,
    *,
    radii: ArrayLike = RADII,
    conductivities: ArrayLike = CONDUCTIVITIES,
) -> Array:
    """The potentials of current dipoles in concentric spheres about the origin.

    Parameters
    ----------
    electrodes : (channels, 3) array, in metres. Their mean distance from the origin is the head's
        radius, and each is moved along its own direction onto that sphere.
    points : (points, 3) array, in metres, inside the innermost sphere
    radii : of the spheres, innermost first; only their ratios count. Default: brain, skull, scalp.
    conductivities : of the shells, in S/m

    Returns
    -------
    (channels, points, 3) array in volts per A·m, against the mean over the whole sphere
    """
    sensors, sources = check_positions("electrodes", electrodes), check_positions("points", points)
    shells = checks.check_numbers("radii", radii, above=0)
    sigmas = checks.check_numbers("conductivities", conductivities, above=0)
    if np.any(np.diff(shells) <= 0):
        raise ValueError(f"radii must increase, got {shells.tolist()}")
    if len(sigmas) != len(shells):
        raise ValueError(
            f"conductivities must have one value for each of the {len(shells)} radii, "
            f"got {sigmas.tolist()}"
        )
    distances = np.linalg.norm(sensors, axis=1)
    if not distances.all():
        row = np.argmin(distances)
        raise ValueError(f"electrodes must lie on the scalp, got the origin in row {row}")
    radius, shells = distances.mean(), shells / shells[-1]
    depths = np.linalg.norm(sources, axis=1) / radius
    limit = min(shells[0], _MAX_ECCENTRICITY)
    if depths.max() >= limit:
        row = np.argmax(depths >= limit)
        raise ValueError(
            f"points must lie within {limit * radius:g} m of the origin, inside the innermost "
            f"sphere, got {sources[row]} in row {row}"
        )
    checks.check_memory("The lead field", 24 * len(sensors) * len(sources), "pass fewer points")

    gains = _surface_gains(shells, sigmas, _n_terms(depths.max()) + 1)
    leadfield = np.empty((len(sensors), len(sources), 3))
    directions = sensors / distances[:, None]
    by_depth = np.argsort(depths)  # deep points need few terms
    for first in range(0, len(sources), _POINTS_AT_ONCE):
        chunk = by_depth[first : first + _POINTS_AT_ONCE]
        leadfield[:, chunk] = _sum_series(directions, sources[chunk] / radius, gains)
    leadfield /= 4 * np.pi * sigmas[0] * radius**2
    return leadfield
