"""The ground station and the handheld view: web pages that need no internet."""
