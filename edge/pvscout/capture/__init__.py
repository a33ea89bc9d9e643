"""Cameras, files and telemetry, each turned into a `Frame`."""
