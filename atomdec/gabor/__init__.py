"""Gabor atoms, and the greedy search for them."""
