"""Geometry of many quadrilaterals at once.

They are held as (n, 4, 2) x and y, clockwise on screen. `as_points` views the same array as (n, 4)
complex numbers x + iy, in which a turn is a product and a length is `abs`. A parameter named
`corners` takes either; `quads_xy` takes the first.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from pvscout.common.arrays import Array

CONTOUR_POINTS = 64
_SAMPLE = 20_000
_SIDE_SAMPLES = np.linspace(0.15, 0.85, 12)
_LINE_FIT = np.array([np.full(12, 1 / 12), _SIDE_SAMPLES - 0.5], np.float32)
_NEXT, _BEFORE = np.array([1, 2, 3, 0]), np.array([3, 0, 1, 2])
_MEAN = np.full(4, 0.25, np.complex64)
_SIDES = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]], np.complex64) / 2


def as_points(xy: Array) -> Array:
    points: Array = np.ascontiguousarray(xy, np.float64).view(np.complex128)[..., 0]
    return points


def as_xy(points: Array) -> Array:
    return np.array(points, complex, order="C")[..., None].view(float)


def as_corners(outlines_xy: Sequence[Array]) -> Array:
    return as_points(np.array(outlines_xy).reshape(-1, 4, 2))


def _viewed(corners: Array) -> Array:
    """The complex view, in the precision that it was given."""
    if corners.dtype.kind == "c":
        return corners
    if corners.dtype == np.float32:
        return np.ascontiguousarray(corners).view(np.complex64)[..., 0]
    return as_points(corners)


def centres(corners: Array) -> Array:
    """(n,) complex."""
    means: Array = _viewed(corners).dot(_MEAN)
    return means


def sides(corners: Array) -> tuple[Array, Array]:
    """The short and the long side of each module, as vectors."""
    both = _SIDES.dot(_viewed(corners).T)
    return both[0], both[1]


def sample_of(corners: Array) -> Array:
    """All of them, or of a large plant as many as tell what is typical."""
    return corners if len(corners) < _SAMPLE else corners[:: len(corners) // _SAMPLE + 1]


def module_size(corners: Array) -> tuple[float, float]:
    """The typical short and long side."""
    lengths = abs(_SIDES.dot(_viewed(sample_of(corners)).T))
    lengths.sort()
    short, long = lengths[:, lengths.shape[1] // 2].tolist()
    return max(short, 1e-6), max(long, 1e-6)


def grid_angle(corners: Array) -> float:
    """The direction of the rows in radians, between -45° and 45°.

    Perspective fans out the sides that run down a tilted table, so the more parallel kind counts.
    """
    squared = np.square(_SIDES.dot(_viewed(sample_of(corners)).T))
    squared *= 1 / (abs(squared) + 1e-12)
    # To the fourth power, all four quarter turns are one direction.
    return cmath.phase(max(np.square(squared).sum(axis=1).tolist(), key=abs)) / 4


def in_module_units(offsets: Array, corners: Array) -> tuple[Array, Array]:
    """Each offset in widths and lengths of its own module, without sign."""
    across, along = unit_measures(corners)
    return abs((offsets * across).imag), abs((offsets * along).imag)


def unit_measures(corners: Array) -> tuple[Array, Array]:
    """Times an offset, the imaginary parts of these are the module's widths and lengths in it."""
    both = _SIDES.dot(_viewed(corners).T)
    measures = both.conj()
    measures *= 1 / (abs((measures[0] * both[1]).imag) + 1e-9)
    return measures[1], measures[0]


def centroids(points_xy: Array) -> Array:
    """The mean of (n, k, 2) over k; as a product, which NumPy does many times faster."""
    count = points_xy.shape[1]
    means: Array = np.full(count, 1 / count, np.float32) @ points_xy
    return means


def norms(vectors_xy: Array) -> Array:
    lengths: Array = np.sqrt(vectors_xy[..., 0] ** 2 + vectors_xy[..., 1] ** 2)
    return lengths


def cross(a: Array, b: Array) -> Array:
    product: Array = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return product


def edges(quads_xy: Array) -> Array:
    """The vector from each corner to the next."""
    vectors: Array = quads_xy.take(_NEXT, axis=1) - quads_xy
    return vectors


def areas(quads_xy: Array) -> Array:
    return cross(quads_xy[:, 2] - quads_xy[:, 0], quads_xy[:, 3] - quads_xy[:, 1]) / 2


def side_lengths(quads_xy: Array) -> Array:
    """(n, 2): the mean length of sides 0 and 2, and of sides 1 and 3."""
    lengths = norms(edges(quads_xy))
    means: Array = (lengths[:, :2] + lengths[:, 2:]) / 2
    return means


def fit_to_contours(contours_xy: Array) -> Array:
    """Fit (n, CONTOUR_POINTS, 2) clockwise contours.

    The largest inscribed quadrilateral tells the sides apart. A line through the middle stretch
    of each side then restores the corners that the mask has rounded off.
    """
    rows = np.arange(len(contours_xy))
    x, y = (np.ascontiguousarray(contours_xy[..., axis]) for axis in (0, 1))
    centre_x, centre_y = centroids(contours_xy).T[..., None]
    first = ((x - centre_x) ** 2 + (y - centre_y) ** 2).argmax(axis=1)
    pair = first, (first + CONTOUR_POINTS // 2) % CONTOUR_POINTS
    for _ in range(3):
        diagonal = pair
        along_x, along_y = (contours_xy[rows, pair[1]] - contours_xy[rows, pair[0]]).T[..., None]
        beside = along_x * y - along_y * x
        pair = beside.argmin(axis=1), beside.argmax(axis=1)
    corners = np.sort(np.stack([*diagonal, *pair], axis=1), axis=1)
    spans = (corners[:, [1, 2, 3, 0]] - corners) % CONTOUR_POINTS
    picks = np.rint(corners[..., None] + spans[..., None] * _SIDE_SAMPLES).astype(np.intp)
    picks = picks % CONTOUR_POINTS + CONTOUR_POINTS * rows[:, None, None]
    lines = _LINE_FIT @ contours_xy.reshape(-1, 2).take(picks, axis=0)
    return _intersect(lines[:, :, 0], lines[:, :, 1])


def grow(quads_xy: Array, margin_px: Array) -> Array:
    """Move every side outwards by the quadrilateral's own margin, (n,)."""
    along = edges(quads_xy)
    along = along / np.maximum(norms(along)[..., None], 1e-6)
    outwards = along[..., ::-1] * np.array([1, -1], np.float32)
    return _intersect(quads_xy + outwards * margin_px[:, None, None], along)


def start_at_short_side(quads_xy: Array) -> Array:
    """Renumber the corners so that side 0 is short, and at the same end of all parallel modules."""
    lengths = side_lengths(quads_xy)
    quads_xy = _renumber(quads_xy, (lengths[:, 0] > lengths[:, 1]).astype(np.intp))
    along = edges(quads_xy)[:, 1]
    common = np.angle(np.exp(2j * np.arctan2(along[:, 1], along[:, 0])).sum()) / 2
    backwards = along @ np.array([np.cos(common), np.sin(common)]) < 0
    return _renumber(quads_xy, 2 * backwards)


def _renumber(quads_xy: Array, first: Array) -> Array:
    turned: Array = quads_xy[np.arange(len(quads_xy))[:, None], (first[:, None] + np.arange(4)) % 4]
    return turned


def _intersect(points_xy: Array, directions_xy: Array) -> Array:
    """Corner i is where line i - 1 meets line i."""
    before_point, before = points_xy.take(_BEFORE, axis=1), directions_xy.take(_BEFORE, axis=1)
    turn = cross(before, directions_xy)
    # Parallel sides, as a sliver has, meet nowhere; such a shape is refused later.
    turn = np.where(np.abs(turn) < 1e-6, 1e-6, turn)
    reach = cross(points_xy - before_point, directions_xy) / turn
    corners: Array = np.clip(before_point + before * reach[..., None], -1e5, 1e5).astype(np.float32)
    return corners
