"""Model labels for real frames that have no module outlines.

The U-Net's maps are averaged over mirror images and sizes, which is surer than any one pass.
Outlines that fit become modules, what it clearly rejects becomes ground, and the rest stays open.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import areas, centres, edges, grow, side_lengths
from pvscout.vision.detector import working_levels
from pvscout.vision.neighbours import nearest
from pvscout.vision.networks.segmenter import Segmenter
from pvscout.vision.outlines.blobs import find_outlines
from pvscout.vision.outlines.search import Segmentation, segment, segment_at
from pvscout_train.scenes.close_up_labels import with_stored_outlines
from pvscout_train.scenes.real import RealFrame, fill

_SIZES = (0.8, 1.25)
_LEAST_AERIAL_MODULES = 20
_LEAST_MODULE_SHARE = 0.1
_SURELY_GROUND = 0.25
_SURELY_SURFACE = 0.8
_LEAST_UNKNOWN_SHARE = 0.002
_MOST_GROWTH_PX = 1.3
_LEAST_TABLE_MODULES = 8
_LEAST_NEIGHBOUR_SUPPORT = 0.35
_MOST_TAPER = 0.06
_SURELY_HOT_K = 3.5
_SURELY_NORMAL_K = 2.0


def with_model_outlines(
    frame: RealFrame, segmenter: Segmenter, public_file: Path | None = None
) -> RealFrame:
    """A `public_file` that shows no tables gets its stored outlines, or none."""
    if public_file and (stored := with_stored_outlines(frame, public_file)):
        return stored
    grey = frame.grey
    height, width = grey.shape
    once = segment(segmenter, grey)
    if public_file and not _is_aerial(once, grey.size):
        return frame
    maps = _averaged_maps(segmenter, grey, once.scale)
    small = cv2.convertScaleAbs(cv2.resize(maps, (width // 2, height // 2)), alpha=255)
    interior, _, _, cores = cv2.split(small)
    outlines = find_outlines(interior, (width, height), 1, cores if segmenter.has_cores else None)
    modules_xy = list(_sized_like(_squarely_drawn(outlines.whole_xy), once.outlines.whole_xy))
    if _is_aerial(once, grey.size):
        # Among tables the grid has straightened them, and found those too small for this map.
        outlines = once.outlines
        modules_xy = list(_squarely_drawn(_like_their_table(outlines.whole_xy)))
    whole = fill(grey.shape, modules_xy)
    # The outline of a cut module is rough, so only its sure middle counts.
    cut = _widened(fill(grey.shape, list(outlines.cut_xy)))
    maybe = (maps[..., 0] + maps[..., 1] > _SURELY_GROUND).astype(np.uint8)
    unknown = _large_parts(maybe & (1 - _widened(whole)))
    doubtful = fill(grey.shape, list(outlines.whole_xy)) & (1 - whole)
    unknown = _widened(unknown | doubtful) | cut
    faint = np.zeros_like(whole)
    if len(modules_xy) < _LEAST_TABLE_MODULES:
        for inner, outer in _faint_neighbours(modules_xy, maps[..., 0] + maps[..., 1], whole):
            faint, unknown = faint | inner, unknown | outer
    # A model that makes out no module here cannot be trusted on what is ground either.
    is_close_up = frame.hot.any() and len(outlines.whole_xy) < _LEAST_AERIAL_MODULES
    if is_close_up or (whole | faint).mean() < _LEAST_MODULE_SHARE:
        unknown[:] = 1
    return replace(
        frame,
        modules_xy=modules_xy,
        modules_known=whole | (1 - (unknown | frame.surface)),
        surface=frame.surface | faint | (maps[..., 0] > _SURELY_SURFACE) & (cut | is_close_up),
    )


def with_mistakes(frame: RealFrame, segmenter: Segmenter) -> RealFrame:
    """A frame without modules, with the places where the model sees some all the same."""
    surface = cv2.resize(segment_at(segmenter, frame.grey, 1).surface, frame.grey.shape[::-1])
    return replace(frame, mistaken=np.argwhere(surface[::8, ::8] > 127) * 8)


def _is_aerial(found: Segmentation, frame_area: int) -> bool:
    whole_xy = found.outlines.whole_xy
    covered = float(areas(whole_xy).sum()) / frame_area
    return len(whole_xy) >= _LEAST_AERIAL_MODULES and covered >= _LEAST_MODULE_SHARE


def from_temperatures(
    frame: Frame, segmenter: Segmenter, public_file: Path | None = None
) -> RealFrame:
    """Outlines from the model; hotspots from the kelvin over the surface around them."""
    grey = working_levels(frame)
    nothing = np.zeros(grey.shape, np.uint8)
    real = with_model_outlines(
        RealFrame(grey, [], nothing, nothing, nothing, nothing), segmenter, public_file
    )
    hot, hot_known = nothing.copy(), real.modules_known.copy()
    count, parts = cv2.connectedComponents(real.surface)
    unoutlined = [(parts == part).astype(np.uint8) for part in range(1, count)]
    for inside in [*(fill(grey.shape, [outline]) for outline in real.modules_xy), *unoutlined]:
        core = cv2.erode(inside, np.ones((5, 5), np.uint8)) > 0
        if not frame.radiometric or not core.any():
            hot_known[inside > 0] = 0
            continue
        excess_k = _over_slope(frame.pixels, core)
        is_hot = excess_k >= max(_SURELY_HOT_K, 0.3 * float(excess_k.max()))
        hot[core], hot_known[core] = is_hot, is_hot | (excess_k < _SURELY_NORMAL_K)
    return replace(real, hot=hot, hot_known=hot_known)


def _over_slope(pixels: Array, inside: Array) -> Array:
    """The pixels `inside`, less the plane through them: wind cools one end of a module."""
    places = np.argwhere(inside)
    places = places - places.mean(axis=0)
    level = pixels[inside] - places @ np.linalg.lstsq(places, pixels[inside], rcond=None)[0]
    excess: Array = level - np.percentile(level, 60)
    return excess


def _faint_neighbours(
    modules_xy: list[Array], module_map: Array, whole: Array
) -> Iterator[tuple[Array, Array]]:
    """The places beside a module that half look like one: their sure middle, and their reach.

    A module as cool as the ground would otherwise be labelled ground, and the mistake be learned.
    """
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
    for outline in modules_xy:
        warp = cv2.getPerspectiveTransform(square, outline)
        for step in (-1.1, 1.1):
            inner, outer = (
                fill(whole.shape, [cv2.perspectiveTransform(place[None], warp)[0]])
                for place in ((square - 0.5) * size + (0.5 + step, 0.5) for size in (0.8, 1.3))
            )
            is_free = inner.any() and whole[inner > 0].mean() < 0.1
            if is_free and module_map[inner > 0].mean() >= _LEAST_NEIGHBOUR_SUPPORT:
                yield inner, outer


def _widened(mask: Array) -> Array:
    return cv2.dilate(mask, np.ones((7, 7), np.uint8))


def _sized_like(averaged_xy: Array, single_xy: Array) -> Array:
    """Averaging blurs the borders. Left alone, modules would shrink from round to round."""
    if not len(averaged_xy) or not len(single_xy):
        return averaged_xy
    lost_px = np.median(side_lengths(single_xy)[:, 0]) - np.median(side_lengths(averaged_xy)[:, 0])
    return grow(averaged_xy, np.full(len(averaged_xy), np.clip(lost_px / 2, 0, _MOST_GROWTH_PX)))


def _like_their_table(whole_xy: Array) -> Array:
    """A young model parts a module at its middle line. Taught that, it parts ever more."""
    points, sizes, sides = centres(whole_xy), areas(whole_xy), side_lengths(whole_xy)
    usual = np.percentile(sizes[nearest(points, points, _LEAST_AERIAL_MODULES)], 75, axis=1)
    lengths = sides.max(axis=1) / sides.min(axis=1)
    is_alike = (sizes > 0.72 * usual) & (sizes < 1.3 * usual)
    kept: Array = whole_xy[is_alike & (lengths > 0.7 * np.percentile(lengths, 75))]
    return kept


def _squarely_drawn(outlines_xy: Array) -> Array:
    """Perspective narrows a module one way. Narrowed both ways, a corner has gone astray."""
    lengths = np.linalg.norm(edges(outlines_xy), axis=2)
    allowed_px = 2 + _MOST_TAPER * lengths[:, :2]
    kept: Array = outlines_xy[(np.abs(lengths[:, :2] - lengths[:, 2:]) < allowed_px).any(axis=1)]
    return kept


def _averaged_maps(segmenter: Segmenter, grey: Array, best_scale: float) -> Array:
    total = np.zeros((*grey.shape, 4), np.float32)
    for size in _SIZES:
        scale = best_scale * size
        resized = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        for rows, columns in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            maps = segmenter.all_maps(np.ascontiguousarray(resized[::rows, ::columns]))
            total += cv2.resize(maps, grey.shape[::-1])[::rows, ::columns]
    return total / (255 * 4 * len(_SIZES))


def _large_parts(mask: Array) -> Array:
    """Scraps and thin lines that look a little like a module are ground: the lesson to learn."""
    solid: Array = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((7, 7), np.uint8))
    _, parts, statistics, _ = cv2.connectedComponentsWithStats(solid)
    is_large = statistics[:, cv2.CC_STAT_AREA] >= _LEAST_UNKNOWN_SHARE * mask.size
    large: Array = solid & is_large[np.asarray(parts, np.intp)]
    return large
