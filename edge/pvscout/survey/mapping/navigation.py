"""Where each frame lies on a chart.

With a pose, the chart is the earth's. A Kalman filter joins GPS, which is noisy but does not
drift, with the motion seen in the pictures, which is smooth but does. It also learns the error
in heading and scale that a compass and an unknown panel height cause. Without a pose, each run of
linked frames gets a chart of its own, on which a module is 1 wide.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.geodesy import LocalPlane
from pvscout.common.quadrilaterals import grid_angle, module_size
from pvscout.survey.geometry import centre_of, fold_quarter_turns, inverse, similarity, warp_points
from pvscout.survey.mapping.distance import Distance
from pvscout.survey.mapping.lens import Lens
from pvscout.survey.mapping.projection import (
    gps_error_m,
    ground_warp,
    lat_lon_of,
    position_error_m,
)
from pvscout.survey.settings import SurveySettings

_NO_CORNERS = np.empty((0, 4), complex)
_SITE_RADIUS_M = 10_000  # a frame further away starts a chart of its own
_BIAS_FADES_M = 60.0  # of flight; more stays with an earlier pass's map for longer
_CALIBRATION_VARIANCE = 0.06**2  # of heading (radians) and scale at the start; more learns faster
_DRIFT_PER_M = np.diag([0.004, 1e-5])  # of the variances of position and calibration
_AVERAGED_OVER_M = 30.0  # one sigma; more smooths out more GPS noise, and less of the drift
_TRUST_IN_MAP = 0.8  # the rest goes to GPS, so that an error does not grow from pass to pass


@dataclass(frozen=True, eq=False)
class Fix:
    """A pixel lies at `position + bias + calibration * ground(pixel)`."""

    chart: int
    ground: Array
    position: complex
    calibration: complex
    covariance: Array
    """(2, 2) of position and calibration, on each axis."""
    error_m: float
    """Of the camera's position, on each axis."""
    height_m: float | None = None
    """None on a chart that is not the earth's."""
    tagged: bool = False
    """From this frame's own pose, not carried on from another frame's."""
    row_angle: float | None = None
    jumped: bool = False
    """GPS lay far from where the pictures led."""
    bias: complex = 0
    """Toward the earlier passes. Apart from `position`, or the filter would learn it as motion."""
    height_doubt_m: float = 0.0
    """By how much the measured distance contradicts the height above take-off."""

    @cached_property
    def to_chart(self) -> Array:
        warp: Array = similarity(self.position + self.bias, self.calibration) @ self.ground
        return warp

    @cached_property
    def to_frame(self) -> Array:
        return inverse(self.to_chart)

    def errors_m(self, points: Array) -> Array:
        """Of points on the chart."""
        if self.height_m is None:
            return np.full(len(points), np.inf)
        return position_error_m(
            points - self.position, self.height_m, self.error_m, self.height_doubt_m
        )

    def nudged(self, offset: complex) -> "Fix":
        """After modules of an earlier pass were found to lie `offset` further on the chart."""
        if not self.tagged:
            return replace(self, position=self.position + offset)
        return replace(self, bias=_TRUST_IN_MAP * (self.bias + offset))


class Navigator:
    def __init__(self, settings: SurveySettings) -> None:
        self._settings = settings
        self._charts = 0
        self._distance = Distance(settings)
        self.lens = Lens(settings)
        self.planes: dict[int, LocalPlane] = {}
        """The charts that are the earth's, one for each site."""

    @property
    def racking_height_m(self) -> float:
        return self._settings.racking_height_m

    def new_chart(self) -> int:
        self._charts += 1
        return self._charts

    def chart_at(self, lat: float, lon: float) -> int:
        for chart, plane in self.planes.items():
            if abs(plane.point(lat, lon)) < _SITE_RADIUS_M:
                return chart
        self.planes[self.new_chart()] = LocalPlane(lat, lon)
        return self._charts

    def from_tags(self, frame: Frame, last: Fix | None, corners: Array = _NO_CORNERS) -> Fix | None:
        """By the frame's pose alone, with the calibration learned so far.

        The modules' `corners` serve to check the height.
        """
        if (place := lat_lon_of(frame.pose)) is None:
            return None
        height, doubt_m = self._distance.measure(frame, corners)
        if (ground := ground_warp(frame, self._settings, height)) is None:
            return None
        chart, error_m = self.chart_at(*place), gps_error_m(frame.pose, self._settings)
        calibration, variance = 1 + 0j, _CALIBRATION_VARIANCE
        if last is not None and last.chart == chart:
            calibration, variance = last.calibration, last.covariance[1, 1].real
        return Fix(
            chart,
            ground,
            self.planes[chart].point(*place),
            calibration,
            np.array([[error_m**2, 0], [0, variance]], complex),
            error_m,
            height,
            tagged=True,
            height_doubt_m=doubt_m,
        )

    def unplaced(self, corners: Array, size_wh: tuple[int, int]) -> Fix:
        scale = 1 / module_size(corners)[0] if len(corners) else 20 / max(size_wh)
        angle = grid_angle(corners) if len(corners) >= 3 else None
        return Fix(self.new_chart(), np.eye(3), 0, scale, np.eye(2), 1.0, row_angle=angle)


def follow(
    last: Fix, tags: Fix | None, before: Array, after: Array, corners: Array, weight: float
) -> Fix:
    """The next frame's fix, given the same points `before` and `after` in the two frames.

    `weight` is the share of an independent GPS reading that this frame's is worth.
    """
    if tags is None:
        return _reckon(last, warp_points(last.to_chart, before), after, corners)
    if tags.chart != last.chart or not last.tagged:
        return tags
    step = centre_of(warp_points(last.ground, before) - warp_points(tags.ground, after))
    motion = np.array([[1, step], [0, 1]])
    state = motion @ (last.position, last.calibration)
    covariance = motion @ last.covariance @ motion.conj().T + _DRIFT_PER_M * (abs(step) + 0.01)
    innovation = tags.position - state[0]
    jumped = abs(innovation) ** 2 > 16 * (covariance[0, 0].real + tags.error_m**2) + 0.25
    if jumped:
        covariance[0, 0] += abs(innovation) ** 2 / 4
    if jumped and last.jumped:  # not the GPS, then, but a heading or height that is far off
        doubt = np.array([step, 1]) * 0.5
        covariance += np.outer(doubt, doubt.conj())
    gain = covariance[:, 0] / (covariance[0, 0].real + tags.error_m**2 / weight)
    position, calibration = (state + gain * innovation).tolist()
    return replace(
        tags,
        position=position,
        calibration=calibration if 0.2 < abs(calibration) < 5 else last.calibration,
        covariance=covariance - gain[:, None] * covariance[0],
        jumped=jumped,
        bias=last.bias * math.exp(-abs(step) / _BIAS_FADES_M),
    )


def gps_corrections(places: Array, offsets: Array) -> Array:
    """The shift that lays the chart around each of `places` on all GPS fixes taken near there.

    In flight the chart must stay true to itself, and so keeps the error of the first pass. At the
    end, the passes can be averaged. `offsets` is from `Atlas.take_gps_offsets`.
    """
    corrections = np.zeros(len(places), complex)
    if len(places):  # far fixes have no weight, and a long flight has thousands of them
        reach = abs(places - places[0]).max() + 6 * _AVERAGED_OVER_M
        offsets = offsets[abs(offsets[:, 0] - places[0]) < reach]
    for start in range(0, len(places), 50):
        squared = abs(places[start : start + 50, None] - offsets[:, 0]) ** 2
        weights = np.exp(np.maximum(-squared / (2 * _AVERAGED_OVER_M**2), -30))
        corrections[start : start + 50] = weights @ offsets[:, 1] / (weights.sum(axis=1) + 0.1)
    return corrections


def _reckon(last: Fix, on_chart: Array, pixels: Array, corners: Array) -> Fix:
    """By the pictures alone."""
    offsets = warp_points(last.ground, pixels)
    spread = offsets - offsets.mean()
    calibration = complex(np.vdot(spread, on_chart) / np.vdot(spread, spread))
    row_angle = last.row_angle
    if last.height_m is None and len(corners) >= 3:
        # The modules' own size and direction keep scale and heading from drifting.
        calibration /= abs(calibration) * module_size(corners)[0]
        angle = grid_angle(corners) + float(np.angle(calibration))
        drift = np.inf if row_angle is None else fold_quarter_turns(angle - row_angle)
        if abs(drift) < np.radians(6):
            calibration *= complex(np.exp(-1j * drift))
        else:
            row_angle = angle
    position = complex(on_chart.mean() - calibration * offsets.mean())
    drift_m = 0.0 if last.height_m is None else 0.03 * abs(position - last.position)
    return replace(
        last,
        position=position,
        calibration=calibration,
        error_m=last.error_m + drift_m,
        tagged=False,
        bias=0,
        row_angle=row_angle,
    )
