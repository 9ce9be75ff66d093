"""Induced and steady atoms, which are found in the power of single trials."""
