"""Figures and reports. Only the modules that draw import matplotlib."""
