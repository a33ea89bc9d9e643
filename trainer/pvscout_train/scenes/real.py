"""Real frames with what is known of them, and the scenes cut from them."""

from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.vision.detector import working_levels
from pvscout.vision.networks.preparation import stretch_finely, to_uint8
from pvscout.vision.networks.segmenter import CORE_SHARE, border_width_px
from pvscout_train.datasets.frames import LabelledFrame
from pvscout_train.scenes.camera import compressed, lose_focus
from pvscout_train.scenes.compose import CORE_DEPTH_PX, Scene, halve
from pvscout_train.scenes.noise import log_uniform, ramp

_SUBPIXEL_BITS = 4
_LARGE_HOTSPOT_PX = 16
_FILL_OVERREACH_PX = 0.78


@dataclass(frozen=True)
class RealFrame:
    """The masks are (h, w) uint8, 0 or 1."""

    grey: Array
    """Stretched levels."""
    modules_xy: list[Array]
    modules_known: Array
    """Where a pixel outside `modules_xy` is surely ground, and one inside surely module."""
    surface: Array
    """Surely module interior, though no outline is known."""
    hot: Array
    hot_known: Array
    mistaken: Array = field(default_factory=lambda: np.zeros((0, 2), int))
    """(n, 2) rows and columns of ground that a model took for modules."""


def fill(shape: tuple[int, ...], polygons_xy: list[Array]) -> Array:
    mask = np.zeros(shape, np.uint8)
    for polygon in polygons_xy:
        points = np.rint(polygon * 2**_SUBPIXEL_BITS).astype(np.int32)
        cv2.fillPoly(mask, [points], (1,), shift=_SUBPIXEL_BITS)
    return mask


def from_labels(labelled: LabelledFrame) -> RealFrame:
    frame, labels = labelled.read()
    grey = working_levels(frame)
    hot, surface, known = np.zeros((3, *grey.shape), np.uint8)
    hot_known = np.full_like(hot, labels.hotspots_labelled)
    for polygon, is_box in zip(labels.hotspots_xy, labels.hotspots_boxed, strict=True):
        inside = fill(grey.shape, [polygon]) > 0
        if is_box and inside.any():
            # A box is drawn loosely: its warmer half is the hotspot, and the rest is left open.
            hot_known[inside] = 0
            low, high = np.percentile(frame.pixels[inside], (15, 99))
            inside &= frame.pixels >= (low + high) / 2
        hot[inside] = hot_known[inside] = 1
        surface |= _surface_around(grey, polygon)
    if labels.modules_labelled:
        # Modules that the frame's edge cuts are seldom outlined, so the edge is not surely ground.
        rim = int(max((np.ptp(polygon, axis=0).max() for polygon in labels.modules_xy), default=0))
        known[rim : len(known) - rim, rim : known.shape[1] - rim] = 1
        known |= cv2.dilate(fill(grey.shape, labels.modules_xy), np.ones((3, 3), np.uint8))
    return RealFrame(grey, labels.modules_xy, known, surface | hot, hot, hot_known)


def without_modules(frame: Frame) -> RealFrame:
    nothing = np.zeros(frame.pixels.shape, np.uint8)
    return RealFrame(working_levels(frame), [], nothing + 1, nothing, nothing, nothing + 1)


def _surface_around(grey: Array, hotspot_xy: Array) -> Array:
    """A large hotspot lies on a module, which is the warmer part of what surrounds it."""
    if np.ptp(hotspot_xy, axis=0).min() < _LARGE_HOTSPOT_PX:
        return np.zeros(grey.shape, np.uint8)
    centre = hotspot_xy.mean(axis=0)
    near = fill(grey.shape, [centre + 2.5 * (hotspot_xy - centre)])
    surface: Array = near & (grey >= np.median(grey[near > 0]))
    return surface


def cut_scene(rng: np.random.Generator, frame: RealFrame, size: int) -> Scene:
    """A turned, sheared and rescaled patch; often one that holds a hotspot."""
    height, width = frame.grey.shape
    centre = rng.uniform(0.2, 0.8, 2) * (width, height)
    scale = log_uniform(rng, 0.42, 1.4) * min(1.0, 704 / max(width, height))
    if frame.hot.any() and rng.random() < 0.4:
        spots_yx = np.argwhere(frame.hot)
        centre = (centre + 2 * spots_yx[rng.integers(len(spots_yx)), ::-1]) / 3
    if len(frame.mistaken) and rng.random() < 0.7:
        centre = frame.mistaken[rng.integers(len(frame.mistaken)), ::-1] + rng.normal(0, 20, 2)
        scale = log_uniform(rng, 0.5, 2)
    angle = rng.uniform(-45, 45) if rng.random() < 0.5 else 0.0
    linear = cv2.getRotationMatrix2D((0, 0), angle, scale)[:, :2] @ (
        np.eye(2) + rng.normal(0, 0.06, (2, 2))
    )
    matrix = np.column_stack([linear, size / 2 - linear @ centre])
    source = cv2.GaussianBlur(frame.grey, (0, 0), rng.uniform(0.25, 0.6) / scale)
    grey = cv2.warpAffine(source, matrix, (size, size), borderMode=cv2.BORDER_REFLECT)
    return _with_targets(grey, frame, matrix)


def degraded(rng: np.random.Generator, scene: Scene) -> Scene:
    """As a softer camera would show it, over hotter or colder ground."""
    image: Array = scene.grey.astype(np.float32)
    if scene.known is not None and scene.known[..., 0].mean() > 150 and rng.random() < 0.4:
        cover = cv2.add(scene.targets[..., 0], scene.targets[..., 1])
        is_ground = 1 - cv2.resize(cover, image.shape[::-1]) / np.float32(255)
        is_ground *= cv2.resize(scene.known[..., 0], image.shape[::-1]) / np.float32(255)
        # Blurred, or the label's own edge would give the outline away.
        image += cv2.GaussianBlur(is_ground, (0, 0), 1.5) * rng.normal(0, 120)
    if rng.random() < 0.5:
        image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.4, 1.5))
    image = lose_focus(rng, image)
    if rng.random() < 0.4:
        # With no noise over them, the steps of a palette and a JPEG's blocks are all the detail.
        step = rng.uniform(1, 5)
        image = compressed(rng, to_uint8(np.rint(stretch_finely(image, 230) / step) * step))
    else:
        image += rng.standard_normal(image.shape, np.float32) * np.float32(log_uniform(rng, 0.1, 2))
    return replace(scene, grey=stretch_finely(image, rng.uniform(60, 230)))


def whole_scene(frame: RealFrame) -> Scene:
    return _with_targets(frame.grey, frame, np.eye(2, 3))


def _with_targets(grey: Array, frame: RealFrame, matrix: Array) -> Scene:
    """`grey` is the frame moved by the affine `matrix`."""
    masks = cv2.merge([frame.modules_known, frame.surface, frame.hot, frame.hot_known])
    known, surface, hot, hot_known = cv2.split(
        cv2.warpAffine(masks.astype(np.float32), matrix, grey.shape[::-1])
    )
    outlines = [polygon @ matrix[:, :2].T + matrix[:, 2] for polygon in frame.modules_xy]
    interior, border, core = _draw_modules(outlines, np.array(grey.shape[::-1]))
    interior = np.maximum(interior, surface * (1 - known))
    on_surface = np.maximum(known, surface)
    depth = cv2.distanceTransform((surface * (1 - known) > 0.5).view(np.uint8), cv2.DIST_L2, 3)
    deep = ramp(depth - CORE_DEPTH_PX)
    targets = [interior, border, hot, np.maximum(core, deep)]
    weights = [on_surface, on_surface, hot_known, np.maximum(known, deep)]
    return Scene(grey, halve(np.dstack(targets)), halve(np.dstack(weights)))


def _draw_modules(outlines_xy: list[Array], size_wh: Array) -> tuple[Array, Array, Array]:
    """The interior, border and core maps of any polygons."""
    cores_xy = [xy + (xy.mean(axis=0) - xy) * (1 - CORE_SHARE) for xy in outlines_xy]
    # Drawn at twice the size, since a filled polygon reaches half a pixel too far.
    large = fill(tuple(2 * size_wh[::-1]), [2 * xy + 0.5 for xy in cores_xy]).astype(np.float32)
    core = cv2.resize(large, tuple(size_wh.tolist()), interpolation=cv2.INTER_AREA)
    interior, cover = np.zeros((2, *size_wh[::-1]), np.float32)
    for outline in outlines_xy:
        low = np.maximum(np.floor(outline.min(axis=0)) - 2, -32).astype(int)
        high = np.minimum(np.ceil(outline.max(axis=0)) + 3, size_wh + 32).astype(int)
        if (high <= 0).any() or (low >= size_wh).any():
            continue
        inside = fill(tuple((high - low)[::-1]), [outline - low])
        # So that outlines found in these maps are the outlines that they were drawn from.
        depth = cv2.distanceTransform(inside, cv2.DIST_L2, 3) - _FILL_OVERREACH_PX
        margin = border_width_px(np.array(min(cv2.minAreaRect(outline.astype(np.float32))[1])))
        (left, top), (right, bottom) = np.maximum(low, 0), np.minimum(high, size_wh)
        depth = depth[top - low[1] : bottom - low[1], left - low[0] : right - low[0]]
        window = slice(top, bottom), slice(left, right)
        interior[window] = np.maximum(interior[window], ramp(depth - margin))
        core[window] = np.maximum(core[window], ramp(depth - CORE_DEPTH_PX))
        cover[window] = np.minimum(cover[window] + ramp(depth), 1)
    return interior, np.maximum(cover - interior, 0), core
