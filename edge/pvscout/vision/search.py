"""Runs the U-Net at the size that suits the modules in view."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from pvscout.arrays import Array
from pvscout.vision.gaps import fill_gaps
from pvscout.vision.outlines import Outlines, find_outlines
from pvscout.vision.quadrilaterals import side_lengths
from pvscout.vision.segmenter import Segmenter

_WORKING_SIDE_PX = (320, 704)
_LARGEST_SIDE_PX = 1280
_COMFORTABLE_LONG_PX = 170
_COMFORTABLE_SHORT_PX = 12


@dataclass(frozen=True)
class Segmentation:
    maps: Array
    """`Segmenter.coarse_maps` of the frame resized by `scale`."""
    scale: float
    outlines: Outlines

    def open_sides(self) -> Array:
        """(n, 2): whether ground lies beyond each whole module's left and right long side."""
        corners_xy = self.outlines.whole_xy
        side_middles = (corners_xy[:, [0, 1]] + corners_xy[:, [3, 2]]) / 2
        beyond = 2 * side_middles - corners_xy.mean(axis=1, keepdims=True)
        limit = np.array(self.maps.shape[1::-1]) - 1
        x, y = np.clip(beyond * self.scale / 2, 0, limit).astype(np.intp).T
        is_open: Array = (self.maps[y, x, :2].sum(axis=2) < 128).T
        return is_open


def segment_at(segmenter: Segmenter, grey: Array, scale: float) -> Segmentation:
    height, width = grey.shape
    if scale != 1:
        size_wh = (max(2, round(width * scale)), max(2, round(height * scale)))
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        grey = cv2.resize(grey, size_wh, interpolation=method)
    maps = segmenter.coarse_maps(grey)
    outlines = find_outlines(cv2.extractChannel(maps, 0), (width, height), scale)
    return Segmentation(maps, scale, outlines)


def segment(segmenter: Segmenter, grey: Array) -> Segmentation:
    found = _at_best_size(segmenter, grey)
    outlines, (height, width) = found.outlines, grey.shape
    surface = cv2.add(*cv2.split(found.maps)[:2])
    whole_xy = fill_gaps(outlines.whole_xy, outlines.cut_xy, surface, (width, height))
    return replace(found, outlines=replace(outlines, whole_xy=whole_xy))


def _at_best_size(segmenter: Segmenter, grey: Array) -> Segmentation:
    """One pass for a usual frame; one more, smaller or larger, for close-ups and far views."""
    side = max(grey.shape)
    least, most = _WORKING_SIDE_PX
    scale = least / side if side < least else 640 / side if side > most else 1.0
    first = segment_at(segmenter, grey, scale)
    whole = first.outlines.whole_xy
    short, long = np.median(side_lengths(whole), axis=0) * scale if len(whole) else (np.inf, np.inf)
    if short < _COMFORTABLE_SHORT_PX and 2 * scale * side <= _LARGEST_SIDE_PX:
        second = segment_at(segmenter, grey, scale * 2)
    elif long > _COMFORTABLE_LONG_PX or len(whole) < 8:
        second = segment_at(segmenter, grey, scale / 2)
    else:
        return first
    return max(first, second, key=lambda found: found.outlines.explained_share)
