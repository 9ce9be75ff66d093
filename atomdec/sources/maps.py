"""The result of ``source_spectra`` and ``localize``."""

from dataclasses import dataclass

from atomdec.core.tables import format_table
from atomdec.core.types import Array, Settings
from atomdec.sources.space import SourceSpace


@dataclass(frozen=True, eq=False, repr=False)
class SourceMaps:
    """Where topographies come from. For a single topography, there is no axis of maps.

    Attributes
    ----------
    power : (points, maps) array
    peak : (maps, 3) array: the strongest point of each map, in metres; NaN for an empty map
    atoms : table with a row for each topography, or for each atom of a ``Decomposition``
        ``map``, its column of ``power``; the peak's ``x``, ``y``, ``z`` and the ``channel`` that
        sees it best; ``explained``, the share of the topography that the map accounts for, or for
        a ``Decomposition`` one dipole at the peak. Source spectra also have their ``alpha``.
    converged : whether every fit reached its optimum
    points, space : the points in metres, and with them what MNE needs to place them
    """

    power: Array
    peak: Array
    atoms: Array
    converged: bool
    space: SourceSpace
    ch_names: tuple[str, ...]
    settings: Settings

    @property
    def points(self) -> Array:
        return self.space.points

    def __repr__(self) -> str:
        return (
            f"<SourceMaps: {self.settings['method']}, {self.peak.size // 3} on "
            f"{len(self.power)} points>\n{format_table(self.atoms)}"
        )
