"""Decompositions of arrays with three or more modes."""
