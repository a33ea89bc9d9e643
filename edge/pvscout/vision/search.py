"""Runs the U-Net at the size that suits the modules in view."""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscout.arrays import Array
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
