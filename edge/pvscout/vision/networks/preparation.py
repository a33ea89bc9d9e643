"""Network inputs. The trainer imports these, so training and inference cannot drift apart."""

from typing import Literal

import cv2
import numpy as np

from pvscout.common.arrays import Array

CROP_SIZE_WH = (24, 40)

FRAME_CODE_VALUES = (
    np.linspace(-1, 1, 256, dtype=np.float32),
    (np.arcsinh((np.arange(256) - 128) / 4.0) / np.arcsinh(32.0)).astype(np.float32),
)
"""What each of the 256 codes of `frame_codes` means to the network, by channel."""

LOCAL_CODE_VALUES = ((np.arange(256) - 128) / 128).astype(np.float32)
"""The same for both channels of `local_codes`."""

_DETAIL_WINDOW = (15, 15)
_SPREAD_BLOCK_PX = 4
_LEAST_SPREAD_LEVELS = 0.06  # keeps a perfectly flat area from dividing by zero
_HALF_SCALE_SPREADS = 5.0  # detail of this many local spreads reaches half of a channel's range


def prepare_crops(crops: Array) -> Array:
    """Turn (n, h, w) grey levels into (n, h, w, 2) floats in [-1, 1].

    Brightness tells the plant, not the fault, so each crop loses its median. Channel 0 is
    companded, which keeps faint patterns through int8; channel 1 hardly depends on camera gain.
    """
    values = crops.astype(np.float32)
    excess = values - np.median(values, axis=(1, 2), keepdims=True)
    companded = np.arcsinh(excess / 4.0) / 4.5
    spread = np.abs(excess[:, 2:-2, 2:-2]).max(axis=(1, 2), keepdims=True)
    prepared: Array = np.clip(np.stack([companded, excess / (spread + 8.0)], axis=-1), -1.0, 1.0)
    return prepared


def stretch(pixels: Array, least_span: float = 1e-6) -> tuple[Array, float]:
    """Spread a frame over 0 to 255, ignoring its extremes. Returns that and the gain used."""
    gain, offset = _gain_and_offset(pixels, least_span)
    return cv2.addWeighted(pixels, gain, pixels, 0.0, offset, dtype=cv2.CV_8U), gain


def stretch_finely(pixels: Array, least_span: float = 1e-6) -> Array:
    """`stretch` as float32, neither rounded nor clipped: a border can be under one level deep."""
    gain, offset = _gain_and_offset(pixels, least_span)
    return cv2.addWeighted(pixels, gain, pixels, 0.0, offset, dtype=cv2.CV_32F)


def _gain_and_offset(pixels: Array, least_span: float) -> tuple[float, float]:
    step = max(1, min(pixels.shape) // 64)
    # Not the outermost pixels, which a capture card or an export often leaves black.
    inner = pixels[2:-2, 2:-2] if min(pixels.shape) > 8 else pixels
    kind: Literal["stable", "quicksort"] = "stable" if pixels.dtype == np.uint8 else "quicksort"
    sample = np.sort(inner[::step, ::step], axis=None, kind=kind)  # the faster one for each
    low, high = float(sample[len(sample) // 200]), float(sample[-1 - len(sample) // 200])
    # Headroom, so that a hotspot still stands out from the warmest surface.
    gain = 230.0 / max(high - low, least_span)
    return gain, 5.0 - low * gain


def to_uint8(levels: Array) -> Array:
    return cv2.addWeighted(levels, 1.0, levels, 0.0, 0.0, dtype=cv2.CV_8U)


def frame_codes(grey: Array) -> tuple[Array, Array]:
    """The U-Net's first two uint8 channels: brightness, and detail over the local mean.

    The detail is companded, since the lines between modules can be a few grey levels deep.
    """
    return grey, cv2.addWeighted(grey, 1.0, cv2.blur(grey, _DETAIL_WINDOW), -1.0, 128.0)


def local_codes(levels: Array) -> tuple[Array, Array]:
    """The other two: fine and coarse detail, each over its local spread.

    A faint border then looks the same in any unit, and however hot the ground beside it is.
    """
    levels = levels.astype(np.float32, copy=False)
    fine = cv2.subtract(levels, cv2.GaussianBlur(levels, (9, 9), 2.0))
    coarse = cv2.subtract(levels, cv2.blur(levels, _DETAIL_WINDOW))
    return _over_local_spread(fine, blocks=5), _over_local_spread(coarse, blocks=11)


def _over_local_spread(detail: Array, blocks: int) -> Array:
    size: Array = np.abs(detail)
    height, width = detail.shape
    blocks_wh = (max(1, width // _SPREAD_BLOCK_PX), max(1, height // _SPREAD_BLOCK_PX))
    # A whole factor is quick, and the width usually has one, so the two axes go apart.
    spread: Array = cv2.resize(size, (blocks_wh[0], height), interpolation=cv2.INTER_AREA)
    spread = cv2.resize(spread, blocks_wh, interpolation=cv2.INTER_AREA) + _LEAST_SPREAD_LEVELS
    # A harmonic mean follows the quiet side of an edge, so rough ground does not drown a module.
    half_scale: Array = _HALF_SCALE_SPREADS / cv2.blur(1 / spread, (blocks, blocks))
    half_scale = cv2.resize(half_scale, (width, height))
    share = cv2.divide(detail, size + half_scale)
    return cv2.addWeighted(share, 127.0, share, 0.0, 128.0, dtype=cv2.CV_8U)


def prepare_frame(grey: Array) -> Array:
    """Turn a stretched (h, w) frame, uint8 or float32, into (h, w, 4) floats in [-1, 1]."""
    codes = (*frame_codes(to_uint8(grey)), *local_codes(grey))
    values = (*FRAME_CODE_VALUES, LOCAL_CODE_VALUES, LOCAL_CODE_VALUES)
    return cv2.merge([cv2.LUT(*pair) for pair in zip(codes, values, strict=True)])
