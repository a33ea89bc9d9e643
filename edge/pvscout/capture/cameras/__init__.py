"""One small class for each kind of live camera. Device calls stay thin."""
