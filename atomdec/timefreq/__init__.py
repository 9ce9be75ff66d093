"""Time-frequency transforms and spectral filters."""
