"""Finds what the camera burned into a picture: scale bars, text and logos.

Each test asks for something that a thermal scene does not draw, because a wrong mask would hide a
fault. `overlay_boxes` in the settings covers what they miss.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from pvscout.arrays import Array

Box = tuple[int, int, int, int]
"""Left, top, right, bottom; the last two lie outside."""

_MIN_SIDE_PX = 100
_MARGIN_PX = 4
_MIN_BAR_STEPS = 17  # of about a hundred across the picture


def find_overlay(intensity: Array, white: Array, foreign: Array | None) -> list[Box]:
    """Take three (h, w) uint8 pictures: the scene, its whiteness, and colours off its palette."""
    if min(intensity.shape) < _MIN_SIDE_PX:
        return []
    boxes = [*_scale_bars(intensity), *_lines_of_text(white)]
    boxes += [(top, left, bottom, right) for left, top, right, bottom in _scale_bars(intensity.T)]
    if foreign is not None:
        boxes += _logos(foreign)
    grow = _MARGIN_PX
    return [
        (max(x0 - grow, 0), max(y0 - grow, 0), x1 + grow, y1 + grow) for x0, y0, x1, y1 in boxes
    ]


def _scale_bars(intensity: Array) -> Iterator[Box]:
    """An upright bar near a side: the same across, and a steady ramp over most of the range."""
    height, width = intensity.shape
    step, side = max(1, height // 96), width // 5
    window = np.ones((_MIN_BAR_STEPS - 2, 1), np.uint8)
    for left in (0, width - side):
        strip = np.array(intensity[::step, left : left + side], np.int16, order="C")
        rise = np.diff(strip[:, 1:-1], axis=0)
        even = np.abs(strip[1:, 2:] - strip[1:, :-2]) <= 6
        for direction in (1, -1):
            ramp = even & (direction * rise >= -3) & (direction * rise <= 24)
            in_long_run = cv2.erode(ramp.view(np.uint8), window, borderValue=(0,))
            in_long_run = cv2.dilate(in_long_run, window)
            for column in np.flatnonzero(direction * (rise * in_long_run).sum(axis=0) >= 120):
                top, bottom = _longest_run(ramp[:, column])
                if ramp_span := _steady_part(direction * strip[top : bottom + 1, column + 1]):
                    x = left + int(column) + 1
                    yield (
                        x - 2,
                        (top + ramp_span[0] - 2) * step,
                        x + 3,
                        (top + ramp_span[1] + 2) * step,
                    )


def _longest_run(flags: Array) -> tuple[int, int]:
    breaks = np.flatnonzero(np.concatenate([[True], ~flags, [True]]))
    longest = int(np.argmax(np.diff(breaks)))
    return int(breaks[longest]), int(breaks[longest + 1]) - 1


def _steady_part(values: Array) -> tuple[int, int] | None:
    """Return where the values climb steadily, leaving out a plain panel at either end."""
    first = int(np.flatnonzero(values <= values[0] + 3)[-1])
    last = int(np.flatnonzero(values >= values[-1] - 3)[0])
    ramp, span = values[first : last + 1], int(values[-1]) - int(values[0])
    if len(ramp) < _MIN_BAR_STEPS or span < 150:
        return None
    straight = np.abs(ramp - np.linspace(ramp[0], ramp[-1], len(ramp))).max() < 0.2 * span
    return (first, last) if straight else None


def _lines_of_text(white: Array) -> Iterator[Box]:
    """White, sharp-edged shapes on one baseline, mostly made of strokes. Hot cells are blobs."""
    mask = cv2.compare(white, np.array([215.0]), cv2.CMP_GE)
    contours, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    tallest = white.shape[0] // 8
    shapes = []
    for contour in contours:
        if len(contour) >= 2:
            x, y, w, h = cv2.boundingRect(contour)
            if 6 <= h <= tallest and w <= 6 * h and _is_sharp(white, mask, (x, y, x + w, y + h)):
                strokes = _is_strokes(mask[y : y + h, x : x + w], contour)
                shapes.append(((x, y, x + w, y + h), strokes))
    lines: list[list[tuple[Box, bool]]] = []
    for shape in sorted(shapes):
        line = next((line for line in lines if _follows(line[-1][0], shape[0])), None)
        if line is None:
            lines.append([shape])
        else:
            line.append(shape)
    for line in lines:
        corners = np.array([box for box, _ in line])
        (left, top), (right, bottom) = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
        glyphs = sum(strokes for _, strokes in line)
        if glyphs >= max(2, len(line) / 2):
            # The margin takes in signs, units and a maker's emblem.
            reach = int(bottom - top) * 3 // 2
            yield (
                int(left) - reach,
                int(top) - reach // 6,
                int(right) + reach,
                int(bottom) + reach // 6,
            )


def _is_sharp(white: Array, mask: Array, box: Box) -> bool:
    """Two pixels from drawn text the brightness has fallen away; round real heat it has not."""
    left, top, right, bottom = box
    window = np.s_[max(top - 2, 0) : bottom + 2, max(left - 2, 0) : right + 2]
    near = cv2.dilate(mask[window], np.ones((3, 3), np.uint8))
    ring = cv2.subtract(cv2.dilate(near, np.ones((3, 3), np.uint8)), near)
    inside, outside = cv2.mean(white[window], mask[window])[0], cv2.mean(white[window], ring)[0]
    return inside >= 232 and inside - outside >= 60


def _is_strokes(shape: Array, contour: Array) -> bool:
    hull = cv2.convexHull(contour)
    hull_area = cv2.contourArea(hull) + cv2.arcLength(hull, closed=True) / 2
    return shape.shape[1] >= 4 and cv2.countNonZero(shape) < 0.75 * hull_area


def _follows(before: Box, after: Box) -> bool:
    height = before[3] - before[1]
    slack = max(1, height // 10)
    same_line = abs(before[3] - after[3]) <= slack and abs(before[1] - after[1]) <= slack
    return same_line and -2 <= after[0] - before[2] <= 1.2 * height


def _logos(foreign: Array) -> Iterator[Box]:
    """Solid areas of a colour that the palette lacks. Blurred edges give only thin lines."""
    solid = cv2.morphologyEx(foreign, cv2.MORPH_OPEN, np.ones((4, 4), np.uint8))
    if not 0 < cv2.countNonZero(solid) < 0.1 * solid.size:
        return
    for contour in cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, w, h = cv2.boundingRect(contour)
        height, width = solid.shape
        at_border = min(x / width, y / height, 1 - (x + w) / width, 1 - (y + h) / height) < 0.15
        if at_border and w * h >= 40 and w * h < 0.1 * solid.size:
            yield x, y, x + w, y + h
