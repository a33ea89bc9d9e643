"""Video runs the networks on key frames only; the frames between take over their outlines.

Consecutive frames show the same modules, a few pixels on. So each frame is matched with the last
key frame by optical flow on a thumbnail. It becomes a key frame itself when enough time has passed,
the view has moved far, or that motion does not explain the picture.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeVar

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.survey.update import SurveyUpdate
from pvscout.vision.crops import shrunk
from pvscout.vision.detections import Detections, Hotspot, ModuleView
from pvscout.vision.detector import working_picture

_THUMBNAIL_PX = 160
"""Its longer side. Raising it follows the motion more exactly, and more slowly."""
_THUMBNAIL_STD_LEVELS = 40
"""Thumbnails are scaled to this standard deviation, in grey levels."""
_MAX_POINTS, _MIN_POINTS = 24, 8
"""Corners to follow. Raising the minimum makes more key frames over plain ground."""
_MAX_SHIFT_SHARE = 0.12
"""Of the frame's shorter side. Raising it gives a module fewer than about eight key frames."""
_MAX_RESIDUAL = 0.3
"""Difference left after the motion, in standard deviations. Raising it lets cuts go unnoticed."""

_Carried = TypeVar("_Carried", ModuleView, Hotspot)


@dataclass
class _Key:
    frame: Frame
    gain: float
    offset: float
    thumbnail: Array
    points_xy: Array
    expected_xy: Array
    """Where the points were in the frame before."""


class KeyFrames:
    """Takes the frames of one source after another, in order."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._key: _Key | None = None

    def motion(self, frame: Frame) -> Array | None:
        """The (2, 3) affine map from the key frame onto this one, or None if this is the key."""
        if frame.stream_time_s is None or not self._interval_s:
            self._key = None
            return None
        shrink = -(-max(frame.size_wh) // _THUMBNAIL_PX)
        if min(frame.size_wh) < 16 * shrink:
            return None
        small = shrunk(frame.pixels, shrink)
        key = self._key
        motion = _follow(key, small) if key and self._is_recent(key.frame, frame) else None
        if motion is None:
            self._key = _new_key(frame, small)
            return None
        # A thumbnail's pixel lies at the centre of its block of pixels.
        block_centre = np.full(2, (shrink - 1) / 2)
        motion[:, 2] = motion[:, 2] * shrink + block_centre - motion[:, :2] @ block_centre
        return motion

    def restart(self) -> None:
        """Make the next frame a key frame."""
        self._key = None

    def _is_recent(self, key: Frame, frame: Frame) -> bool:
        age_s = (frame.stream_time_s or 0) - (key.stream_time_s or 0)
        return (
            0 < age_s < self._interval_s - 1e-3
            and (key.size_wh, key.radiometric) == (frame.size_wh, frame.radiometric)
            and (frame.stream_index or 0) > (key.stream_index or 0)
        )


def carry_over(
    detections: Detections, update: SurveyUpdate, frame: Frame, motion: Array
) -> tuple[Detections, SurveyUpdate]:
    """A key frame's results as `frame` shows them, less the modules that have left the view."""

    def moved(points_xy: Array) -> Array:
        points = points_xy.astype(np.float32, copy=False).reshape(-1, 1, 2)
        return cv2.transform(points, motion).reshape(points_xy.shape) if len(points) else points_xy

    def in_view(points_xy: Array) -> Array:
        x, y = points_xy[..., 0], points_xy[..., 1]
        return np.asarray(((x >= -1) & (y >= -1) & (x <= width) & (y <= height)).all(axis=-1))

    width, height = frame.size_wh
    views = detections.modules
    corners_xy = moved(np.array([view.corners_xy for view in views]).reshape(-1, 4, 2))
    hot_xy = moved(np.array([view.hot_xy for view in views]).reshape(-1, 2)).tolist()
    kept = {old: new for new, old in enumerate(np.flatnonzero(in_view(corners_xy)).tolist())}
    carried = Detections(*working_picture(frame), outlined_share=detections.outlined_share)
    carried.missed_xy = [moved(polygon_xy) for polygon_xy in detections.missed_xy]
    carried.modules = [
        _with(views[i], corners_xy=corners_xy[i], hot_xy=tuple(hot_xy[i])) for i in kept
    ]
    polygons_xy = [hotspot.polygon_xy for hotspot in detections.hotspots]
    points_xy = moved(np.concatenate([np.zeros((0, 2), np.float32), *polygons_xy]))
    is_inside = in_view(points_xy[:, None]).tolist()
    spans = pairwise(accumulate(map(len, polygons_xy), initial=0))
    for hotspot, (start, end) in zip(detections.hotspots, spans, strict=True):
        if all(is_inside[start:end]):
            index = None if hotspot.module_index is None else kept.get(hotspot.module_index)
            carried.hotspots.append(
                _with(hotspot, polygon_xy=points_xy[start:end], module_index=index)
            )
    return carried, SurveyUpdate([update.module_ids[i] for i in kept], warnings=update.warnings)


def _with(original: _Carried, **changes: object) -> _Carried:
    """As `replace`, which is slow."""
    copy = object.__new__(type(original))
    copy.__dict__ = vars(original) | changes
    return copy


def _new_key(frame: Frame, small: Array) -> _Key:
    mean, std = (float(value[0, 0]) for value in cv2.meanStdDev(small))
    gain = _THUMBNAIL_STD_LEVELS / max(std, 1e-6)
    offset = 128 - mean * gain
    thumbnail = _as_bytes(small, gain, offset)
    found = cv2.goodFeaturesToTrack(thumbnail, _MAX_POINTS, 0.02, min(small.shape) / 8)
    points_xy = np.zeros((0, 1, 2), np.float32) if found is None else found
    return _Key(frame, gain, offset, thumbnail, points_xy, points_xy.copy())


def _as_bytes(small: Array, gain: float, offset: float) -> Array:
    return cv2.addWeighted(small, gain, small, 0, offset, dtype=cv2.CV_8U)


def _follow(key: _Key, small: Array) -> Array | None:
    """The motion between the thumbnails, if it is small and explains the new one."""
    if len(key.points_xy) < _MIN_POINTS:
        return None
    thumbnail = _as_bytes(small, key.gain, key.offset)
    found_xy, followed, _ = cv2.calcOpticalFlowPyrLK(
        key.thumbnail,
        thumbnail,
        key.points_xy,
        key.expected_xy,
        winSize=(13, 13),
        maxLevel=2,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    good = followed.ravel() > 0
    if good.sum() < _MIN_POINTS:
        return None
    motion, inliers = cv2.estimateAffine2D(
        key.points_xy[good], found_xy[good], ransacReprojThreshold=0.5, maxIters=50, refineIters=3
    )
    if motion is None or inliers.sum() < max(_MIN_POINTS, 0.6 * len(good)):
        return None
    key.expected_xy = cv2.transform(key.points_xy, motion)
    shift_px = int(np.abs(key.expected_xy - key.points_xy).max()) + 1
    if shift_px > _MAX_SHIFT_SHARE * min(small.shape):
        return None
    expected = cv2.warpAffine(key.thumbnail, motion, small.shape[::-1])
    inner = (slice(shift_px + 1, -shift_px - 1),) * 2
    difference = cv2.subtract(thumbnail[inner], expected[inner], dtype=cv2.CV_16S)
    residual = cv2.meanStdDev(difference)[1][0, 0] / _THUMBNAIL_STD_LEVELS
    return motion if residual <= _MAX_RESIDUAL else None
