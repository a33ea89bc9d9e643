"""Where the modules of a composed scene are: tables on a plane, seen through a camera."""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout_train.scenes.noise import blobs, log_uniform, ramp

IDENTITIES = 1024
"""Modules and tables draw their random traits from arrays of this length."""

# The runtime resizes a frame until its modules are in the third range. It must also know a table
# whose modules are too small to outline, and a close-up.
_LENGTHS_PX = ((7, 16), (16, 26), (26, 80), (80, 220), (200, 520))
_LENGTH_SHARES = (0.03, 0.1, 0.56, 0.22, 0.09)


@dataclass(frozen=True)
class Layout:
    """Every array has the scene's shape."""

    cover: Array
    """1 on a table, 0 beside it."""
    module: Array
    table: Array
    along: Array
    """0 to 1 along the module's long side."""
    across: Array
    long_px: Array
    short_px: Array
    beside_row: Array
    """0 to 1 across the lane between two rows of tables; below 0 on the row."""
    has_table: Array
    """Whether a table stands at this place of the row."""
    length_px: float
    """A module's length in the middle of the scene."""
    row: Array | int = 0
    """Of the module on its table."""

    @property
    def to_long_edge_px(self) -> Array:
        distance: Array = (0.5 - np.abs(self.across - 0.5)) * self.short_px
        return distance

    @property
    def to_short_edge_px(self) -> Array:
        distance: Array = (0.5 - np.abs(self.along - 0.5)) * self.long_px
        return distance


def lay_out(rng: np.random.Generator, size: int, length_px: float | None = None) -> Layout:
    """`length_px` is a module's length in the middle of the scene; None draws one."""
    low, high = _LENGTHS_PX[rng.choice(len(_LENGTHS_PX), p=_LENGTH_SHARES)]
    length = length_px or log_uniform(rng, low, high)
    breadth = length / rng.uniform(1.5, 2.3)
    portrait = rng.random() < 0.55
    step_u, step_v = (breadth, length) if portrait else (length, breadth)
    if rng.random() < 0.4:  # tilted tables are foreshortened, and trackers most of all
        step_v = max(step_v * rng.uniform(0.33 if portrait else 0.5, 1), min(step_v, 7))
    u, v = _view(rng, size, oblique=length > 22 and rng.random() < 0.4)
    u, v = u / step_u, v / step_v

    rows = int(rng.choice((1, 1, 2, 2, 2, 3, 4, 7) if portrait else (1, 2, 3, 4, 4, 5, 6, 12)))
    small_rig = rng.random() < (0.45 if length > 100 else 0.12)
    columns = int(rng.integers(1, 5) if small_rig else rng.integers(5, 30))
    rows = int(rng.integers(1, 3)) if small_rig else rows
    lane = min(rows, 4) * log_uniform(rng, 0.08, 2.2)
    aisle = log_uniform(rng, 0.1, 4)
    v += rng.uniform(-0.3, rows + 0.3) + 40 * (rows + lane)
    row = (v / (rows + lane)).astype(np.int32)
    v -= row.astype(np.float32) * np.float32(rows + lane)
    offsets = rng.uniform(0, rng.choice((0.0, 0.5, 5.0)), IDENTITIES).astype(np.float32)
    u += offsets[row % IDENTITIES] + np.float32(rng.uniform(0, columns) + 90 * (columns + aisle))
    bay = (u / (columns + aisle)).astype(np.int32)
    u -= bay.astype(np.float32) * np.float32(columns + aisle)
    table = (row * 37 + bay * 11) % IDENTITIES
    has_table = (rng.random(IDENTITIES) < rng.choice((0.6, 0.9, 1.0)))[table] & (u < columns)

    u_px, v_px = _pixels_per_unit(u, step_u), _pixels_per_unit(v, step_v)
    module = (table * 131 + v.astype(np.int32) * 61 + u.astype(np.int32)) % IDENTITIES
    present = (rng.random(IDENTITIES) > rng.choice((0.0, 0.0, 0.0, 0.06)))[module]
    cover = ramp(np.minimum(v, rows - v) * v_px) * ramp(np.minimum(u, columns - u) * u_px)
    cover *= has_table & present & (v < rows)
    part_u, part_v = u - np.floor(u), v - np.floor(v)
    along, across = (part_v, part_u) if portrait else (part_u, part_v)
    long_px, short_px = (v_px, u_px) if portrait else (u_px, v_px)
    beside_row = (v - rows) / np.float32(lane)
    return Layout(
        cover,
        module,
        table,
        along,
        across,
        long_px,
        short_px,
        beside_row,
        has_table,
        length,
        v.astype(np.int32),
    )


def _view(rng: np.random.Generator, size: int, oblique: bool) -> tuple[Array, Array]:
    """Each pixel's place on the plane, in pixels as they are in the middle of the scene."""
    axis = np.linspace(-0.5, 0.5, size, dtype=np.float32)
    x: Array
    y: Array
    x, y = np.meshgrid(axis, axis)
    tilt_x, tilt_y = rng.uniform(-1, 1, 2) * (0.55 if oblique else 0.06)
    depth = 1 + float(tilt_x) * x + float(tilt_y) * y
    # Barrel distortion, about a centre that may lie outside the scene.
    centre_x, centre_y = rng.uniform(-0.7, 0.7, 2).tolist()
    bulge = rng.uniform(-0.03, 0.16 if rng.random() < 0.4 else 0.04)
    depth -= bulge * (x * x + y * y - 2 * (centre_x * x + centre_y * y))
    depth = np.maximum(depth, 0.3)
    x, y = x * size / depth, y * size / depth
    near_axis = rng.normal(0, 0.06) + rng.integers(4) * np.pi / 2
    angle = near_axis if rng.random() < 0.45 else rng.uniform(0, 2 * np.pi)
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    u, v = cos * x + sin * y, cos * y - sin * x
    u += v * rng.normal(0, 0.4 if oblique else 0.05)
    return u + blobs(rng, size, 90) * rng.uniform(0, 0.8), v


def _pixels_per_unit(coordinate: Array, nominal_px: float) -> Array:
    """Local size of one module step. The median hides the jumps from table to table."""
    coarse = coordinate[::8, ::8], coordinate[::8, 1::8], coordinate[1::8, ::8]
    slope = np.hypot(coarse[1] - coarse[0], coarse[2] - coarse[0])
    slope = np.where(slope * nominal_px > 6, np.float32(1 / nominal_px), slope)
    return cv2.resize(1 / np.maximum(cv2.medianBlur(slope, 5), 1e-4), coordinate.shape[::-1])
