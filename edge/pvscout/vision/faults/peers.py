"""Each module beside the nearby modules that look most like it.

Junction boxes, cool rims and a warm lower edge are shared by a module's peers, so what the peers
have in common is the healthy look. What is left is measured in scatters: the usual size of that
remainder nearby. No ground pixel and no unit enters, so degrees, raw counts and grey levels give
the same numbers.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres, module_size
from pvscout.vision.crops import corner_weights, on_map, sample_quadrilaterals, shrunk
from pvscout.vision.neighbours import nearest

VIEW_SIZE_WH = (32, 48)
"""A module's 24x40 crop, with a margin of what lies around it."""
MARGIN_PX = 4
INPUT_NAMES = ("module", "healthy look", "difference", "peers' spread", "surface", "surroundings")
GLANCE_SIZE_WH = (12, 20)
GLANCE_NAMES = ("difference", "healthy look", "peers' spread", "lift")

_NEARBY, _PEERS = 14, 5
_SURROUNDINGS_WH = (4.0, 2.5)  # in widths and lengths of the module
_HALF_SCALE_SCATTERS = 12.0  # a difference of this size reaches half of an input's range
_LEAST_SCATTER_SHARE = 0.01  # of the healthy look's range; a noiseless picture has no scatter
_MOST_LOCAL_SCATTER = 1.25  # in the frame's own; raising it hides more of a damaged table
_ROUGH = 2.0  # times the usual; lowering it bars a table's uneven edge row from being peers
_ROUNDING_SCATTER = 0.3  # of one grey level or count


@dataclass(frozen=True)
class Comparison:
    """Arrays have one entry for each module. Levels are in the frame's own unit."""

    corners_xy: Array
    views: Array
    """(n, 48, 32), less `levels`."""
    levels: Array
    """The median of each module."""
    peers: Array
    """(n, at most 5) indices."""
    scatters: Array
    suspicion: Array
    """In scatters: how far a spot, a substring or the whole module stands above its peers."""
    small: tuple[Array, ...]
    """`GLANCE_NAMES`, each (n, 20, 12)."""

    def glances(self, chosen: Array) -> Array:
        """(len(chosen), 20, 12, 4) in [-1, 1]: what the screening network takes."""
        planes = np.stack([plane[chosen] for plane in self.small], axis=-1)
        half_scale = _HALF_SCALE_SCATTERS * self.scatters[chosen, None, None, None]
        return np.asarray(planes / (np.abs(planes) + half_scale), np.float32)

    def differences(self, chosen: Array) -> Array:
        """(len(chosen), 40, 24): each module less its median and the healthy look."""
        difference = self.views[chosen] - _median_and_spread(self.views, self.peers[chosen])[0]
        inside: Array = difference[:, MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX]
        return inside

    def network_inputs(self, chosen: Array, pixels: Array, surface: Array) -> Array:
        """(len(chosen), 48, 32, 6) in [-1, 1]. `surface` is the U-Net's uint8 map, at any size."""
        corners_xy, own = self.corners_xy[chosen], self.views[chosen]
        look, spread = _median_and_spread(self.views, self.peers[chosen])
        around = sample_quadrilaterals(pixels, widened(corners_xy, _SURROUNDINGS_WH), VIEW_SIZE_WH)
        around = around - self.levels[chosen, None, None]
        mapped_xy = on_map(with_margin(corners_xy), surface.shape[1] / pixels.shape[1])
        is_module = sample_quadrilaterals(surface, mapped_xy, VIEW_SIZE_WH)
        if not len(chosen):
            return np.zeros((*own.shape, len(INPUT_NAMES)), np.float32)
        half_scale = _HALF_SCALE_SCATTERS * self.scatters[chosen, None, None]
        planes = [x / (np.abs(x) + half_scale) for x in (own, look, own - look, spread, around)]
        planes.insert(4, is_module / np.float32(127.5) - 1)
        rows = [plane.astype(np.float32, copy=False).reshape(len(chosen), -1) for plane in planes]
        return cv2.merge(rows).reshape(*own.shape, len(INPUT_NAMES))


def widened(corners_xy: Array, factors_wh: tuple[float, float]) -> Array:
    """Each outline stretched about its middle, across and along."""
    stretched: Array = _corner_blend(factors_wh) @ corners_xy
    return stretched


@lru_cache(maxsize=8)
def _corner_blend(factors_wh: tuple[float, float]) -> Array:
    x = 0.5 + np.array([-0.5, 0.5, 0.5, -0.5]) * factors_wh[0]
    y = 0.5 + np.array([-0.5, -0.5, 0.5, 0.5]) * factors_wh[1]
    blend: Array = np.stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y], axis=1)
    return blend.astype(np.float32)


def with_margin(corners_xy: Array) -> Array:
    width, height = VIEW_SIZE_WH
    return widened(corners_xy, (width / (width - 2 * MARGIN_PX), height / (height - 2 * MARGIN_PX)))


def compare_with_peers(pixels: Array, whole_xy: Array, cut_xy: Array) -> Comparison:
    """Of at least one whole module, and then of `cut_xy`, whose outlines leave the frame."""
    corners_xy = np.concatenate([whole_xy, cut_xy])
    count, whole = len(corners_xy), len(whole_xy)
    views = _cut_views(pixels.astype(np.float32, copy=False), with_margin(corners_xy))
    small = _halved(views[:, MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX])
    levels = _upper_median(small[:, 2:-2, 2:-2].reshape(count, -1))
    views -= levels[:, None, None]
    small -= levels[:, None, None]

    points = centres(corners_xy)
    nearby = nearest(points, points[:whole], _NEARBY + 1)
    others = np.concatenate([nearby[:whole, 1:], nearby[whole:, :-1]])
    coarse = _halved(small).reshape(count, -1)
    # The root lets a fault, large but local, count for little in the likeness.
    unlikeness = np.sqrt(np.abs(coarse[others] - coarse[:, None])).sum(axis=2)
    # Damaged modules resemble each other, so one far rougher than most is the last choice.
    roughness = np.abs(coarse - _upper_median(coarse.T)).mean(axis=1)
    unlikeness += (roughness > _ROUGH * np.median(roughness))[others] * unlikeness.max(initial=0)
    peers = np.take_along_axis(others, unlikeness.argsort(axis=1, kind="stable")[:, :_PEERS], 1)
    if whole < count:
        _fill_unseen(views[whole:], _median_and_spread(views, peers[whole:])[0], cut_xy, pixels)
        small[whole:] = _halved(views[whole:, MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX])

    look, spread = _median_and_spread(small, peers)
    small -= look
    difference = _smoothing(small.shape[1]) @ small @ _smoothing(small.shape[2]).T
    own_scatter = 1.48 * _upper_median(np.abs(difference[:, 1:-1, 1:-1]).reshape(count, -1))
    least = _LEAST_SCATTER_SHARE * np.ptp(look.reshape(count, -1), axis=1)
    is_rounded = not (pixels[::16, ::16] % 1).any()
    least = np.maximum(least, _ROUNDING_SCATTER if is_rounded else 1e-4)
    # A block of damaged modules must not become its own measure of what is usual.
    most = _MOST_LOCAL_SCATTER * float(np.median(own_scatter))
    scatters = np.maximum(np.minimum(_upper_median(own_scatter[nearby]), most), least)

    lift = levels - (_upper_median(levels[others[:, :4]]) if others.size else levels)
    along_substrings = difference[:, 1:-1].mean(axis=1)
    suspicion = np.maximum.reduce(
        [
            (difference * _rim_weights(difference.shape[1:])).reshape(count, -1).max(axis=1),
            1.2 * np.ptp(along_substrings[:, 1:-1], axis=1),
            0.5 * lift,
        ]
    )
    planes = small, look, spread, np.broadcast_to(lift[:, None, None], small.shape)
    return Comparison(corners_xy, views, levels, peers, scatters, suspicion / scatters, planes)


def _cut_views(pixels: Array, quads_xy: Array) -> Array:
    """Large modules are averaged down with the whole frame, which is faster than one by one."""
    factor = int(module_size(quads_xy)[1] / VIEW_SIZE_WH[1] + 0.3)
    if 1 < factor <= min(pixels.shape):
        pixels = shrunk(pixels, factor)
        quads_xy = (quads_xy + 0.5) / factor - 0.5
    return sample_quadrilaterals(pixels, quads_xy, VIEW_SIZE_WH)


def _fill_unseen(views: Array, looks: Array, cut_xy: Array, pixels: Array) -> None:
    """Where a module leaves the frame, it is given the healthy look."""
    x, y = (with_margin(cut_xy)[..., axis] @ corner_weights(VIEW_SIZE_WH) for axis in (0, 1))
    is_unseen = (x < 0) | (y < 0) | (x > pixels.shape[1] - 1) | (y > pixels.shape[0] - 1)
    np.copyto(views, looks, where=is_unseen.reshape(views.shape))


def _median_and_spread(crops: Array, peers: Array) -> tuple[Array, Array]:
    """Pixel by pixel over each row of `peers`. Without peers, the healthy look is flat."""
    if not peers.shape[1]:
        flat = np.zeros((len(peers), *crops.shape[1:]), np.float32)
        return flat, flat
    ranked = [crops[column] for column in peers.T]
    # A sorting network: NumPy sorts many short rows far more slowly.
    for sweep in range(len(ranked)):
        for low in range(sweep % 2, len(ranked) - 1, 2):
            pair = ranked[low : low + 2]
            ranked[low : low + 2] = np.minimum(*pair), np.maximum(*pair)
    last = len(ranked) - 1
    return ranked[last // 2], ranked[last - last // 4] - ranked[last // 4]


def _halved(crops: Array) -> Array:
    count, height, width = crops.shape
    rows = np.ascontiguousarray(crops).reshape(-1, width)
    small = cv2.resize(rows, (width // 2, count * height // 2), interpolation=cv2.INTER_AREA)
    return small.reshape(count, height // 2, width // 2)


def _upper_median(rows: Array) -> Array:
    middle: Array = np.sort(rows, axis=1)[:, rows.shape[1] // 2]
    return middle


@cache
def _smoothing(size: int) -> Array:
    """The matrix that blurs one axis of a half-size crop to about half a cell."""
    weights = np.exp(-0.5 * ((np.arange(size) - np.arange(size)[:, None]) / 0.6) ** 2)
    weights[weights < 1e-3] = 0
    matrix: Array = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    return matrix


@cache
def _rim_weights(shape: tuple[int, int]) -> Array:
    """The outermost pixels hold the frame, which every error of the outline moves."""
    weights = np.full(shape, 0.4, np.float32)
    weights[1:-1, 1:-1] = 1
    return weights
