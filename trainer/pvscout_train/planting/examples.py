"""What the verdict network learns from: planted frames, outlined and compared as in the field."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres, module_size, side_lengths
from pvscout.vision.crops import sample_quadrilaterals
from pvscout.vision.faults.judge import classifier_crops
from pvscout.vision.faults.peers import Comparison, compare_with_peers, widened
from pvscout.vision.networks.preparation import CROP_SIZE_WH, stretch_finely
from pvscout.vision.networks.segmenter import Segmenter
from pvscout.vision.networks.verdict_network import MAP_SIZE_WH
from pvscout.vision.outlines.coverage import drawn
from pvscout.vision.outlines.search import Segmentation, segment_at
from pvscout_train.planting.canvas import Canvas, Mark
from pvscout_train.planting.hosts import Picture
from pvscout_train.planting.patterns import Patterns
from pvscout_train.planting.planter import LEAST_CELL, LEAST_SUBSTRING, Host, plant

_PLANTINGS = 3
_ASTRAY_SHARES = (0, 0, 0.1, 0.4)
_SEGMENTED_WIDTH_PX = (15, 40)
_QUIET_SUSPICION = 4.0  # scatters; few modules under it are kept, since they teach nothing
_QUIET_SHARE = 0.08
_LEAST_VISIBLE_SCATTERS = 3.3
_LEAST_SHOWN_SHARE = 0.8  # of the least fault that is planted
_LEAST_MARKED_SHARE = 0.15  # of a place on the map
_GLINT_SCATTERS = (1.5, 5.0)  # under the first it is none; over the second it surely is
_WEED_SCATTERS = (1.0, 5.0)
_SURELY_GLINT_K = 8.0  # an open module is some 4 K warmer than its neighbours


@dataclass(frozen=True)
class Examples:
    """One entry for each module."""

    inputs: Array
    """(n, 48, 32, 6) int8: `Comparison.network_inputs` times 127."""
    glances: Array
    """The same of `Comparison.glances`."""
    marks: Array
    """(n, 10, 6): the `Mark` at each place."""
    glint: Array
    """(n, 10, 6): 1 under glint, 0 clear of it, -1 unknown."""
    weeds: Array
    """The same for plants in front of it."""
    suspicion: Array
    crops: Array
    """(n, 40, 24) uint8, as the classifier gets them."""
    counts: Array
    """How many modules each stands for."""
    is_whole: Array

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        listed = list(parts)
        return cls(*(np.concatenate([getattr(p, f.name) for p in listed]) for f in fields(cls)))

    @property
    def is_fault(self) -> Array:
        return np.asarray(((self.marks > 0) & (self.marks < Mark.UNKNOWN)).any(axis=(1, 2)))

    @property
    def is_healthy(self) -> Array:
        return np.asarray(~self.marks.any(axis=(1, 2)))


def examples_from(
    rng: np.random.Generator,
    picture: Picture,
    segmenter: Segmenter,
    patterns: Patterns,
    clutter: float,
) -> Iterator[Examples]:
    scale = float(np.clip(picture.module_width_px, *_SEGMENTED_WIDTH_PX)) / picture.module_width_px
    # A few sizes only, since each keeps an interpreter of its own.
    scale = min((0.4, 0.6, 1.0, 1.4), key=lambda one: abs(np.log(one / scale)))

    def inspected(pixels: Array, astray_share: float = 0) -> tuple[Segmentation, Comparison] | None:
        found = segment_at(segmenter, stretch_finely(pixels), scale)
        if not len(found.outlines.whole_xy):
            return None
        whole_xy = _gone_astray(rng, found.outlines.whole_xy, astray_share)
        return found, compare_with_peers(pixels, whole_xy, found.nearly_whole())

    if not (clean := inspected(picture.pixels)):
        return
    found, before = clean
    open_sides = np.zeros((len(before.levels), 4), bool)
    open_sides[: len(found.outlines.whole_xy)] = found.open_sides()
    host = Host(picture.pixels, before.corners_xy, open_sides, before.scatters, picture.per_kelvin)
    for _ in range(_PLANTINGS):
        pixels, canvas = plant(rng, host, patterns, clutter)
        if picture.is_real:
            _mark_real_heat(canvas, picture, before)
        if planted := inspected(pixels, rng.choice(_ASTRAY_SHARES) * clutter):
            yield _labelled(rng, pixels, pixels - picture.pixels, canvas, *planted)


def _gone_astray(rng: np.random.Generator, whole_xy: Array, share: float) -> Array:
    """On a plant unlike its training scenes, the segmenter's outlines are less true."""
    widths_px = side_lengths(whole_xy)[:, :1, None]
    errors = rng.normal(0, 0.07, whole_xy.shape) + rng.normal(0, 0.06, (len(whole_xy), 1, 2))
    is_astray = rng.random((len(whole_xy), 1, 1)) < share
    moved: Array = whole_xy + (errors * widths_px * is_astray).astype(np.float32)
    return moved


def _mark_real_heat(canvas: Canvas, picture: Picture, before: Comparison) -> None:
    """Leave open what may be a real fault. A very warm patch of several modules is glint."""
    for polygon_xy in picture.boxes_xy:
        canvas.mark(polygon_xy, Mark.UNKNOWN)
    points, long_px = centres(before.corners_xy), module_size(before.corners_xy)[1]
    lifts = before.levels - np.median(before.levels)
    is_lit = np.zeros(len(points), bool)
    if picture.per_kelvin and lifts.max() > _SURELY_GLINT_K * picture.per_kelvin:
        is_lit = np.abs(points - points[lifts.argmax()]) < 2 * long_px
        lit = drawn(before.corners_xy[is_lit], canvas.heat.shape, 1) > 0
        canvas.glint[lit] += np.maximum(picture.pixels - np.median(before.levels), 0)[lit] / 2
    for index in np.flatnonzero((before.suspicion > 1.3 * LEAST_CELL[0]) & ~is_lit):
        canvas.mark(before.corners_xy[index], Mark.UNKNOWN)


def _labelled(
    rng: np.random.Generator,
    pixels: Array,
    added: Array,
    canvas: Canvas,
    found: Segmentation,
    seen: Comparison,
) -> Examples:
    """`added` is what the planting has changed in `pixels`."""
    width, height = MAP_SIZE_WH
    # One pixel in from the outline, so that a neighbour's fault does not count.
    inner_xy = widened(seen.corners_xy, (0.92, 0.95))
    shares = np.stack(
        [_by_place((canvas.marks == mark).astype(np.float32), inner_xy) for mark in list(Mark)[1:]],
        axis=-1,
    )
    # Heat that is put down to weeds may come with some of its own, as may a real module's.
    is_open: Array = np.asarray((shares[..., Mark.EXTERNAL - 1 :] > 0.02).any(axis=(1, 2, 3)))
    is_open &= (shares[..., : Mark.EXTERNAL - 1] < _LEAST_MARKED_SHARE).all(axis=(1, 2, 3))
    is_marked = shares[..., :-1].max(axis=-1) >= _LEAST_MARKED_SHARE
    marks = np.where(shares.sum(axis=-1) > 0.02, Mark.UNKNOWN, Mark.HEALTHY)
    marks = np.where(is_marked, shares[..., :-1].argmax(axis=-1) + 1, marks).astype(np.uint8)
    glare, growth = (
        _by_place(each, inner_xy) / seen.scatters[:, None, None]
        for each in (canvas.glint, canvas.weeds)
    )
    glint, weeds = _presence(glare, _GLINT_SCATTERS), _presence(growth, _WEED_SCATTERS)
    weeds[(weeds == 0) & is_open[:, None, None]] = -1
    # Strong glint drowns a fault, and so does a poor picture.
    marks[(marks > 0) & (seen.suspicion < _LEAST_VISIBLE_SCATTERS)[:, None, None]] = Mark.UNKNOWN
    marks[(marks > 0) & (glare > 40)] = Mark.UNKNOWN
    # Blur and clipping can leave little of a fault, and to teach that is to teach guessing.
    heat = sample_quadrilaterals(added, inner_xy, (3 * width, 3 * height))
    heat -= np.percentile(heat, 25, axis=(1, 2), keepdims=True)
    peaks = heat.reshape(-1, height, 3, width, 3).max(axis=(2, 4)) / seen.scatters[:, None, None]
    least = np.where(marks == Mark.SUBSTRING, LEAST_SUBSTRING[0], LEAST_CELL[0])
    is_shown = (is_marked & (peaks >= _LEAST_SHOWN_SHARE * least)).any(axis=(1, 2))
    marks[(marks > 0) & ~is_shown[:, None, None]] = Mark.UNKNOWN

    is_quiet = (seen.suspicion < _QUIET_SUSPICION) & ~is_marked.any(axis=(1, 2))
    kept = np.flatnonzero(~is_quiet | (rng.random(len(marks)) < _QUIET_SHARE))
    inputs = seen.network_inputs(kept, pixels, found.surface)
    return Examples(
        np.rint(inputs * 127).astype(np.int8),
        np.rint(seen.glances(kept) * 127).astype(np.int8),
        marks[kept],
        glint[kept],
        weeds[kept],
        seen.suspicion[kept],
        classifier_crops(seen, kept, pixels, CROP_SIZE_WH).astype(np.uint8),
        np.where(is_quiet[kept], 1 / _QUIET_SHARE, 1.0),
        kept < len(found.outlines.whole_xy),
    )


def _by_place(values: Array, corners_xy: Array) -> Array:
    """(n, 10, 6): the mean of a frame's `values` at each place of each module."""
    width, height = MAP_SIZE_WH
    crops = sample_quadrilaterals(values, corners_xy, CROP_SIZE_WH)
    means: Array = crops.reshape(-1, height, 4, width, 4).mean(axis=(2, 4))
    return means


def _presence(scatters: Array, limits: tuple[float, float]) -> Array:
    return np.select([scatters < limits[0], scatters > limits[1]], [0, 1], -1).astype(np.int8)
