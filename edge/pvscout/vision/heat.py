"""The heat that backs a fault: how each module differs from the healthy look of its neighbours.

Junction boxes, cool rims and gradients are alike on all modules of a plant. What most modules
share is subtracted, and what remains is judged, place by place, against the scatter among them.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from pvscout.arrays import Array
from pvscout.vision.quadrilaterals import side_lengths

_SMOOTHING_PX = 1.8
_LEAST_SMOOTHED_LEVELS = 7.0
_LEAST_SCATTERS = 3.2
_SCATTER_RANGE_LEVELS = (1.0, 7.0)
_ASSUMED_SCATTER_LEVELS = 3.0
_LEAST_PEERS = 8
_MOST_PEERS = 25
_HEALTHY_LOOK_LEVELS = (-8.0, 14.0)
_COLDEST_LEVELS = -6.0
_OPEN_RIM_SHARE = 0.2
_OPEN_RIM_WEIGHT = 0.5


@dataclass(frozen=True)
class Heat:
    """Measured on (n, h, w) crops in grey levels."""

    median: Array
    """(n,)."""
    residual: Array
    """(n, h, w): the excess over the median and the healthy look."""
    contrast: Array
    """(n,): the largest residual."""
    evidence: Array
    """(n,): at 1 or more, something stands out."""


def measure_heat(crops: Array, corners_xy: Array, open_sides: Array) -> Heat:
    """`open_sides` is (n, 2): whether a crop's left and right sides face the ground."""
    count, height, width = crops.shape
    core = np.sort(crops[:, 3:-3:2, 3:-3:2].reshape(count, -1), axis=1)
    median = core[:, core.shape[1] // 2]
    excess = crops - median[:, None, None]
    has_peers = count >= _LEAST_PEERS
    if has_peers:
        peers = np.sort(excess[:: -(-count // _MOST_PEERS)], axis=0)
        excess -= np.clip(peers[len(peers) // 2], *_HEALTHY_LOOK_LEVELS)
    # A dark frame caught in the crop must not cancel the hot cell beside it.
    np.maximum(excess, _COLDEST_LEVELS, out=excess)
    smoothed = _smoothing(height) @ excess @ _smoothing(width).T
    scatter: Array | float = _ASSUMED_SCATTER_LEVELS
    if has_peers:
        smoothed, scatter = _against_peers(smoothed, corners_xy)
    standing = smoothed / np.maximum(_LEAST_SCATTERS * scatter, _LEAST_SMOOTHED_LEVELS)
    # Warm grass and hot ground bleed over the outer edge of a table.
    rim = round(_OPEN_RIM_SHARE * standing.shape[2])
    standing[open_sides[:, 0], :, :rim] *= _OPEN_RIM_WEIGHT
    standing[open_sides[:, 1], :, -rim:] *= _OPEN_RIM_WEIGHT

    excess[:, [0, -1]] = excess[:, :, [0, -1]] = 0
    residual = cv2.GaussianBlur(excess.reshape(-1, width), (3, 3), 0.6).reshape(crops.shape)
    contrast, evidence = (x.reshape(count, -1).max(axis=1) for x in (residual, standing))
    return Heat(median, residual, contrast, evidence)


@cache
def _smoothing(size: int) -> Array:
    """The matrix that blurs an axis to about a cell's width and halves it."""
    distance = np.arange(size) - (2 * np.arange(size // 2)[:, None] + 0.5)
    weights = np.exp(-0.5 * (distance / _SMOOTHING_PX) ** 2)
    weights[weights < 1e-4] = 0
    matrix: Array = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    return matrix


def _against_peers(smoothed: Array, corners_xy: Array) -> tuple[Array, Array]:
    """Remove what the frame, and then the nearest modules, have in common; measure the scatter."""
    count = len(smoothed)
    ranked = np.sort(smoothed[:: -(-count // (4 * _MOST_PEERS))], axis=0)
    low, middle, high = (ranked[len(ranked) * quarter // 4] for quarter in (1, 2, 3))
    scatter = cv2.GaussianBlur(0.6 * (high - low), (3, 3), 0.7) + _SCATTER_RANGE_LEVELS[0]
    smoothed = smoothed - np.minimum(middle, _HEALTHY_LOOK_LEVELS[1] / 2)
    centres = corners_xy.mean(axis=1) @ np.array([1, 1j], np.complex64)
    reach = 1.15 * side_lengths(corners_xy)[:, 1:]
    weights = np.exp(-np.minimum((np.abs(centres[:, None] - centres) / reach) ** 2, 20))
    np.fill_diagonal(weights, 0)
    weights /= weights.sum(axis=1, keepdims=True) + 0.3
    # Clipped, so that a faulty neighbour does not become the norm.
    nearby = weights @ np.clip(smoothed, -5, 5).reshape(count, -1)
    return smoothed - nearby.reshape(smoothed.shape), np.minimum(scatter, _SCATTER_RANGE_LEVELS[1])
