"""Each physical module once: tracked, placed and graded."""
