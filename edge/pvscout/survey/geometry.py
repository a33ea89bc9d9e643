"""Warps, and searches for neighbours among many points and modules.

Points and `corners` are the complex views of `common.quadrilaterals`. y runs down in a picture and
south on a chart, so both have the same handedness. A warp is a 3x3 homography.
"""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres, sides, unit_measures

_WIDEST_GAP = 0.45  # between modules of one table, in short sides; larger joins tables
_BATCH = 1000  # modules at a time, which bounds the memory for a whole plant
_FEW_PAIRS = 25_000  # up to this many, trying all pairs is quicker than sorting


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
    xy = np.ascontiguousarray(points, complex).view(float).reshape(-1, 1, 2)
    if xy.size and (abs(g) + abs(h)) * cv2.norm(xy, cv2.NORM_INF) < i - 1e-6:
        return cv2.perspectiveTransform(xy, warp).view(complex).reshape(points.shape)
    x, y = points.real, points.imag
    # Points beyond the horizon go far away instead of coming back mirrored.
    depth = np.maximum(g * x + h * y + i, 1e-6)
    warped: Array = (complex(a, d) * x + complex(b, e) * y + complex(c, f)) / depth
    return warped


def warp_point(warp: Array, point: complex) -> complex:
    (a, b, c), (d, e, f), (g, h, i) = warp.tolist()
    x, y = float(point.real), float(point.imag)
    return complex(a * x + b * y + c, d * x + e * y + f) / max(float(g * x + h * y + i), 1e-6)


def inverse(warp: Array) -> Array:
    return cv2.invert(warp)[1]


def centre_of(points: Array) -> complex:
    """The mean, at a third of the cost of `mean` on short arrays."""
    return complex(np.add.reduce(points, None)) / points.size


def median(values: Array) -> float:
    """The upper median, at a tenth of the cost of `np.median` on short arrays."""
    ordered = values.flatten()
    ordered.sort()
    return float(ordered[values.size // 2])


def fold_quarter_turns(angle: float) -> float:
    return (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4


def close_pairs(first: Array, second: Array, radius: float) -> tuple[Array, Array]:
    """Indices of all pairs of points within `radius`, in time linear in the points."""
    if 0 < len(first) * len(second) <= _FEW_PAIRS:
        apart = abs(first.astype(np.complex64)[:, None] - second.astype(np.complex64))
        return nonzero_2d(apart <= radius)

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


def nonzero_2d(flags: Array) -> tuple[Array, Array]:
    """Rows and columns, as `nonzero` gives them, but several times as fast."""
    places = flags.ravel().nonzero()[0]
    rows = places // flags.shape[1]
    return rows, places - rows * flags.shape[1]


def covering_pairs(corners: Array, points: Array, reach: float = 0.5) -> tuple[Array, Array]:
    """Modules with the points that lie within `reach` of their centres, closest pairs first."""
    if not len(corners) or not len(points):
        return np.empty(0, int), np.empty(0, int)
    module_centres = centres(corners)
    i, j = close_pairs(
        module_centres, points, 1.3 * reach * float(abs(sides(corners)[1]).max()) + 1e-6
    )
    offsets, (across, along) = points[j] - module_centres[i], unit_measures(corners)
    distance = np.maximum(abs((offsets * across[i]).imag), abs((offsets * along[i]).imag))
    order = distance.argsort()[: np.count_nonzero(distance <= reach)]
    return i[order], j[order]


def one_to_one(i: Array, j: Array) -> tuple[Array, Array]:
    """Of pairs listed best first, those that are the best of both their members."""
    firsts, seconds = i.tolist(), j.tolist()
    best = dict(zip(reversed(firsts), reversed(range(len(i))), strict=True))
    kept = {seconds[place]: place for place in sorted(best.values(), reverse=True)}
    places = np.array([kept[second] for second in sorted(kept)], int)
    return i[places], j[places]


def neighbour_pairs(corners: Array) -> tuple[Array, Array]:
    """Modules that share a side, each pair once."""
    if len(corners) < 2:
        return np.empty(0, int), np.empty(0, int)
    if len(corners) <= _BATCH:
        return _touching(corners, len(corners))
    points, pairs = centres(corners), []
    for start in range(0, len(corners), _BATCH):
        own = points[start : start + _BATCH]
        reach = 1.4 * float(abs(sides(corners[start : start + _BATCH])[1]).max())
        is_near = np.ones(len(points) - start, bool)
        for part in (np.real, np.imag):
            places = part(points[start:])
            is_near &= (places >= part(own).min() - reach) & (places <= part(own).max() + reach)
        near = start + np.flatnonzero(is_near)
        pairs.append(near[np.array(_touching(corners[near], len(own)))].astype(np.int32))
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def _touching(corners: Array, asked: int) -> tuple[Array, Array]:
    """The pairs whose first module is among the first `asked`."""
    module_centres, (short, long) = centres(corners), sides(corners)
    lengths, (to_widths, to_lengths) = abs(long), unit_measures(corners)
    furthest = 1 + _WIDEST_GAP * abs(short) / (lengths + 1e-9)
    radius = 1.4 * float(lengths.max()) + 1e-6
    i, j = close_pairs(module_centres[:asked], module_centres, radius)
    once = (i < j).nonzero()[0]
    i, j = i[once], j[once]
    offsets = module_centres[j] - module_centres[i]
    across, along = abs((offsets * to_widths[i]).imag), abs((offsets * to_lengths[i]).imag)
    beside = (across > 0.6) & (across < 1 + _WIDEST_GAP) & (along < 0.4)
    behind = (along > 0.6) & (along < furthest[i]) & (across < 0.45)
    touching = (beside | behind).nonzero()[0]
    return i[touching], j[touching]


def with_neighbours(flags: Array, i: Array, j: Array) -> Array:
    """`flags`, also set for each item that a pair joins to a flagged one."""
    spread = flags.copy()
    spread[i[flags[j]]] = spread[j[flags[i]]] = True
    return spread


def groups(count: int, i: Array, j: Array) -> Array:
    """For each of `count` items, the lowest index among those that the pairs connect it to."""
    labels = np.arange(count)
    while True:
        first, second = labels[i], labels[j]
        if first.tobytes() == second.tobytes():
            return labels
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
        while (roots := labels[labels]).tobytes() != labels.tobytes():
            labels = roots
