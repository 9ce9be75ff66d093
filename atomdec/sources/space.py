"""Where the sources are."""

from dataclasses import dataclass

import numpy as np

from atomdec.core.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class SourceSpace:
    """The places of the sources.

    Attributes
    ----------
    points : (sources, 3) array in metres: x right, y to the nose, z up. NaN if unknown.
    vertices : for each part of the space, the sources' numbers in MNE
    geometry : ``"volume"``, ``"surface"`` or ``"mixed"``
    subject : MNE's name for the anatomy, or None
    """

    points: Array
    vertices: tuple[Array, ...]
    geometry: str
    subject: str | None

    def __repr__(self) -> str:
        return f"<SourceSpace: {len(self.points)} points, {self.geometry}>"


def loose_points(points: Array) -> SourceSpace:
    """A space that belongs to no anatomy."""
    return SourceSpace(points, (np.arange(len(points)),), "volume", None)


def coordinates(points: Array) -> dict[str, Array]:
    """The columns of a table."""
    return dict(zip("xyz", points.T, strict=True))
