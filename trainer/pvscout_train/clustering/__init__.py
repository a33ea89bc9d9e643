"""Labels for an unlabelled folder, after Malek and Imtiaz 2025: cluster, look, name."""
