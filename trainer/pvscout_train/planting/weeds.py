"""How plants that reach over a table's edge look: what they hide, and how warm they are."""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout_train.scenes.noise import log_uniform

_SUBPIXEL_BITS = 3


def grain(rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> Array:
    """Noise of about unit size, in patches this wide."""
    coarse = rng.standard_normal([int(side / size_px) + 2 for side in shape], np.float32)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def cover(
    rng: np.random.Generator, edges_xy: Array, short_px: float, shape: tuple[int, ...]
) -> Array:
    """From 0 to 1, how much of each pixel is plant. `edges_xy` are (n, 2, 2) clockwise sides."""
    kind = (_bushes, _grass, _grass, _stalks)[rng.integers(4)]
    hidden = kind(rng, edges_xy, short_px, shape)
    if rng.random() < 0.3:
        hidden = np.maximum(hidden, _stalks(rng, edges_xy, short_px, shape))
    return hidden


def _bushes(
    rng: np.random.Generator, edges_xy: Array, short_px: float, shape: tuple[int, ...]
) -> Array:
    """Dense, with a ragged rim."""
    leaf_px = max(2.0, short_px * rng.uniform(0.07, 0.2))
    mass = cv2.GaussianBlur(_clumps(rng, edges_xy, short_px, shape), (0, 0), leaf_px * 0.6)
    hidden: Array = np.clip((mass * (1 + 0.6 * grain(rng, shape, leaf_px)) - 0.4) * 3, 0, 1)
    return hidden


def _grass(
    rng: np.random.Generator, edges_xy: Array, short_px: float, shape: tuple[int, ...]
) -> Array:
    """Blades finer than a pixel: a mottled veil that thins toward the module's middle."""
    mass = _clumps(rng, edges_xy, short_px * 0.75, shape)
    mass = cv2.GaussianBlur(mass, (0, 0), short_px * rng.uniform(0.06, 0.2))
    blades = grain(rng, shape, max(1.3, short_px * rng.uniform(0.04, 0.1)))
    tufts = grain(rng, shape, max(2.0, short_px * rng.uniform(0.12, 0.3)))
    mottle = 1 + blades * rng.uniform(0.05, 0.35) + tufts * rng.uniform(0.1, 0.35)
    hidden: Array = np.clip(mass * mottle * rng.uniform(0.3, 1.1), 0, 1)
    return hidden


def _stalks(
    rng: np.random.Generator, edges_xy: Array, short_px: float, shape: tuple[int, ...]
) -> Array:
    """A few leaves that fan out from a point beside the table."""
    mask = np.zeros(shape, np.uint8)
    for first, second in (edges_xy @ np.array([1, 1j])).tolist():
        inwards = 1j * (second - first) / abs(second - first)
        root = first + (second - first) * rng.random() - inwards * 0.1 * short_px
        for _ in range(rng.integers(2, 7)):
            start = root + complex(*rng.normal(0, 0.08 * short_px, 2))
            tip = start + inwards * np.exp(0.6j * rng.normal()) * short_px * rng.uniform(0.25, 0.7)
            ends = np.rint(np.array([[p.real, p.imag] for p in (start, tip)]) * 2**_SUBPIXEL_BITS)
            width_px = max(1, round(short_px * log_uniform(rng, 0.03, 0.12)))
            from_xy, to_xy = ends.astype(int).tolist()
            cv2.line(mask, from_xy, to_xy, (255,), width_px, cv2.LINE_AA, _SUBPIXEL_BITS)
    return mask * np.float32(rng.uniform(0.35, 1) / 255)


def _clumps(
    rng: np.random.Generator, edges_xy: Array, short_px: float, shape: tuple[int, ...]
) -> Array:
    mass = np.zeros(shape, np.float32)
    short_px *= 2 if rng.random() < 0.12 else 1  # some hide most of a module
    for first, second in edges_xy:
        for _ in range(rng.integers(1, 4)):
            x, y = (first + (second - first) * rng.random()).tolist()
            axes = (short_px * rng.uniform(0.2, 1.2, 2)).tolist()
            cv2.ellipse(mass, ((x, y), axes, rng.uniform(0, 180)), (1.0,), -1)
    return mass
