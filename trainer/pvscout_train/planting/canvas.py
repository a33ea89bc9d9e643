"""Heat that is added to a frame, and a map of what each part of it is."""

from enum import IntEnum

import cv2
import numpy as np

from pvscout.common.arrays import Array


class Mark(IntEnum):
    """The faults are in the order of the verdict network's families."""

    HEALTHY = 0
    CELLS = 1
    SUBSTRING = 2
    EXTERNAL = 3
    UNKNOWN = 4


def laid_on(
    pattern: Array, corners_xy: Array, shape: tuple[int, ...]
) -> tuple[tuple[slice, slice], Array]:
    """An upright pattern as a module in a frame shows it: the window, and the values in it."""
    low = np.clip(np.floor(corners_xy.min(axis=0)) - 1, 0, np.array(shape[::-1]) - 1).astype(int)
    high = np.clip(np.ceil(corners_xy.max(axis=0)) + 2, low + 1, shape[::-1]).astype(int)
    height, width = pattern.shape
    source = np.array([[0, 0], [width, 0], [width, height], [0, height]], np.float32) - 0.5
    warp = cv2.getPerspectiveTransform(source, (corners_xy - low).astype(np.float32))
    values = cv2.warpPerspective(pattern, warp, (high - low).tolist())
    return (slice(low[1], high[1]), slice(low[0], high[0])), values


class Canvas:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.heat = np.zeros(shape, np.float32)
        self.marks = np.zeros(shape, np.uint8)
        self.glint = np.zeros(shape, np.float32)
        """The part of `heat` that is the sun's reflection."""
        self.weeds = np.zeros(shape, np.float32)
        """By how much the plants in front of a module change its look, up or down."""

    def add(self, pattern: Array, corners_xy: Array, height: float, mark: Mark) -> None:
        window, values = laid_on(pattern, corners_xy, self.heat.shape)
        self.heat[window] += values * height
        if mark != Mark.HEALTHY:
            marks = self.marks[window]
            marks[(values > 0.25) & (marks == Mark.HEALTHY)] = Mark.UNKNOWN
            marks[values > 0.6] = mark

    def mark(self, polygon_xy: Array, mark: Mark) -> None:
        cv2.fillPoly(self.marks, [np.rint(polygon_xy).astype(np.int32)], (int(mark),))
