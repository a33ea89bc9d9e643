"""From the map of module interiors to module outlines.

Borders keep the interiors of neighbours apart, and cores do where a border is too faint. So each
blob is one candidate. It counts as a module if a quadrilateral fits it, the network is sure of it,
and it is sized like its neighbours.
"""

from dataclasses import dataclass, field

import cv2
import numpy as np

from pvscout.common import quadrilaterals as quads
from pvscout.common.arrays import Array
from pvscout.vision.crops import on_map, sample_quadrilaterals
from pvscout.vision.neighbours import nearest
from pvscout.vision.networks.segmenter import CORE_SHARE, border_width_px

_LEAST_INTERIOR_PX = 14
_LEAST_CONFIDENCE = 0.7
_LEAST_CORE_CONTRAST = 0.3
_LONE_MODULE_CONFIDENCE = 0.9
_LONE_MODULE_SHORT_PX = 30
_COMPARED_NEIGHBOURS = 12
_SIDE_MIDDLES = [2, 10, 14, 22]  # of 5x5 samples


def _no_outlines() -> Array:
    return np.zeros((0, 4, 2), np.float32)


@dataclass(frozen=True)
class Outlines:
    whole_xy: Array = field(default_factory=_no_outlines)
    """(n, 4, 2)."""
    cut_xy: Array = field(default_factory=_no_outlines)
    """(m, 4, 2): what is in view of the modules that the frame's edge cuts."""
    explained_share: float = 0.0
    """How much of the frame the outlines cover, weighted by confidence, less the misfits."""


def core_contrast(cores: Array, quads_xy: Array) -> Array:
    """(n,), up to 1: how clearly each outline has one core in its middle and none on its sides.

    `quads_xy` are in the pixels of the uint8 map `cores`.
    """
    middles = quads.centroids(quads_xy)[:, None]
    inner = sample_quadrilaterals(cores, middles + (quads_xy - middles) * CORE_SHARE * 0.8, (3, 5))
    # Five samples reach 0.4 of a side from the middle, so this puts the outer ones on the sides.
    outer = sample_quadrilaterals(cores, middles + (quads_xy - middles) * 1.2, (5, 5))
    on_sides = outer.reshape(-1, 25)[:, _SIDE_MIDDLES].max(axis=1, initial=0)
    on_axis = inner[:, 1:4, 1].min(axis=1, initial=255)
    contrast: Array = ((inner.mean(axis=(1, 2)) + on_axis) / 2 - on_sides) / 255
    return contrast


def _parted_by_cores(interior: Array, cores: Array) -> Array:
    """Join what one core spans, and part the interior midway between two cores."""
    parted, is_core = cv2.max(interior, cores), cores > 127
    # Only blobs that hold two cores are cut: elsewhere the interior knows its edge better.
    count, blobs = cv2.connectedComponents((parted > 127).view(np.uint8))
    core_count, own_cores = cv2.connectedComponents(is_core.view(np.uint8))
    rims = np.flatnonzero(is_core[1:] > is_core[:-1]) + is_core.shape[1]
    tops = np.append(np.flatnonzero(is_core[0]), rims)  # enough pixels to stand for each core
    blob_of_core, place_of_blob = np.zeros(core_count, np.intp), np.zeros(count, np.intp)
    core_at, blob_at = (labels.take(tops).astype(np.intp) for labels in (own_cores, blobs))
    blob_of_core[core_at], place_of_blob[blob_at] = blob_at, tops
    for blob in np.flatnonzero(np.bincount(blob_of_core, minlength=count)[1:] > 1) + 1:
        y, x = divmod(int(place_of_blob[blob]), blobs.shape[1])
        # Filling a blob is the quick way to its box.
        left, top, width, height = cv2.floodFill(blobs, None, (x, y), (-1,), flags=8)[3]
        box = slice(top, top + height), slice(left, left + width)
        is_inside = blobs[box] < 0
        blobs[box][is_inside] = 0
        is_outside = ~(is_core[box] & is_inside)
        owners = cv2.distanceTransformWithLabels(is_outside.view(np.uint8), cv2.DIST_L2, 3)[1]
        # Diagonal neighbours too, or two blobs would still meet at a corner.
        as_float = owners.astype(np.float32)
        is_between = cv2.dilate(as_float, np.ones((3, 3), np.uint8)) > as_float
        parted[box][is_between & is_inside] = 0
    return parted


def find_outlines(
    interior: Array, size_wh: tuple[int, int], scale: float = 1.0, cores: Array | None = None
) -> Outlines:
    """Outlines in a frame of `size_wh`, from its uint8 maps at half of `scale` times that size."""
    if cores is not None:
        interior = _parted_by_cores(interior, cores)
    # Plain linear rounds differently on ARM, and one level can move a corner by a pixel.
    fine = cv2.resize(interior, None, fx=2, fy=2, interpolation=cv2.INTER_LINEAR_EXACT)
    mask = cv2.threshold(fine, 140, 255, cv2.THRESH_BINARY)[1]
    contours = [
        (contour, area)
        for contour in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        if (area := cv2.contourArea(contour)) >= _LEAST_INTERIOR_PX
    ]
    if not contours:
        return Outlines()
    blob_areas = np.array([area for _, area in contours])
    points = _resample([contour for contour, _ in contours])
    inner = quads.fit_to_contours(points)
    confidence = sample_quadrilaterals(fine, inner, (4, 6)).mean(axis=(1, 2)) / 255
    fit = blob_areas / np.maximum(quads.areas(inner), 1e-6)

    inner_short = quads.side_lengths(inner).min(axis=1)
    margin = border_width_px(inner_short + 2 * border_width_px(inner_short))
    # Contour points are the centres of the last pixels inside, half a pixel short of the edge.
    outer = (quads.grow(inner, margin + 0.6) + 0.5) / scale - 0.5
    limit = np.array(size_wh) - 1
    last_xy = np.tile(limit * scale - 0.5, quads.CONTOUR_POINTS).astype(np.float32)
    flat = points.reshape(len(points), -1)
    touches = ((flat <= 0) | (flat >= last_xy)).any(axis=1)
    beyond = np.maximum(-outer, outer - limit).max(axis=(1, 2))
    is_cut = touches | (beyond > margin / scale * 0.5)

    plausible = (confidence >= _LEAST_CONFIDENCE) & _is_convex(outer)
    is_whole = plausible & ~is_cut & (np.abs(fit - 1) < 0.13) & _has_module_shape(outer)
    if cores is not None:
        contrast = core_contrast(cores, on_map(outer, scale / 2))
        is_whole &= contrast >= _LEAST_CORE_CONTRAST
        confidence = np.where(is_whole, np.minimum(confidence, contrast + 0.1), confidence)
    is_cut &= plausible & (np.abs(fit - 1) < 0.3) & (beyond < 0.1 * limit.max())
    is_whole[is_whole] = _fits_in(outer[is_whole], outer[is_cut], confidence[is_whole], scale)
    worth = np.where(is_whole, confidence, np.where(is_cut, 0.6 * confidence, -0.3))
    return Outlines(
        quads.start_at_short_side(outer[is_whole]),
        outer[is_cut],
        float((worth * blob_areas).sum() / fine.size),
    )


def _resample(contours: list[Array]) -> Array:
    """(n, CONTOUR_POINTS, 2), clockwise; OpenCV traces outer contours the other way round."""
    lengths = np.array([len(contour) for contour in contours])
    shares = np.arange(quads.CONTOUR_POINTS)[::-1] / quads.CONTOUR_POINTS
    picks = (np.cumsum(lengths) - lengths)[:, None] + (lengths[:, None] * shares).astype(np.intp)
    points: Array = np.concatenate(contours).reshape(-1, 2).take(picks, 0).astype(np.float32)
    return points


def _is_convex(quads_xy: Array) -> Array:
    edges = quads.edges(quads_xy)
    return np.asarray((quads.cross(edges, edges[:, [1, 2, 3, 0]]) > 0).all(axis=1))


def _has_module_shape(quads_xy: Array) -> Array:
    """A rectangle of a module's proportions, allowing for an oblique view."""
    lengths = quads.norms(quads.edges(quads_xy)) + 1e-6
    taper = np.abs(np.log(lengths[:, :2] / lengths[:, 2:])).max(axis=1)
    sides = quads.side_lengths(quads_xy) + 1e-6
    squareness = quads.areas(quads_xy) / sides.prod(axis=1)
    shaped: Array = (taper < 0.5) & (sides.max(axis=1) < 6 * sides.min(axis=1)) & (squareness > 0.5)
    return shaped


def _fits_in(whole_xy: Array, cut_xy: Array, confidence: Array, scale: float) -> Array:
    """Whether each candidate has neighbours of its size, or is plain enough to stand alone."""
    everything = np.concatenate([whole_xy, cut_xy])
    centres = quads.centres(everything)
    areas, sides = quads.areas(everything), quads.side_lengths(whole_xy)
    count = len(whole_xy)
    others = nearest(centres[:count], centres, _COMPARED_NEIGHBOURS + 1)[:, 1:]
    is_near = np.abs(centres[:count, None] - centres[others]) < 1.5 * sides.max(axis=1)[:, None]
    ratio = areas[others] / areas[:count, None]
    is_alike = (ratio > 0.66) & (ratio < 1.5)
    alike = (is_near & is_alike).sum(axis=1)
    unlike = (is_near & ~is_alike & (others < count)).sum(axis=1)
    is_large = sides.min(axis=1) * scale >= _LONE_MODULE_SHORT_PX
    stands_alone = is_large & (confidence >= _LONE_MODULE_CONFIDENCE) & (unlike < 3)
    fits: Array = stands_alone | ((alike >= 1) & (unlike <= 2 * alike))
    return fits
