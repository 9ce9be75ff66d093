"""The papers' simulated scenes, with their truth."""

from atomdec.simulate.aviyente import ThreeLogons, three_logons
from atomdec.simulate.benar import SixSources, six_sources
from atomdec.simulate.greenblatt import TwoDipoles, two_dipoles
from atomdec.simulate.miwakeichi import RestAndTask, rest_and_task

__all__ = [
    "RestAndTask",
    "SixSources",
    "ThreeLogons",
    "TwoDipoles",
    "rest_and_task",
    "six_sources",
    "three_logons",
    "two_dipoles",
]
