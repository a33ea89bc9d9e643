"""Runs the U-Net at the sizes that suit the modules in view, and joins what it finds.

A usual frame takes one small pass. A close-up takes a smaller one. Small or far modules take larger
ones, until no module surface is left that a larger pass could outline.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import (
    areas,
    centres,
    cross,
    module_size,
    side_lengths,
    start_at_short_side,
)
from pvscout.vision.crops import mean_over, on_map
from pvscout.vision.neighbours import nearest
from pvscout.vision.networks.preparation import to_uint8
from pvscout.vision.networks.segmenter import Segmenter
from pvscout.vision.outlines.blobs import Outlines, core_contrast, find_outlines
from pvscout.vision.outlines.coverage import Coverage, as_warm_as_modules, drawn, measure_coverage
from pvscout.vision.outlines.gaps import (
    complete_cut_modules,
    fill_gaps,
    reach_table_edge,
    straighten,
)
from pvscout.vision.outlines.strays import without_strays, without_unsure_giants

LEAST_TABLE_MODULES = 8
"""With fewer in view, a frame is a close-up."""
_FIRST_SIDE_PX = (320, 448)
_STEP = 2**0.5  # between sizes; few sizes keep few interpreters in memory
_MOST_ENLARGEMENT = 2.2  # more only enlarges the noise
_MOST_SMALL_FRAME_SIDE_PX = 900  # a frame of few pixels may be enlarged this far all the same
_MOST_PIXELS = 24e6
_MOST_VIDEO_PIXELS = 1280 * 1024  # the largest thermal sensors; more video pixels hold no detail
_COMFORTABLE_LONG_PX = 130
_COMFORTABLE_SHORT_PX = 13
_SURE_CORES = ((18, 0.8), (26, 0.7))
"""Modules under so many pixels wide get a larger pass if their cores are less clear than this."""
_LEAST_LINEAR_SCALE = 0.65  # below it, linear interpolation skips thin borders
_CLOSE_UP_SHARE = 0.12
_CLOSE_UP_INTERIOR = 0.5  # of the frame
_WELL_OUTLINED = 0.96  # raising it tries a larger size on more frames
_SHAPES_SHORT_PX = 11
_MOST_OVERLAP = 0.25  # of an outline that another pass adds
_PARTS_OF_A_TABLE = 0.4  # of an outline's area; modules this small show it to be several


@dataclass(frozen=True)
class Segmentation:
    maps: Array
    """`Segmenter.all_maps` of the frame resized by `scale`."""
    scale: float
    outlines: Outlines
    coverage: Coverage = field(default_factory=Coverage)
    core_contrast: float = 1.0
    """The mean over its outlines: how sure the network was."""
    enlargement_steps: int = 0
    """By how many steps `segment` went beyond its first size for this."""

    @cached_property
    def surface(self) -> Array:
        """The map of all that is module, interior or border."""
        return cv2.add(cv2.extractChannel(self.maps, 0), cv2.extractChannel(self.maps, 1))

    @property
    def is_mostly_module(self) -> bool:
        return _interior_share(self) > _CLOSE_UP_INTERIOR

    def nearly_whole(self) -> Array:
        """(m, 4, 2): the full outlines of the modules that the frame's edge cuts only slightly."""
        size_wh = np.array(self.maps.shape[1::-1]) * 2 / self.scale
        return complete_cut_modules(self.outlines.whole_xy, self.outlines.cut_xy, size_wh)

    def open_sides(self) -> Array:
        """(n, 4): whether ground lies beyond each whole module's side from corner i to i + 1."""
        corners_xy = self.outlines.whole_xy
        side_middles = (corners_xy + corners_xy[:, [1, 2, 3, 0]]) / 2
        beyond = side_middles + 0.7 * (side_middles - corners_xy.mean(axis=1, keepdims=True))
        limit = np.array(self.maps.shape[1::-1]) - 1
        x, y = np.clip(beyond * self.scale / 2, 0, limit).astype(np.intp).T
        is_open: Array = (self.maps[y, x, :2].sum(axis=2) < 128).T
        return is_open


def segment_at(segmenter: Segmenter, grey: Array, scale: float) -> Segmentation:
    height, width = grey.shape
    if scale != 1:
        size_wh = (max(2, round(width * scale)), max(2, round(height * scale)))
        method = cv2.INTER_CUBIC if scale > 1 else cv2.INTER_LINEAR
        if scale < _LEAST_LINEAR_SCALE:
            method = cv2.INTER_AREA
        grey = cv2.resize(grey, size_wh, interpolation=method)
    maps = segmenter.all_maps(grey)
    cores = cv2.extractChannel(maps, 3) if segmenter.has_cores else None
    outlines = find_outlines(cv2.extractChannel(maps, 0), (width, height), scale, cores)
    found = Segmentation(maps, scale, outlines)
    whole_xy = straighten(without_strays(outlines.whole_xy))
    whole_xy = fill_gaps(whole_xy, outlines.cut_xy, found.surface, (width, height), cores)
    if cores is not None and len(whole_xy):
        contrast = core_contrast(cores, on_map(whole_xy, scale / 2))
        found = replace(found, core_contrast=float(contrast.mean()))
        whole_xy = without_unsure_giants(whole_xy, contrast)
        whole_xy = reach_table_edge(whole_xy, outlines.cut_xy, found.surface, scale / 2)
    return _with_outlines(found, replace(outlines, whole_xy=whole_xy))


def segment(
    segmenter: Segmenter, grey: Array, steps_before: int = 0, *, is_video: bool = False
) -> Segmentation:
    """`grey` is the stretched frame, best as float32.

    `steps_before` is the `enlargement_steps` of an earlier frame. That size is tried first.
    """
    side = max(grey.shape)
    first_scale = float(np.clip(side, *_FIRST_SIDE_PX)) / side
    largest = max(_MOST_ENLARGEMENT, _MOST_SMALL_FRAME_SIDE_PX / side)
    largest = min(largest, ((_MOST_VIDEO_PIXELS if is_video else _MOST_PIXELS) / grey.size) ** 0.5)

    @cache
    def enlarged(steps: int) -> Segmentation:
        found = segment_at(segmenter, grey, first_scale * _STEP**steps)
        return replace(found, enlargement_steps=max(steps, 0))

    most_steps = int(math.log(largest / first_scale, _STEP) + 1e-6)
    if 0 < steps_before <= most_steps and is_right_size(enlarged(steps_before)):
        return enlarged(steps_before)
    first = enlarged(0)
    tried = [first]
    if not _shows_table(first) or _module_size_px(first)[1] > _COMFORTABLE_LONG_PX:
        tried.append(enlarged(-2))
        best = _best(tried)
        is_near = best is not first or _module_size_px(first)[0] > 2 * _COMFORTABLE_SHORT_PX
        if is_near and best.outlines.explained_share > _CLOSE_UP_SHARE:
            return _joined(tried)
    # Modules too near for an outline explain nothing, yet their hotspots must be found.
    fullest = max(tried, key=_interior_share)
    if not _shows_table(first) and fullest.is_mostly_module:
        return fullest
    latest = first
    while latest.enlargement_steps < most_steps and (steps := _steps_up(latest, latest is first)):
        tried.append(latest := enlarged(min(latest.enlargement_steps + steps, most_steps)))
    found = _joined(tried)
    if not _shows_table(found):
        return found if len(found.outlines.whole_xy) else fullest
    if (found.coverage.outlined_share or 0) >= _WELL_OUTLINED:
        return found
    # A table whose borders blur has wiped out is known by its shape, which a small pass sees best.
    shrinking = _SHAPES_SHORT_PX / module_size(found.outlines.whole_xy)[0] / first.scale
    small = enlarged(round(math.log(shrinking, _STEP)))
    shapes = as_warm_as_modules(small.surface, grey, found.outlines.whole_xy)
    # Enlarged, a plain roof passes for a near module. The sizes seldom agree on that.
    size_wh = found.surface.shape[::-1]
    opinions = [cv2.resize(each.surface, size_wh) for each in tried if _shows_table(each)]
    agreed = to_uint8(np.asarray(np.mean(opinions or [found.surface], axis=0), np.float32))
    surface = cv2.max(agreed, cv2.resize(shapes, size_wh))
    return replace(found, coverage=measure_coverage(surface, found.outlines, found.scale / 2))


def is_right_size(found: Segmentation) -> bool:
    """Whether a larger pass would find no more, and the first size would be too small."""
    if not found.enlargement_steps:
        return False
    is_complete = _shows_table(found) and (found.coverage.outlined_share or 0) >= _WELL_OUTLINED
    if not is_complete or _steps_up(found, is_first=False):
        return False
    width_px = _module_size_px(found)[0]
    first_px: float = width_px / _STEP**found.enlargement_steps
    return first_px < _COMFORTABLE_SHORT_PX + 1 and width_px < _SURE_CORES[1][0]


def _steps_up(found: Segmentation, is_first: bool) -> int:
    """By how many steps the next pass should be larger; 0 if none would find more."""
    if not _shows_table(found):
        # The modules of a large picture may be too small to show at all before its own size.
        has_surface = found.coverage.outlined_share is not None
        return 2 if is_first or found.scale < 0.9 or has_surface else 0
    short_px = np.sort(side_lengths(found.outlines.whole_xy).min(axis=1)) * found.scale
    usual_px, smallest_px = short_px[len(short_px) // 2], short_px[len(short_px) // 10]
    if usual_px < _COMFORTABLE_SHORT_PX:
        return int(np.ceil(np.log(_SURE_CORES[0][0] / usual_px) / np.log(_STEP)))
    if any(usual_px < width_px and found.core_contrast < sure for width_px, sure in _SURE_CORES):
        return 1
    if (found.coverage.outlined_share or 0) >= _WELL_OUTLINED:
        return 0
    if smallest_px < _COMFORTABLE_SHORT_PX:
        return 2  # an oblique view, whose far rows are smaller still
    return int(is_first or smallest_px < 1.3 * _COMFORTABLE_SHORT_PX)


def _joined(tried: list[Segmentation]) -> Segmentation:
    """The best pass, with the modules that only others found."""
    best = _best(tried)
    whole_xy, cut_xy = best.outlines.whole_xy, best.outlines.cut_xy
    others = [found for found in tried if found is not best and _shows_table(found)]
    for other in sorted(others, key=lambda found: -found.outlines.explained_share):
        shape, to_map = other.surface.shape, other.scale / 2
        more_xy = other.outlines.whole_xy
        if other.scale > best.scale:
            is_table = _are_tables(whole_xy, more_xy)
            whole_xy, cut_xy = (
                whole_xy[~is_table],
                cut_xy[~_are_tables(cut_xy, more_xy)],
            )
        taken = drawn(np.concatenate([whole_xy, cut_xy]), shape, to_map)
        is_new = mean_over(taken, on_map(more_xy, to_map)) <= _MOST_OVERLAP
        if len(whole_xy):
            beside = nearest(centres(more_xy), centres(whole_xy), 1)[:, 0]
            is_new &= areas(more_xy) * _PARTS_OF_A_TABLE < areas(whole_xy)[beside]
        whole_xy = np.concatenate([whole_xy, more_xy[is_new]])
    if not others:
        return best
    whole_xy = start_at_short_side(without_strays(whole_xy))
    return _with_outlines(best, replace(best.outlines, whole_xy=whole_xy, cut_xy=cut_xy))


def _are_tables(quads_xy: Array, finer_xy: Array) -> Array:
    """Whether a larger pass has filled each outline with much smaller modules."""
    is_table = np.zeros(len(quads_xy), bool)
    sizes, finer_sizes = areas(quads_xy), areas(finer_xy)
    for index in np.flatnonzero(_PARTS_OF_A_TABLE * sizes > finer_sizes.min()):
        is_part = finer_sizes < _PARTS_OF_A_TABLE * sizes[index]
        middles = finer_xy[is_part].mean(axis=1)
        sides = np.roll(quads_xy[index], -1, axis=0) - quads_xy[index]
        is_inside = (cross(sides, middles[:, None] - quads_xy[index]) > 0).all(axis=1)
        is_table[index] = finer_sizes[is_part][is_inside].sum() > 0.5 * sizes[index]
    return is_table


def _with_outlines(found: Segmentation, outlines: Outlines) -> Segmentation:
    coverage = measure_coverage(found.surface, outlines, found.scale / 2)
    return replace(found, outlines=outlines, coverage=coverage)


def _interior_share(found: Segmentation) -> float:
    return cv2.mean(found.maps)[0] / 255


def _shows_table(found: Segmentation) -> bool:
    return len(found.outlines.whole_xy) >= LEAST_TABLE_MODULES


def _module_size_px(found: Segmentation) -> tuple[float, float]:
    """The usual short and long side as the U-Net saw them; infinite without modules."""
    if not len(found.outlines.whole_xy):
        return np.inf, np.inf
    short, long = module_size(found.outlines.whole_xy)
    return short * found.scale, long * found.scale


def _best(tried: list[Segmentation]) -> Segmentation:
    return max(tried, key=lambda found: found.outlines.explained_share)
