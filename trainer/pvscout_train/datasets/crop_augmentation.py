"""Makes training crops look as if another camera had cut them from another plant."""

import cv2
import numpy as np

from pvscout.arrays import Array

# Faults whose heat pattern means the same on any module.
PORTABLE_CLASSES = ("cell", "cell_multi", "cracking", "diode", "diode_multi")


def heat_pattern(crop: Array) -> Array:
    """The grey levels by which a crop exceeds its median."""
    values = crop.astype(np.float32)
    pattern: Array = np.maximum(values - np.float32(np.median(values)), 0)
    return pattern


def mirror(crop: Array, rng: np.random.Generator) -> Array:
    return crop[:: rng.choice((1, -1)), :: rng.choice((1, -1))]


def transplant(faulty: Array, healthy: Array, rng: np.random.Generator) -> Array:
    """Lay a fault's heat on a healthy module, so that the background says nothing of the class."""
    host = mirror(healthy, rng).astype(np.float32)
    host += rng.uniform(110, 200) - np.median(host)
    planted: Array = np.minimum(host + heat_pattern(faulty) * rng.uniform(0.9, 1.4), 255)
    return planted


def disturb(crop: Array, rng: np.random.Generator, strength: float) -> Array:
    """Outline errors, gain, blur, sharpening, shading and noise; `strength` runs from 0 to 1."""
    height, width = crop.shape
    image = np.ascontiguousarray(crop, np.float32)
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
