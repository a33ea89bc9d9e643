"""Readers of labelled frames, one for each format. All give the same `Annotation`."""
