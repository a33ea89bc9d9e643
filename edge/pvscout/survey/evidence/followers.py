"""A spot that stays in its place in the picture is on the lens or the sun's, not on a module."""

from pvscout.common.arrays import Array
from pvscout.survey.evidence.votes import Sighting
from pvscout.survey.geometry import warp_point


def mark_followers(
    before: list[tuple[complex, Sighting]],
    after: list[tuple[complex, Sighting]],
    motion: Array,
    width_px: float,
) -> None:
    """Mark the spots that kept their place in the picture while the scene moved on."""
    for pixel, earlier in before:
        carried = warp_point(motion, pixel)
        if abs(carried - pixel) > 0.1 * width_px:
            now, later = min(after, key=lambda spot: abs(spot[0] - pixel))
            if abs(now - pixel) < min(0.5 * width_px, 0.4 * abs(carried - pixel)):
                earlier.follows_camera = later.follows_camera = True
