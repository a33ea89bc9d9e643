"""Measures exported models through the edge runtime, and writes the report."""
