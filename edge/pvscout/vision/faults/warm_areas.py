"""The warm area of each module: where it is, how large and how hot."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.vision.crops import corner_weights
from pvscout.vision.faults.peers import MARGIN_PX, Comparison
from pvscout.vision.networks.preparation import CROP_SIZE_WH

_PLACE_LOG_ODDS = 3.0  # places this far under a module's most faulty one are still searched
_RIM_PX = 1.5  # nearer to the outline than this, a pixel may be ground


@dataclass(frozen=True)
class WarmAreas:
    """Arrays have one entry for each module. Levels are in the frame's own unit."""

    excess: Array
    """(n, 40, 24): over the module's sound part."""
    masks: Array
    contrasts: Array
    peaks: Array
    means: Array
    places_xy: Array
    sound_levels: Array
    """What `excess` is measured from. Where most of a module is warm, its median is too."""


def measure_warm_areas(seen: Comparison, judged: Array, fault_maps: Array) -> WarmAreas:
    """On the `judged` modules, only where their (10, 6) `fault_maps` see the fault."""
    crops = seen.views[:, MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX]
    excess, sound_levels = crops.copy(), seen.levels.copy()
    if len(judged):
        differences = seen.differences(judged)
        inner = np.sort(differences[:, 4:-4, 3:-3].reshape(len(judged), -1), axis=1)
        sound = np.minimum(inner[:, inner.shape[1] // 5], 0)
        sound_levels[judged] += sound
        least = np.minimum(fault_maps.max(axis=(1, 2), keepdims=True) - _PLACE_LOG_ODDS, 0)
        is_searched = (fault_maps >= least).astype(np.float32)
        is_searched = _stretching(10, 40) @ is_searched @ _stretching(6, 24).T > 0
        # A dark frame in the healthy look must not make heat where the module has none.
        own = np.minimum(differences, crops[judged] + 3 * seen.scatters[judged, None, None])
        own = _blurring(40) @ (own - sound[:, None, None]) @ _blurring(24).T
        excess[judged] = own * is_searched
    excess[:, [0, -1]] = excess[:, :, [0, -1]] = 0
    flat, values = excess.reshape(len(crops), -1), crops.reshape(len(crops), -1)
    contrasts = flat.max(axis=1)
    masks = flat >= contrasts[:, None] / 2
    at_peak = corner_weights(CROP_SIZE_WH)[:, flat.argmax(axis=1)]
    return WarmAreas(
        excess,
        masks.reshape(excess.shape),
        contrasts,
        seen.levels + np.where(masks, values, np.float32(-np.inf)).max(axis=1),
        seen.levels + (values * masks).sum(axis=1) / masks.sum(axis=1),
        np.einsum("kn,nkd->nd", at_peak, seen.corners_xy),
        sound_levels,
    )


@cache
def _stretching(size: int, to_size: int) -> Array:
    """The matrix that interpolates one axis."""
    return cv2.resize(np.eye(size, dtype=np.float32), (size, to_size))


@cache
def _blurring(size: int) -> Array:
    return cv2.GaussianBlur(np.eye(size, dtype=np.float32), (1, 3), 0.6, None, 0.6)


def hottest_pixel(pixels: Array, corners_xy: Array, place_xy: tuple[float, float]) -> float:
    """The frame's own value at a warm place on a module, which resampling flattens in its crop."""
    reach = int(np.linalg.norm(corners_xy[1] - corners_xy[0]) / CROP_SIZE_WH[0] + 1)
    (height, width), (x, y) = pixels.shape, (round(each) for each in place_xy)
    values = (
        float(pixels[row, column])
        for row in range(max(y - reach, 0), min(y + reach + 1, height))
        for column in range(max(x - reach, 0), min(x + reach + 1, width))
        if cv2.pointPolygonTest(corners_xy, (column, row), True) >= _RIM_PX
    )
    return max(values, default=-np.inf)
