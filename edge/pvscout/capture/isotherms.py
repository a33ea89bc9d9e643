"""Isotherms: the camera paints all that is above, or below, a set temperature in one strong colour.

Read by brightness, red paint is darker than the scene around it, and the hottest cells vanish. The
level under the paint is lost, so it is given one beyond the rest of the picture.
"""

import cv2
import numpy as np

from pvscout.common.arrays import Array

_MIN_PAINT_CHROMA = 45  # distance from grey; lower takes tinted text for paint
_SOLID = np.ones((3, 3), np.uint8)  # cross hairs and measuring boxes are thinner
_FRINGE = np.ones((5, 5), np.uint8)
_BORDER_SHARE = 0.15  # of a side; logos keep within it
_MAX_SPOT_SHARE = 0.0008  # of the picture; a logo is larger
_MAX_LOGOS = 3
_MIN_PATCH_FILL = 0.45  # of the square round it; lower takes cross hairs for paint
_MIN_MID_GREY_SHARE = 0.1
_FULL_LEVEL_DEPTH_PX = 2.5


def strong_colours(ycc: Array) -> Array:
    """Return (h, w) uint8, 255 where the colour is far from grey."""
    low, high = 128 - _MIN_PAINT_CHROMA, 128 + _MIN_PAINT_CHROMA
    return cv2.bitwise_not(cv2.inRange(ycc, np.array([0, low, low]), np.array([255, high, high])))


def greens(ycc: Array) -> Array:
    """Return (h, w) uint8, 255 for strong green and cyan, which ironbow and its like lack."""
    return cv2.inRange(ycc, np.array([0, 0, 0]), np.array([255, 128 - _MIN_PAINT_CHROMA, 255]))


def is_painted_grey(ycc: Array) -> bool:
    """Whether the picture is grey but for paint, which may cover much of it."""
    sample = np.ascontiguousarray(ycc[::4, ::4])
    grey = cv2.inRange(sample, np.array([0, 122, 122]), np.array([255, 134, 134])) > 0
    # The black and white ends of a colour palette are grey too.
    if (grey & (sample[..., 0] > 40) & (sample[..., 0] < 215)).mean() < _MIN_MID_GREY_SHARE:
        return False
    near_paint = cv2.dilate(strong_colours(ycc), _FRINGE, iterations=2)[::4, ::4] > 0
    return bool((grey | near_paint).mean() > 0.97)


def restore(intensity: Array, ycc: Array, paint: Array) -> tuple[Array, Array] | None:
    """Take (h, w) uint8 intensity and 255 for paint. Return the intensity and the pixels changed.

    None if the paint is no isotherm, but a logo or a mark.
    """
    solid = cv2.morphologyEx(paint, cv2.MORPH_OPEN, _SOLID)
    if not cv2.countNonZero(solid):
        return None
    near = cv2.dilate(paint, _FRINGE)
    scene = intensity[::2, ::2][near[::2, ::2] == 0]
    if scene.size < 0.02 * intensity.size:
        return None
    coldest, cool, median, warm, warmest = np.percentile(scene, (0.01, 10, 50, 90, 99.99))
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(near)
    ring = cv2.subtract(near, cv2.erode(near, _SOLID)) > 0
    around = _mean_by_label(intensity, labels, ring, count)
    is_solid = np.bincount(labels[solid > 0], minlength=count) > 0
    is_blue = _mean_by_label(ycc[..., 2], labels, paint > 0, count) > 128 + _MIN_PAINT_CHROMA / 2
    is_cold = is_blue & (around < median)

    size_wh = np.array(intensity.shape[::-1])
    margin = np.minimum(boxes[:, :2], size_wh - boxes[:, :2] - boxes[:, 2:4]) / size_wh
    # What shows an isotherm: it lies where no logo does, it crowns the warmest or coldest parts,
    # or the warmest levels are missing and it is too small, or in too many places, for a logo.
    is_no_logo = np.bincount(labels[paint > 0], minlength=count) < _MAX_SPOT_SHARE * paint.size
    is_no_logo |= is_solid.sum() > _MAX_LOGOS
    shows = (margin.min(axis=1) > _BORDER_SHARE) | (is_no_logo & (warmest < 235))
    shows |= np.where(is_cold, around < cool, around > warm)
    if not (shows & is_solid).any():
        return None
    # Paint of the same colours belongs to it, also where it is speckled. Lines and crosses do not.
    colours = np.stack([_mean_by_label(ycc[..., c], labels, paint > 0, count) for c in (1, 2)], 1)
    hues = np.angle((colours - 128) @ (1, 1j))
    proven = np.unique(hues[shows & is_solid].round(1))
    belongs = np.cos(hues[:, None] - proven).max(axis=1) > np.cos(np.radians(30))
    is_patch = boxes[:, 4] >= _MIN_PATCH_FILL * boxes[:, 2:4].max(axis=1) ** 2
    belongs &= is_solid | is_patch
    belongs[0] = False

    changed = belongs[labels]
    painted = (changed & (paint > 0)).astype(np.uint8)
    depth = np.minimum(cv2.distanceTransform(painted, cv2.DIST_L2, 3) / _FULL_LEVEL_DEPTH_PX, 1)
    levels = np.where(is_cold[labels], coldest * (1 - depth), warmest + (255 - warmest) * depth)
    # The paint's own brightness has bled into the pixels next to it.
    edge = cv2.dilate(painted, _SOLID) > 0
    beside = np.where(is_cold[labels], cv2.erode(intensity, _SOLID), cv2.dilate(intensity, _SOLID))
    restored = np.where(painted, levels, np.where(edge, beside, intensity))
    return restored.astype(np.uint8), changed


def _mean_by_label(values: Array, labels: Array, where: Array, count: int) -> Array:
    sums = np.bincount(labels[where], values[where], count)
    return np.asarray(sums / np.maximum(np.bincount(labels[where], minlength=count), 1))
