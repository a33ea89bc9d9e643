"""Training methods. Each writes a model folder that the edge runtime runs."""
