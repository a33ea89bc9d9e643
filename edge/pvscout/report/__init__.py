"""The report that the owner of a plant gets."""
