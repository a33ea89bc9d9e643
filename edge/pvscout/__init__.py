"""Thermal inspection of solar plants, done on the drone."""

__version__ = "0.1.0"
