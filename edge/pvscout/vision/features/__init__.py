"""The papers' hand-made features, in NumPy and OpenCV. The trainer uses the same code."""
