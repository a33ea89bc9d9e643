"""Plane geometry of many modules at once.

A point is the complex number x + iy, with y down in a picture and south on a chart, so both have
the same handedness. `corners` is (n, 4), ordered as in `ModuleView`. A warp is a 3x3 homography.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from pvscout.arrays import Array

_WIDEST_GAP = 0.45  # between modules of one table, in short sides
_BATCH = 1000  # bounds the memory for a whole plant
_MIDDLE, _SHORT, _LONG = np.array([[0.5] * 4, [-1, 1, 1, -1], [-1, -1, 1, 1]], complex) / 2


def as_points(xy: Array) -> Array:
    points: Array = np.ascontiguousarray(xy, np.float64).view(np.complex128)[..., 0]
    return points


def as_xy(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def as_corners(outlines_xy: Sequence[Array]) -> Array:
    return as_points(np.array(outlines_xy).reshape(-1, 4, 2))


def frame_corners(size_wh: tuple[int, int]) -> Array:
    width, height = size_wh
    return np.array([0, width, complex(width, height), height * 1j])


def within(points: Array, size_wh: tuple[int, int], margin: float = 0.0) -> Array:
    """Which points lie at least `margin` inside the frame."""
    width, height = size_wh
    inside: Array = (abs(points.real - width / 2) <= width / 2 - margin) & (
        abs(points.imag - height / 2) <= height / 2 - margin
    )
    return inside


def similarity(shift: complex = 0, turn: complex = 1, about: complex = 0) -> Array:
    """The warp that multiplies by `turn` about a point, and then shifts."""
    shift += about * (1 - turn)
    return np.array(
        [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]], float
    )


def warp_points(warp: Array, points: Array) -> Array:
    (a, b, c), (d, e, f), (g, h, i) = warp.tolist()
    if g == h == 0 and a == e and b == -d:
        moved: Array = points * (complex(a, d) / i) + complex(c, f) / i
        return moved
    x, y = points.real, points.imag
    # Points beyond the horizon go far away instead of coming back mirrored.
    depth = np.maximum(g * x + h * y + i, 1e-6)
    warped: Array = (complex(a, d) * x + complex(b, e) * y + complex(c, f)) / depth
    return warped


def warp_point(warp: Array, point: complex) -> complex:
    x, y, depth = (a * point.real + b * point.imag + c for a, b, c in warp.tolist())
    return complex(x, y) / max(float(depth), 1e-6)


def centres(corners: Array) -> Array:
    middle: Array = corners @ _MIDDLE
    return middle


def sides(corners: Array) -> tuple[Array, Array]:
    """The short and the long side of each module, as vectors."""
    return corners @ _SHORT, corners @ _LONG


def middle(values: Array) -> float:
    """The upper median, at a tenth of the cost of `np.median` on short arrays."""
    return float(np.sort(values, axis=None)[values.size // 2])


def module_size(corners: Array) -> tuple[float, float]:
    """The typical short and long side."""
    short, long = sides(corners)
    return max(middle(abs(short)), 1e-6), max(middle(abs(long)), 1e-6)


def grid_angle(corners: Array) -> float:
    """The direction of the rows in radians, between -45° and 45°.

    Perspective fans out the sides that run down a tilted table, so the more parallel kind counts.
    """
    return cmath.phase(max(map(_fourfold, sides(corners)), key=abs)) / 4


def _fourfold(vectors: Array) -> complex:
    """The sum of the directions, with all four quarter turns taken as one."""
    squared = vectors * vectors
    squared /= abs(squared) + 1e-12
    return complex(squared @ squared)


def fold_quarter_turns(angle: float) -> float:
    return (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4


def in_module_units(offsets: Array, corners: Array) -> tuple[Array, Array]:
    """Each offset in widths and lengths of its own module, without sign."""
    short, long = sides(corners)
    area = abs((short.conj() * long).imag) + 1e-9
    return abs((offsets * long.conj()).imag) / area, abs((offsets * short.conj()).imag) / area


def close_pairs(first: Array, second: Array, radius: float) -> tuple[Array, Array]:
    """Indices of all pairs of points within `radius`, in time linear in the points."""

    def cells(points: Array) -> Array:
        keys: Array = np.floor(points.real / radius) * 2.0**26 + np.floor(points.imag / radius)
        return keys

    keys = cells(second)
    order = keys.argsort()
    wanted = (cells(first)[:, None] + np.array([-1, 0, 1]) * 2.0**26).ravel()
    starts, ends = np.searchsorted(keys[order], [wanted - 1.5, wanted + 1.5])
    counts = ends - starts
    i = np.repeat(np.arange(len(wanted)) // 3, counts)
    j = order[np.arange(len(i)) + np.repeat(ends - counts.cumsum(), counts)]
    near = abs(first[i] - second[j]) <= radius
    return i[near], j[near]


def covering_pairs(corners: Array, points: Array, reach: float = 0.5) -> tuple[Array, Array]:
    """Modules with the points that lie within `reach` of their centres, closest pairs first."""
    if not len(corners) or not len(points):
        return np.empty(0, int), np.empty(0, int)
    middles = centres(corners)
    i, j = close_pairs(middles, points, 1.3 * reach * float(abs(sides(corners)[1]).max()) + 1e-6)
    distance = np.maximum(*in_module_units(points[j] - middles[i], corners[i]))
    order = distance.argsort()[: np.count_nonzero(distance <= reach)]
    return i[order], j[order]


def one_to_one(i: Array, j: Array) -> tuple[Array, Array]:
    """Of pairs listed best first, those that are the best of both their members."""
    kept = np.sort(np.unique(i, return_index=True)[1])
    kept = kept[np.unique(j[kept], return_index=True)[1]]
    return i[kept], j[kept]


def neighbour_pairs(corners: Array) -> tuple[Array, Array]:
    """Modules that share a side, each pair once."""
    if len(corners) < 2:
        return np.empty(0, int), np.empty(0, int)
    middles, (short, long) = centres(corners), sides(corners)
    radius, pairs = 1.4 * float(abs(long).max()) + 1e-6, []
    for start in range(0, len(corners), _BATCH):
        i, j = close_pairs(middles[start : start + _BATCH], middles, radius)
        i += start
        i, j = i[i < j], j[i < j]
        across, along = in_module_units(middles[j] - middles[i], corners[i])
        aspect = abs(short[i]) / (abs(long[i]) + 1e-9)
        beside = (across > 0.6) & (across < 1 + _WIDEST_GAP) & (along < 0.4)
        behind = (along > 0.6) & (along < 1 + _WIDEST_GAP * aspect) & (across < 0.45)
        pairs.append(np.array([i, j])[:, beside | behind])
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def groups(count: int, i: Array, j: Array) -> Array:
    """For each of `count` items, the lowest index among those that the pairs connect it to."""
    labels = np.arange(count)
    while True:
        first, second = labels[i], labels[j]
        if (first == second).all():
            return labels
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
        while (labels[labels] != labels).any():
            labels = labels[labels]
