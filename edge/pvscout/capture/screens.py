"""Finds the thermal picture on a recorded screen: within bars, and beside or in a visible one.

Bars are flat and end in a straight edge. A thermal picture keeps to one palette and a visible one
does not. So of the rectangles that straight seams enclose, the thermal picture is the one that has
a sensor's shape and palette colours, with daylight colours around it.

Pictures here are (h, w) grey or (h, w, 3) YCrCb, uint8.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscout.capture.isotherms import is_painted_grey
from pvscout.capture.lettering import Box
from pvscout.capture.palette_colours import known_palettes, least_distances
from pvscout.capture.palettes import colour_scatter
from pvscout.common.arrays import Array

_MIN_SIDE_PX = 100  # smaller pictures are crops of modules, or from sensors without a screen
_MIN_BAR_PX = 6
_BAR_LEVELS = (40, 235)  # bars are at most as bright as the first, or at least as the second
_BAR_NOISE_LEVELS = 4
_MAX_LETTERED_SHARE = 0.3
"""Of a line of a bar, which may carry text. More takes scenes with cold sky for bars."""
_RINGING_PX = 3  # compression disturbs this many lines beside an edge
_SENSOR_ASPECTS = (5 / 4, 4 / 3)
_ASPECT_TOLERANCE = 0.02

_GRID = 64  # samples along each side
_MAX_GREY_CHROMA, _MAX_RAMP_DISTANCE, _MAX_RAINBOW_DISTANCE = 4, 20, 36  # levels off a palette
_MAX_FOREIGN_SHARE = 0.03
"""Of a picture that is all thermal. More saves time, and misses small visible insets."""
_BLACK_LEVEL = 20
# Shares of a part's samples that are palette colours. Compression mixes a rainbow's.
_MIN_GREY_FIT, _MIN_PALETTE_FIT, _MAX_VISIBLE_FIT = 0.93, 0.8, 0.65
_MISFIT_COST = 3  # a box loses this many times as much for a foreign colour as it gains otherwise
_MAX_DAYLIGHT_SATURATION = 40  # higher takes unknown palettes for visible pictures
_MIN_DAYLIGHT_SCATTER = 0.2
_MIN_PART_SHARE, _MAX_INSET_SHARE = 0.03, 0.35  # of the screen
_MIN_PART_PX, _MAX_ASPECT = 75, 2.0
_MIN_SEAM_STEP, _MIN_SEAM_SHARE = 8, 0.55  # levels across a seam, along this share of its length
_CLEAR_SEAM_SHARE = 0.75  # a seam that shows less than this counts against its box
_SEAM_GAP_COST = 0.5  # higher trusts the seams more than the colours
_MAX_SEAMS = 24  # in each direction; tables that lie square to the picture add some


@dataclass(frozen=True)
class Layout:
    thermal: Box
    inset: Box | None = None
    """A visible picture over the thermal one, in the thermal one's pixels."""
    is_split: bool = False
    """The screen also shows a visible picture."""


def find_layout(picture: Array) -> Layout:
    height, width = picture.shape[:2]
    if min(height, width) < _MIN_SIDE_PX:
        return Layout((0, 0, width, height))
    box = _within_bars(picture, (0, 0, width, height))
    if picture.ndim == 2:
        return Layout(box)
    part, is_thermal = _find_part(crop(picture, box))
    if part is None:
        return Layout(box)
    if not is_thermal:
        return Layout(box, part, is_split=True)
    return Layout(_within_bars(picture, _shifted(part, box)), is_split=True)


def crop(picture: Array, box: Box) -> Array:
    left, top, right, bottom = box
    return picture[top:bottom, left:right]


def _shifted(inner: Box, outer: Box) -> Box:
    x, y = outer[:2]
    return inner[0] + x, inner[1] + y, inner[2] + x, inner[3] + y


def _within_bars(picture: Array, box: Box) -> Box:
    luma = crop(picture if picture.ndim == 2 else picture[..., 0], box)
    height, width = luma.shape
    inner = 0, 0, width, height
    for _ in range(2):  # wide bars at the sides hide the edge of those above and below
        part = crop(luma, inner)
        left, right = _bar_width(part.T), _bar_width(part.T[::-1])
        part = part[:, left : part.shape[1] - right]
        if part.shape[1] < _MIN_SIDE_PX:
            return box
        top, bottom = _bar_width(part), _bar_width(part[::-1])
        if len(part) - top - bottom < _MIN_SIDE_PX * 3 // 4:
            return box
        inner = inner[0] + left, inner[1] + top, inner[2] - right, inner[3] - bottom
        if not left + right + top + bottom:
            break
    left, top, right, bottom = inner
    centred = abs(left + right - width) <= 2 and abs(top + bottom - height) <= 2
    # In a picture of a sensor's own shape, a flat band is more likely cold ground, clipped.
    if _has_sensor_shape(width, height) and not (
        centred or _has_sensor_shape(right - left, bottom - top)
    ):
        return box
    return _shifted(inner, box)


def _has_sensor_shape(width: Array | int, height: Array | int) -> Array:
    aspect = np.maximum(width, height) / np.minimum(width, height)
    misses = np.abs(np.divide.outer(aspect, _SENSOR_ASPECTS) - 1)
    return np.asarray(misses.min(axis=-1) < _ASPECT_TOLERANCE)


def _bar_width(lines: Array) -> int:
    """How many of the first lines are a bar."""
    lines = lines[:, :: max(lines.shape[1] // 100, 1)]
    level = int(np.sort(lines[0])[lines.shape[1] // 2])
    if _BAR_LEVELS[0] < level < _BAR_LEVELS[1]:
        return 0

    def differing(some: Array) -> Array:
        return np.asarray((np.abs(some.astype(np.int16) - level) > _BAR_NOISE_LEVELS).mean(axis=-1))

    if differing(lines[0]) > 0.1:
        return 0
    shares = differing(lines)
    end = int(np.argmax(shares > 0.5))
    if end < _MIN_BAR_PX:
        return 0
    bar = shares[: end - _RINGING_PX]
    if bar[-1] > _MAX_LETTERED_SHARE or np.median(bar) > 0.1:
        return 0
    near = lines[end - 1 : end + _RINGING_PX + 1].astype(np.int16)
    steps = np.abs(np.diff(near, axis=0)).mean(axis=1)
    return end + int(steps.argmax()) if len(steps) else 0


def _find_part(ycc: Array) -> tuple[Box | None, bool]:
    """Return the thermal picture and True, or a visible inset and False, or None."""
    size_wh = np.array(ycc.shape[1::-1])
    columns, rows = (((np.arange(_GRID) + 0.5) * side / _GRID).astype(int) for side in size_wh)
    samples = ycc[rows[:, None], columns]
    if _is_grey(samples).mean() > 1 - _MAX_FOREIGN_SHARE:
        return None, False
    few = samples[1::3, 1::3]
    few_fits = _palette_fits(few)
    foreign = few[~few_fits[few_fits.mean(axis=(1, 2)).argmax()] & (few[..., 0] > _BLACK_LEVEL)]
    if (_saturation(foreign) < _MAX_DAYLIGHT_SATURATION).sum() < _MAX_FOREIGN_SHARE * few_fits[
        0
    ].size:
        return None, False
    if is_painted_grey(ycc):
        return None, False
    boxes, seam_gaps = _seamed_boxes(ycc)
    cells = np.column_stack(
        [axis.searchsorted(edges) for axis, edges in zip((columns, rows) * 2, boxes.T, strict=True)]
    )
    telling = samples[..., 0] > _BLACK_LEVEL  # black is in most palettes, and in bars
    layers = np.concatenate([telling[None], _palette_fits(samples) & telling])
    inside = _box_sums(layers, cells) / telling.size
    outside = layers.mean(axis=(1, 2))[:, None] - inside
    sides = boxes[:, 2:] - boxes[:, :2]
    is_half = (np.abs(np.sort(sides / size_wh) - (0.5, 1)) < _ASPECT_TOLERANCE).all(axis=1)
    gains = np.array(
        [
            _gains(inside, outside) * (is_half | _has_sensor_shape(sides[:, 0], sides[:, 1])),
            _gains(outside, inside) * (sides.prod(axis=1) < _MAX_INSET_SHARE * size_wh.prod()),
        ]
    )
    gains -= _SEAM_GAP_COST * seam_gaps
    if not gains.size or gains.max() <= 0:
        return None, False
    is_inset, best = divmod(int(gains.argmax()), len(boxes))
    visible = np.full(telling.shape, not is_inset)
    crop(visible, tuple(cells[best]))[:] = is_inset
    if not _is_daylight(samples[visible & telling]):
        return None, False
    return tuple(boxes[best].tolist()), not is_inset


def _box_sums(layers: Array, boxes: Array) -> Array:
    """Return (layers, boxes) from (layers, h, w) and (boxes, 4)."""
    sums = np.pad(layers.cumsum(axis=1).cumsum(axis=2), ((0, 0), (1, 0), (1, 0)))
    left, top, right, bottom = boxes.T
    return np.asarray(
        sums[:, bottom, right] - sums[:, top, right] - sums[:, bottom, left] + sums[:, top, left]
    )


def _gains(thermal: Array, visible: Array) -> Array:
    """How well each way to part the screen explains it; 0 if not at all.

    Both are (1 + palettes, ways) shares of the screen: the part's, then that in each palette.
    """
    palette, ways = thermal[1:].argmax(axis=0), np.arange(thermal.shape[1])
    fitting, visible_fitting = thermal[1:][palette, ways], visible[1:][palette, ways]
    is_plausible = (
        (np.minimum(thermal[0], visible[0]) >= _MIN_PART_SHARE)
        & (fitting >= np.where(palette > 0, _MIN_PALETTE_FIT, _MIN_GREY_FIT) * thermal[0])
        & (visible_fitting <= _MAX_VISIBLE_FIT * visible[0])
    )
    return np.asarray(is_plausible * (fitting - _MISFIT_COST * (thermal[0] - fitting)))


def _seamed_boxes(ycc: Array) -> tuple[Array, Array]:
    """Return (n, 4) boxes whose sides are seams or the edge, and how much of them is missing."""
    (xs, x_sums, x_step), (ys, y_sums, y_step) = _seams(ycc.swapaxes(0, 1)), _seams(ycc)
    (left, right), (top, bottom) = np.triu_indices(len(xs), 1), np.triu_indices(len(ys), 1)
    left, top, right, bottom = (
        each.ravel() for each in np.broadcast_arrays(left[:, None], top, right[:, None], bottom)
    )
    width, height = xs[right] - xs[left], ys[bottom] - ys[top]
    short, long = np.minimum(width, height), np.maximum(width, height)
    lines = np.array([left, top, right, bottom])
    lines = lines[:, (short >= _MIN_PART_PX) & (long <= _MAX_ASPECT * short)]
    gaps = np.zeros(lines.shape[1])
    for side in range(4):
        sums, places, step = (y_sums, xs, y_step) if side % 2 else (x_sums, ys, x_step)
        start, end = places[lines[1 - side % 2 :: 2]] // step
        count = sums[lines[side], end] - sums[lines[side], start]
        gaps += np.maximum(_CLEAR_SEAM_SHARE * (end - start) - count, 0) / sums.shape[1]
        kept = count >= _MIN_SEAM_SHARE * (end - start)
        lines, gaps = lines[:, kept], gaps[kept]
    return np.column_stack([xs[lines[0]], ys[lines[1]], xs[lines[2]], ys[lines[3]]]), gaps


def _seams(lines: Array) -> tuple[Array, Array, int]:
    """Return the two edges and the likeliest seams between, as the number of the line after each.

    For each, also the running count of the samples along it that show a seam, and their spacing.
    """
    step = max(lines.shape[1] // 160, 1)
    sampled = cv2.merge([lines[:, ::step, channel] for channel in range(3)])
    luma, red, blue = cv2.split(cv2.absdiff(sampled[1:], sampled[:-1]))
    jumps = cv2.add(luma, cv2.add(red, blue))
    # A lens blurs the scene's own edges. A seam is sharp, and stands out from the lines near it.
    beside = np.pad(jumps, ((3, 3), (0, 0)), "edge")
    on_seam = (jumps >= _MIN_SEAM_STEP) & (jumps > np.maximum(beside[:-6], beside[6:]))
    # A seam may run along only a part of the line.
    local = cv2.blur(
        np.where(on_seam, np.minimum(jumps, 60), np.uint8(0)), (jumps.shape[1] // 5 + 1, 1)
    )
    strength = local.max(axis=1) + local.mean(axis=1)
    reach = max(len(lines) // _GRID, 3)  # the colour samples cannot tell nearer lines apart
    is_peak = strength >= cv2.dilate(strength[None], np.ones((1, 2 * reach + 1), np.uint8))[0]
    strongest = np.sort(np.argsort(-strength * is_peak)[:_MAX_SEAMS])
    edge = np.ones((1, on_seam.shape[1]), bool)
    counts = np.concatenate([edge, on_seam[strongest], edge]).cumsum(axis=1)
    return np.array([0, *(strongest + 1), len(lines)]), np.pad(counts, ((0, 0), (1, 0))), step


def _is_daylight(samples: Array) -> bool:
    """Whether (n, 3) colours are muted, and vary between samples of one brightness."""
    is_muted = np.median(_saturation(samples)) < _MAX_DAYLIGHT_SATURATION
    return bool(is_muted and colour_scatter(samples.astype(np.float32)) > _MIN_DAYLIGHT_SCATTER)


def _saturation(samples: Array) -> Array:
    return np.asarray(np.linalg.norm(samples[:, 1:].astype(np.float32) - 128, axis=1))


def _is_grey(samples: Array) -> Array:
    return np.asarray(np.abs(samples[..., 1:].astype(np.int16) - 128).max(-1) <= _MAX_GREY_CHROMA)


def _palette_fits(samples: Array) -> Array:
    """Return (palettes, h, w) bool: which samples are colours of each. The first is grey."""
    palettes = known_palettes()
    limits = [_MAX_RAMP_DISTANCE if each.brightens else _MAX_RAINBOW_DISTANCE for each in palettes]
    distances = least_distances(samples.reshape(-1, 3), palettes, range(2, 256, 5))
    fits = distances <= np.square(limits)[:, None]
    return np.array([_is_grey(samples).ravel(), *fits]).reshape(-1, *samples.shape[:2])
