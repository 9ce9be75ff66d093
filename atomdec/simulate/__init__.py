"""The papers' simulated scenes, with their truth."""

from atomdec.simulate.benar import SixSources, six_sources
from atomdec.simulate.greenblatt import TwoDipoles, two_dipoles
from atomdec.simulate.miwakeichi import RestAndTask, rest_and_task

__all__ = ["RestAndTask", "SixSources", "TwoDipoles", "rest_and_task", "six_sources", "two_dipoles"]
