"""Labelled crops and frames, and the scenes composed from them."""
