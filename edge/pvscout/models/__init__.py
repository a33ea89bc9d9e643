"""Model folders: their manifest, and the pair that ships with the package."""
