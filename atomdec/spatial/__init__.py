"""Spatial separation: from channels to components."""
