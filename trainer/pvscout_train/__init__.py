"""The desktop trainer: builds the models that the edge runtime runs."""
