"""Rectified module crops."""

from functools import lru_cache

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import side_lengths

_MOST_REMAP_SIDE = 32000


@lru_cache(maxsize=8)
def corner_weights(size_wh: tuple[int, int]) -> Array:
    """(4, h * w): each crop pixel as a blend of the four corners."""
    width, height = size_wh
    x, y = np.meshgrid((np.arange(width) + 0.5) / width, (np.arange(height) + 0.5) / height)
    weights = np.stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y])
    return weights.reshape(4, -1).astype(np.float32)


def sample_quadrilaterals(pixels: Array, quads_xy: Array, size_wh: tuple[int, int]) -> Array:
    """(n, 4, 2) corners to (n, h, w) samples; the edge from corner 0 to 1 becomes the top."""
    width, height = size_wh
    samples = np.empty((len(quads_xy), height, width), pixels.dtype)
    # OpenCV is quicker along few long rows than along many short ones.
    row = width * height if width * height <= _MOST_REMAP_SIDE else width
    weights, batch = corner_weights(size_wh), _MOST_REMAP_SIDE // height
    for start in range(0, len(quads_xy), batch):
        corners = quads_xy[start : start + batch].astype(np.float32, copy=False)
        x, y = ((corners[..., axis] @ weights).reshape(-1, row) for axis in (0, 1))
        rows = cv2.remap(pixels, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        samples[start : start + batch] = rows.reshape(-1, height, width)
    return samples


def shrunk(pixels: Array, factor: int) -> Array:
    """The mean of each whole block of `factor` by `factor`, which OpenCV takes quickly."""
    height, width = (side // factor for side in pixels.shape)
    blocks = pixels[: height * factor, : width * factor]
    return cv2.resize(blocks, (width, height), interpolation=cv2.INTER_AREA)


def on_map(points_xy: Array, to_map: float | np.float32) -> Array:
    """Points of a frame in the pixels of a map that is `to_map` times its size."""
    moved: Array = (points_xy + 0.5) * to_map - 0.5
    return moved


def mean_over(image: Array, quads_xy: Array) -> Array:
    """The mean of a uint8 image, from 0 to 1, over the middle of each quadrilateral."""
    means: Array = sample_quadrilaterals(image, quads_xy, (3, 4)).mean(axis=(1, 2)) / 255
    return means


def cut_crops(pixels: Array, quads_xy: Array, size_wh: tuple[int, int]) -> Array:
    """Like `sample_quadrilaterals`, but large modules are averaged down, not point-sampled."""
    width, height = size_wh
    if len(quads_xy) == 0:
        return np.empty((0, height, width), pixels.dtype)
    factor = int(np.clip(np.median(side_lengths(quads_xy)[:, 1]) / height + 0.3, 1, 8))
    samples = sample_quadrilaterals(pixels, quads_xy, (width * factor, height * factor))
    if factor == 1:
        return samples
    return np.stack([cv2.resize(s, size_wh, interpolation=cv2.INTER_AREA) for s in samples])


def cut_crop(pixels: Array, corners_xy: Array, size_wh: tuple[int, int]) -> Array:
    crop: Array = cut_crops(pixels, np.asarray(corners_xy, np.float32)[None], size_wh)[0]
    return crop
