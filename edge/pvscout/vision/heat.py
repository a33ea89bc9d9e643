"""The heat that backs a fault: how each module differs from the healthy look of its neighbours.

Junction boxes, cool rims and gradients are alike on all modules of a plant. What most modules
share is subtracted, and what remains is judged against the scatter among them.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscout.arrays import Array

SPOT_LEVELS = 16.0
"""The least contrast of a spot, in grey levels."""
_STRIP_LEVELS = 8.0
_SCATTERS = 5.0
_LEAST_PEERS = 6
_MOST_PEERS = 21
_WARMEST_HEALTHY_LEVELS = 14.0
_INSIDE = (slice(None), slice(1, -1), slice(1, -1))


@dataclass(frozen=True)
class Heat:
    """Measured on (n, h, w) crops in grey levels."""

    median: Array
    """(n,)."""
    residual: Array
    """(n, h, w): the excess over the median and the healthy look; nothing on the rim."""
    contrast: Array
    """(n,): the largest residual."""
    evidence: Array
    """(n,): at 1 or more, a spot or a strip stands out."""


def measure_heat(crops: Array) -> Heat:
    count, _, width = crops.shape
    core = np.sort(crops[:, 3:-3:2, 3:-3:2].reshape(count, -1), axis=1)
    median = core[:, core.shape[1] // 2]
    excess = crops - median[:, None, None]
    if count >= _LEAST_PEERS:
        peers = np.sort(excess[:: -(-count // _MOST_PEERS)], axis=0)
        # Above the median, since alternate rows often have their junction boxes at opposite ends.
        excess -= np.clip(peers[len(peers) * 2 // 3], 0, _WARMEST_HEALTHY_LEVELS)
    residual = np.zeros_like(excess)
    residual[_INSIDE] = excess[_INSIDE]
    residual = cv2.GaussianBlur(residual.reshape(-1, width), (3, 3), 0.6).reshape(crops.shape)
    contrast = residual.max(axis=(1, 2))
    evidence = np.maximum(
        _over_threshold(contrast, SPOT_LEVELS), _over_threshold(_strip(crops), _STRIP_LEVELS)
    )
    return Heat(median, residual, contrast, evidence)


def _strip(crops: Array) -> Array:
    """How much the warmest lengthwise third exceeds the coolest: a bypassed substring."""
    width = crops.shape[2]
    middles = [width * sixth // 6 for sixth in (1, 3, 5)]
    columns = crops[:, 3:-3].mean(axis=1)
    thirds = np.stack([columns[:, middle - 1 : middle + 1].mean(axis=1) for middle in middles], 1)
    if len(crops) >= _LEAST_PEERS:
        thirds -= np.median(thirds - thirds.mean(axis=1, keepdims=True), axis=0)
    # A substring makes a step; shading across the module makes a slope, with its middle halfway.
    low, middle, high = np.sort(thirds, axis=1).T
    step: Array = np.maximum(high - middle, middle - low)
    return step


def _over_threshold(values: Array, least: float) -> Array:
    """`values` in units of the threshold, which rises on a noisy or high-gain picture."""
    threshold = least
    if len(values) >= _LEAST_PEERS:
        # The lower half only, so that a frame full of faults does not hide them.
        lower, middle = np.sort(values)[[len(values) // 8, len(values) // 2]]
        threshold = float(np.clip(middle + _SCATTERS * (middle - lower), least, 2 * least))
    ratio: Array = values / threshold
    return ratio
