"""The four contour features of Wang, Yang and Wang 2023, from the U-Net's hotspot mask."""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.vision.networks.segmenter import MAP_NAMES, Segmenter

FEATURE_NAMES = ("area", "perimeter", "aspect_ratio", "extent")

_ZOOM = 2  # the U-Net draws at half resolution
_MARGIN_PX = 8
_MODULE_LEVEL, _FRAME_LEVEL = 140, 110
_LEAST_SUBSTRING_LEVELS = 9  # 1.5 K, at the six levels that a kelvin is taken for


def hotspot_mask(segmenter: Segmenter, crop: Array) -> Array:
    """An (h, w) module crop to its bool mask.

    The U-Net knows whole tables, so the crop gets a cool frame and neighbours as warm as itself.
    On cold ground, the whole module would pass for a hot cell.
    """
    levels = crop.astype(np.float32) - np.float32(np.median(crop)) + _MODULE_LEVEL
    module = cv2.resize(np.clip(levels, 0, 255).astype(np.uint8), None, fx=_ZOOM, fy=_ZOOM)
    framed = np.pad(module, 1, constant_values=_FRAME_LEVEL)
    maps = segmenter.maps(np.pad(framed, _MARGIN_PX - 1, constant_values=_MODULE_LEVEL))
    hotspots = maps[_MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX, MAP_NAMES.index("hotspot")]
    mask: Array = cv2.resize(hotspots, crop.shape[::-1], interpolation=cv2.INTER_AREA) > 0.5
    return mask


def substring_mask(crop: Array) -> Array:
    """The warm lengthwise bands of an upright module, which the U-Net does not call hotspots."""
    height, width = crop.shape
    levels = cv2.GaussianBlur(crop.astype(np.float32), (3, 3), 0.8)
    profile = np.median(levels[height // 10 : height - height // 10], axis=0)
    # Either side of where two thirds meet. A healthy module cools toward both rims alike.
    places = np.array([width // 4 - 1, 5 * width // 12])
    sides = np.array([profile[places], profile[::-1][places]])
    rises = sides[:, 1] - sides[:, 0]
    is_lopsided = abs(rises[0] - rises[1]) >= _LEAST_SUBSTRING_LEVELS
    is_banded = is_lopsided or abs(rises).min() >= 2 * _LEAST_SUBSTRING_LEVELS
    halfway = sides[abs(rises).argmax()].mean()
    mask: Array = is_banded & (profile > halfway) & (levels > halfway)
    return mask


def contour_features(mask: Array) -> Array:
    """`FEATURE_NAMES` of the mask's largest blob, in pixels; zeros for an empty mask.

    The aspect ratio (long side over short) and the extent (area over the rectangle's) use the
    smallest turned rectangle, so that a slanting crack is still slender.
    """
    count, blobs, sizes, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8))
    if count == 1:
        return np.zeros(len(FEATURE_NAMES), np.float32)
    largest = 1 + int(sizes[1:, cv2.CC_STAT_AREA].argmax())
    area = sizes[largest, cv2.CC_STAT_AREA]
    blob = (blobs == largest).astype(np.uint8)
    contour = cv2.findContours(blob, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0][0]
    # OpenCV's outline runs through pixel centres, half a pixel inside the blob's edge.
    short, long = sorted(side + 1 for side in cv2.minAreaRect(contour)[1])
    perimeter = cv2.arcLength(contour, closed=True) + 4
    return np.array([area, perimeter, long / short, min(1, area / (long * short))], np.float32)
