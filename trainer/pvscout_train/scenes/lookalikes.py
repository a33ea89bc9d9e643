"""Grids that are no modules: the bays of a car park, paving, and the windows of a facade."""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout_train.scenes.layout import IDENTITIES, Layout, lay_out
from pvscout_train.scenes.noise import blobs, line, log_uniform, ramp

_LEVELS_PER_KELVIN = 11.0  # in a stretched picture of a yard


def paint_lookalike(rng: np.random.Generator, ground: Array) -> Array:
    """`ground` and the result are in kelvin."""
    size = len(ground)
    layout = lay_out(rng, size, log_uniform(rng, 16, 120))
    # The same asphalt or wall lies within the grid and around it, which is what tells.
    plain = blobs(rng, size, rng.uniform(20, 120)) * log_uniform(rng, 0.2, 2) + rng.normal(4, 5)
    plain += blobs(rng, size, rng.uniform(2, 8)) * log_uniform(rng, 0.03, 0.4)
    reach = int(layout.length_px * rng.uniform(0.5, 3)) | 1
    is_paved = cv2.dilate(layout.cover, np.ones((reach, reach), np.uint8))
    marks = _bays(rng, layout) if rng.random() < 0.75 else _windows(rng, layout)
    image: Array = ground + is_paved * (plain - ground) + marks * layout.cover
    return image.astype(np.float32)


def with_painted_bays(rng: np.random.Generator, grey: Array) -> Array:
    """Real ground, in stretched levels. Its texture runs on under the lines, as no table's does."""
    layout = lay_out(rng, len(grey), log_uniform(rng, 18, 110))
    # Between the lines of a real car park the asphalt is smooth.
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (0, 0), log_uniform(rng, 1.5, 8))
    is_paved = cv2.GaussianBlur(cv2.dilate(layout.cover, np.ones((15, 15), np.uint8)), (0, 0), 4)
    marks = _bays(rng, layout) * layout.cover * _LEVELS_PER_KELVIN
    marks = cv2.GaussianBlur(marks.astype(np.float32), (0, 0), rng.uniform(0.4, 1.0))
    painted: Array = grey + is_paved * rng.uniform(0, 0.8) * (smooth - grey) + marks
    return painted


def _bays(rng: np.random.Generator, layout: Layout) -> Array:
    width = max(0.4, layout.length_px * rng.uniform(0.006, 0.025))
    ends = line(layout.to_short_edge_px, width) * rng.choice((0.0, 1.0, 1.0, 1.0))
    paint = np.maximum(line(layout.to_long_edge_px, width), ends)
    paint *= log_uniform(rng, 0.8, 7) * rng.choice((-1, -1, -1, 1))

    def by_bay(values: Array) -> Array:
        spread: Array = values.astype(np.float32)[layout.module]
        return spread

    x = (layout.across - by_bay(rng.normal(0.5, 0.05, IDENTITIES))) / rng.uniform(0.3, 0.42)
    y = (layout.along - by_bay(rng.normal(0.5, 0.04, IDENTITIES))) / rng.uniform(0.38, 0.48)
    y *= by_bay(rng.choice((-1, 1), IDENTITIES))
    car = np.clip((1 - x**4 - y**4) * 4, 0, 1) * by_bay(
        rng.random(IDENTITIES) < rng.uniform(0.02, 0.6)
    )
    roof = np.clip((1 - (x / 0.7) ** 4 - ((y + 0.15) / 0.4) ** 4) * 4, 0, 1)
    glass = np.clip((1 - (x / 0.85) ** 4 - ((y + 0.1) / 0.65) ** 4) * 4, 0, 1) - roof
    body, windows, bonnet = (by_bay(rng.normal(mean, 5, IDENTITIES)) for mean in (0, 2, 2))
    bays: Array = paint * (1 - car) + car * (
        body + glass * windows + np.clip(y * 4 - 2, 0, 1) * bonnet
    )
    # A car must be able to drive out. More rows than two are a roof's modules.
    return bays * (np.asarray(layout.row) < 2)


def _windows(rng: np.random.Generator, layout: Layout) -> Array:
    inside = ramp(layout.to_long_edge_px - layout.short_px * rng.uniform(0.15, 0.3))
    inside *= ramp(layout.to_short_edge_px - layout.long_px * rng.uniform(0.12, 0.3))
    levels = rng.normal(rng.choice((-1, 1)) * log_uniform(rng, 1.5, 8), 0.7, IDENTITIES)
    windows: Array = inside * levels.astype(np.float32)[layout.module]
    return windows
