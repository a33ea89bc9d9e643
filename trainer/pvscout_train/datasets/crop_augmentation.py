"""Makes training crops look as if another camera had cut them from another plant."""

import cv2
import numpy as np

from pvscout.common.arrays import Array

CLASS_EVENING = 0.25
"""For `CropSet.chances`: rare classes are drawn a little more often than their share."""
# Faults whose heat pattern means the same on any module.
PORTABLE_CLASSES = (
    "cell",
    "cell_multi",
    "cracking",
    "diode",
    "diode_multi",
    "soiling",
    "vegetation",
)


def heat_pattern(crop: Array) -> Array:
    """The grey levels by which a crop exceeds its median."""
    values = crop.astype(np.float32)
    pattern: Array = np.maximum(values - np.float32(np.median(values)), 0)
    return pattern


def mirror(crop: Array, rng: np.random.Generator) -> Array:
    return crop[:: 1 if rng.random() < 0.5 else -1, :: 1 if rng.random() < 0.5 else -1]


def transplant(faulty: Array | None, healthy: Array, rng: np.random.Generator) -> Array:
    """A healthy module as a harsher camera shows it, with another's fault laid on it, or none.

    The background then says nothing of the class, and noise alone is never a fault.
    """
    host = mirror(healthy, rng).astype(np.float32)
    # Some healthy crops have strong patterns, which amplified would pass for faults.
    host_gain = min(rng.uniform(0.5, 1.8), 4 / (float(host[3:-3, 3:-3].std()) + 0.1))
    host = (host - np.median(host)) * host_gain + _roughness(host.shape, rng)
    if faulty is not None:
        pattern = heat_pattern(mirror(faulty, rng))
        gain = max(rng.uniform(0.8, 1.3), rng.uniform(24, 40) / max(float(pattern.max()), 1))
        host += disturb(pattern * min(gain, 3.0), rng, 0.25)
    framed = host - _frame_cover(host.shape, rng) * rng.uniform(0, 130)
    planted: Array = np.rint(np.minimum(framed, rng.uniform(35, 150)) + 128).astype(np.float32)
    return planted


def _roughness(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Sensor noise, streaks, mottle, shading and junction boxes: what is on a healthy module."""
    height, width = shape
    y, x = np.indices(shape, np.float32)
    grain = cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (3, 3), rng.uniform(0.3, 0.9))
    rough: Array = grain * (rng.uniform(0.5, 5.5) / grain.std())
    for coarse_shape, most in (
        ((height * 2 // 3, 2), 4.0),
        ((2, width * 2 // 3), 2.0),
        ((7, 4), 3.0),
    ):
        coarse = rng.standard_normal(coarse_shape, np.float32) * np.float32(rng.uniform(0, most))
        rough += cv2.resize(coarse, (width, height))
    rough += rng.normal(0, 5) * x / width + rng.normal(0, 7) * y / height
    if rng.random() < 0.4:
        one_box = [(width / 2, height * rng.uniform(0.05, 0.12))]
        split_boxes = [(width * sixth / 6, height / 2) for sixth in (1, 3, 5)]
        boxes, radius = (one_box, 2.2) if rng.random() < 0.7 else (split_boxes, 1.2)
        glow = sum(np.exp(-((x - bx) ** 2 + (y - by) ** 2) / radius**2) for bx, by in boxes)
        rough += mirror(np.asarray(glow), rng) * rng.uniform(3, 18)
    return rough


def _frame_cover(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """How much of each pixel is module frame; an outline is never exact, so each side differs."""
    height, width = shape
    y, x = np.indices(shape, np.float32)
    sides = (
        (x, y / height),
        (width - 1 - x, y / height),
        (y, x / width),
        (height - 1 - y, x / width),
    )
    softness, reaches = rng.uniform(0.8, 2), rng.normal(0.6, 0.7, 4)
    covers = [
        (reach + rng.normal(0, 0.7) * (along - 0.5) - distance) / softness + 0.3
        for (distance, along), reach in zip(sides, reaches, strict=True)
    ]
    cover: Array = np.clip(np.max(covers, axis=0), 0, 1)
    return cover


def disturb(crop: Array, rng: np.random.Generator, strength: float) -> Array:
    """Outline errors, gain, blur, sharpening, shading and noise; `strength` runs from 0 to 1."""
    height, width = crop.shape
    image: Array = np.ascontiguousarray(crop, np.float32)
    level = float(image.mean())
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32)
    shift = rng.normal(0, 0.6, (1, 2)) + rng.normal(0, 0.5, (4, 2))
    warp = cv2.getPerspectiveTransform(corners, corners + (shift * strength).astype(np.float32))
    framed = rng.random() < 0.5 * strength
    image = cv2.warpPerspective(
        image,
        warp,
        (width, height),
        flags=cv2.INTER_CUBIC,
        borderMode=cv2.BORDER_CONSTANT if framed else cv2.BORDER_REPLICATE,
        borderValue=(level - rng.uniform(-10, 80),),
    )
    if rng.random() < 0.6 * strength:
        blurred = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.5, 1.1))
        image = image + (image - blurred) * rng.uniform(-1.0, 1.2)
    slope = rng.normal(0, 1.5 * strength, 2)
    image = (image - level) * np.exp(rng.normal(0, 0.08 + 0.2 * strength)) + level
    image += slope[0] * np.linspace(-1, 1, width) + slope[1] * np.linspace(-1, 1, height)[:, None]
    if rng.random() < 0.7 * strength:
        noise = rng.standard_normal(image.shape, np.float32) * rng.uniform(0.5, 5)
        image += cv2.GaussianBlur(noise, (0, 0), rng.uniform(0.4, 1.0))
    disturbed: Array = np.rint(image).astype(np.float32)
    return disturbed
