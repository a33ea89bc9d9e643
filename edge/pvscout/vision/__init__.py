"""From a frame to module outlines, hotspots and classes."""
