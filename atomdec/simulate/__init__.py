"""The papers' simulated scenes, with their truth."""

from atomdec.simulate.benar import SixSources, six_sources

__all__ = ["SixSources", "six_sources"]
