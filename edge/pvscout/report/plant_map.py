"""Lays out the plant map: north up, to scale, with numbers that do not hide each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvscout.arrays import Array
from pvscout.report.contents import Contents
from pvscout.survey.finding import Finding

_WIDTH = 700
_HEIGHTS = (260, 600)
_MARGIN = 44
_LEAST_SPAN_M = 25.0
_METRES_PER_DEGREE = 111_320.0
_MOST_LABELS = 150
_LABEL_GAP = 19.0
_LABEL_PLACES = [
    (radius * math.sin(turn * math.pi / 6), -radius * math.cos(turn * math.pi / 6))
    for radius in (20, 38, 56)
    for turn in (0, 1, -1, 6, 5, -5, 2, -2, 4, -4, 3, -3)
]


@dataclass(frozen=True)
class Pin:
    number: int
    severity: int
    xy: tuple[float, float]
    label_xy: tuple[float, float] | None
    """None where there is no room for the number."""


@dataclass(frozen=True)
class PlantMap:
    """Paths are SVG's, in tenths of the units of `size_wh`."""

    size_wh: tuple[int, int]
    modules: dict[int, str]
    """By the severity of their finding; 0 for none."""
    track: str
    pins: list[Pin]
    bar_length: float
    bar_m: float


class _Projection:
    """A plane that touches the Earth at the plant, scaled to fit the page."""

    def __init__(self, lonlat: Array) -> None:
        self._origin = lonlat[0]
        self._metres = _METRES_PER_DEGREE * np.array([math.cos(math.radians(lonlat[0, 1])), -1])
        ground = self._ground(lonlat)
        low, high = ground.min(axis=0), ground.max(axis=0)
        span = np.maximum(high - low, _LEAST_SPAN_M)
        self.units_per_m = float(((np.array([_WIDTH, _HEIGHTS[1]]) - 2 * _MARGIN) / span).min())
        self.size_wh = _WIDTH, max(_HEIGHTS[0], round(span[1] * self.units_per_m) + 2 * _MARGIN)
        self._shift = np.array(self.size_wh) / 2 - (low + high) / 2 * self.units_per_m

    def _ground(self, lonlat: Array) -> Array:
        ground: Array = ((lonlat - self._origin + 180) % 360 - 180) * self._metres
        return ground

    def __call__(self, lonlat: Array) -> Array:
        xy: Array = self._ground(lonlat) * self.units_per_m + self._shift
        return xy

    def tenths(self, lonlat: Array) -> Array:
        tenths: Array = np.rint(self(lonlat) * 10).astype(int)
        return tenths


def lay_out(contents: Contents, findings: Sequence[Finding]) -> PlantMap | None:
    """Number `findings` from 1 in their order. None if nothing has a position."""
    modules = [m for m in contents.modules or () if len(m.corners_lonlat or ()) == 4]
    corners = np.array([module.corners_lonlat for module in modules], float).reshape(-1, 4, 2)
    placed = [(n, f) for n, f in enumerate(findings, 1) if f.lat is not None and f.lon is not None]
    points = np.array([(f.lon, f.lat) for _, f in placed], float).reshape(-1, 2)
    tracks = [np.array(track, float)[:, ::-1] for track in contents.tracks if track]
    # The way to the plant and back would only shrink it, so the track counts only without modules.
    extent = np.concatenate([corners.reshape(-1, 2), points, *([] if modules else tracks)])
    if not len(extent):
        return None
    project = _Projection(extent)

    severity_of = {finding.id: finding.severity for finding in findings}
    severities = np.array([severity_of.get(module.finding_id or "", 0) for module in modules])
    spots = project(points)
    bar_m = _round_length(_WIDTH / 5 / project.units_per_m)
    return PlantMap(
        project.size_wh,
        {
            level: _outlines(project.tenths(corners[severities == level]))
            for level in sorted(set(severities.tolist()))
        },
        "".join("M" + " ".join(map(str, project.tenths(t).ravel().tolist())) for t in tracks),
        [
            Pin(number, finding.severity, (x, y), label)
            for (number, finding), (x, y), label in zip(
                placed, spots.round(1).tolist(), _label_places(spots, project.size_wh), strict=True
            )
        ],
        round(bar_m * project.units_per_m, 1),
        bar_m,
    )


def _outlines(corners: Array) -> str:
    steps = np.concatenate([corners[:, :1], np.diff(corners, axis=1)], axis=1)
    return ("M{} {}l{} {} {} {} {} {}z" * len(steps)).format(*steps.ravel().tolist())


def _label_places(spots: Array, size_wh: tuple[int, int]) -> list[tuple[float, float] | None]:
    places: list[tuple[float, float] | None] = [None] * len(spots)
    spots = spots[:_MOST_LABELS]
    # As complex numbers, so that a distance is one `abs`.
    taken = spots @ [1, 1j]
    for index, spot in enumerate(spots):
        options = spot + _LABEL_PLACES
        inside = ((options > 10) & (options < np.array(size_wh) - 10)).all(axis=1)
        options = options[inside] @ [1, 1j]
        free = options[np.abs(options[:, None] - taken).min(axis=1) >= _LABEL_GAP]
        if len(free):
            taken = np.append(taken, free[0])
            places[index] = round(float(free[0].real), 1), round(float(free[0].imag), 1)
    return places


def _round_length(most_m: float) -> float:
    decade = 10.0 ** math.floor(math.log10(most_m))
    return max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most_m)
