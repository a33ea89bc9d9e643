"""What the scikit-learn methods share: fitting, comparing and export to plain arrays."""
