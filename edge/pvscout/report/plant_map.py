"""The maps of the report, north up and to scale.

The whole plant comes first. Where that is too small to count modules on, it is cut into lettered
parts. Each finding also gets a close map of its own, since GPS cannot single out a module.
"""

import math
from dataclasses import dataclass, field
from string import ascii_uppercase

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.report.ground import Ground

# Lengths are in CSS pixels on paper unless they say metres.
_WIDTH = 700
_LEAST_HEIGHT, _MOST_HEIGHT = 150, 600
_MARGIN = 42
_LEAST_SPAN_M = 25.0
_LEGIBLE_PER_M = 4.5
_PART_M = np.array([100.0, 85.0])
_MOST_PARTS = 12
_CLOSE_SIZE_WH = (196, 147)
_CLOSE_PER_M = 7.0
_MODULE_REACH_M = 2.0
_UNDERLAY_ZOOM, _PAPER_LEVEL = 2, 249
_MOST_DRAWN_MODULES = 40_000  # one by one; each takes 40 bytes of the report
_MOST_LABELS = 120
_LABEL_GAP = 19.0
_NAME_REACH_XY = np.array([18.0, 8.0])
_LABEL_PLACES = np.array(
    [
        radius * -1j * np.exp(1j * math.pi / 6 * hour)
        for radius in (19, 36, 54)
        for hour in (0, 1, -1, 6, 5, -5, 2, -2, 4, -4, 3, -3)
    ]
)


@dataclass(frozen=True)
class Pin:
    number: int
    severity: int
    xy: tuple[float, float]
    label_xy: tuple[float, float] | None
    """None where there is no room for the number."""
    label: str = ""


@dataclass
class Sheet:
    size_wh: tuple[int, int]
    per_m: float
    corner_m: Array
    """The ground at the top left."""
    letter: str = ""
    modules: dict[int, str] = field(default_factory=dict)
    """Paths, by the severity of their finding; 0 for none."""
    track: str = ""
    pins: list[Pin] = field(default_factory=list)
    tables: list[tuple[str, float, float]] = field(default_factory=list)
    """Each one's name and where it goes."""
    parts: list[tuple[str, list[float]]] = field(default_factory=list)
    """Each one's letter and its box: left, top, width, height."""
    missed: str = ""
    """The path round what was seen but not inspected."""
    underlay: bytes | None = None
    """The thermal mosaic, as a JPEG of the whole sheet."""

    @classmethod
    def around(cls, low_m: Array, high_m: Array) -> "Sheet":
        span_m = np.maximum(high_m - low_m, (_LEAST_SPAN_M, 1))
        per_m = float(((np.array([_WIDTH, _MOST_HEIGHT]) - 2 * _MARGIN) / span_m).min())
        size_wh = _WIDTH, max(_LEAST_HEIGHT, round(span_m[1] * per_m) + 2 * _MARGIN)
        return cls(size_wh, per_m, (low_m + high_m - np.array(size_wh) / per_m) / 2)

    @property
    def transform(self) -> str:
        """From the centimetres of the paths."""
        x_cm, y_cm = self.corner_m * -100
        return f"scale({self.per_m / 100:.9g}) translate({x_cm:.0f} {y_cm:.0f})"

    @property
    def bar_m(self) -> float:
        most_m = self.size_wh[0] / 5 / self.per_m
        decade = 10.0 ** math.floor(math.log10(most_m))
        return max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most_m)

    def place(self, points_m: Array) -> Array:
        xy: Array = ((points_m - self.corner_m) * self.per_m).round(1)
        return xy

    def modules_in_view(self, ground: Ground) -> Array:
        far_corner_m = self.corner_m + np.array(self.size_wh) / self.per_m
        return ground.modules_within(
            self.corner_m - _MODULE_REACH_M, far_corner_m + _MODULE_REACH_M
        )


def plant_sheets(ground: Ground) -> list[Sheet]:
    """The whole plant, then its parts if it needs any. Empty if nothing has a position."""
    if not len(ground.extent_m):
        return []
    low_m, high_m = ground.extent_m.min(axis=0), ground.extent_m.max(axis=0)
    whole = Sheet.around(low_m, high_m)
    parts = []
    if whole.per_m < _LEGIBLE_PER_M and len(ground.centres_m):
        span_m = high_m - low_m + 0.01
        part_m = span_m / np.ceil(span_m / _PART_M)
        cells = (ground.spots_m - low_m) // part_m
        in_reading_order = np.unique(cells[:, ::-1], axis=0)[:, ::-1]
        if len(in_reading_order) <= _MOST_PARTS:
            for letter, cell in zip(ascii_uppercase, in_reading_order, strict=False):
                corner_m = low_m + cell * part_m
                part = Sheet.around(corner_m, corner_m + part_m)
                part.letter = letter
                _fill(part, ground, np.flatnonzero((cells == cell).all(axis=1)), _MOST_LABELS)
                parts.append(part)
                box = [*whole.place(corner_m).tolist(), *(part_m * whole.per_m).round(1).tolist()]
                whole.parts.append((letter, box))
    _fill(whole, ground, np.arange(len(ground.spots_m)), 0 if parts else _MOST_LABELS)
    whole.track = ground.track_path
    return [whole, *parts]


def close_sheet(ground: Ground, number: int, spot_m: Array) -> Sheet | None:
    """The modules around one finding, with its own marked. None if none is known there."""
    sheet = Sheet(
        _CLOSE_SIZE_WH, _CLOSE_PER_M, spot_m - np.array(_CLOSE_SIZE_WH) / 2 / _CLOSE_PER_M
    )
    modules = sheet.modules_in_view(ground)
    if not len(modules):
        return None
    is_own = ground.module_numbers[modules] == number
    sheet.modules = {
        0: ground.path_of(modules[~is_own]),
        int(ground.severities[number]): ground.path_of(modules[is_own]),
    }
    return sheet


def _fill(sheet: Sheet, ground: Ground, spots: Array, most_labels: int) -> None:
    sheet.missed, sheet.underlay = ground.missed_path, _underlay(sheet, ground)
    modules = sheet.modules_in_view(ground)
    severities = ground.severities[ground.module_numbers[modules]]
    for level in np.unique(severities).tolist():
        alike = modules[severities == level]
        if len(alike) > _MOST_DRAWN_MODULES:
            sheet.modules[level] = ground.path_round(_surfaces_m(sheet, ground, alike))
        else:
            sheet.modules[level] = ground.path_of(alike)
    if sheet.per_m >= _LEGIBLE_PER_M:
        sheet.tables = _table_labels(sheet, ground, modules)
    xy = sheet.place(ground.spots_m[spots])
    labels = _label_places(sheet, xy[:most_labels])
    for index, (spot, (x, y)) in enumerate(zip(spots.tolist(), xy.tolist(), strict=True)):
        number = ground.numbers[spot]
        severity, label = int(ground.severities[number]), ground.labels[number]
        sheet.pins.append(Pin(number, severity, (x, y), labels.get(index), label))


def _surfaces_m(sheet: Sheet, ground: Ground, modules: Array) -> list[Array]:
    """The outlines of the ground that modules cover, where each is too small to be seen."""
    per_m = sheet.per_m * _UNDERLAY_ZOOM
    mask = np.zeros(np.array(sheet.size_wh[::-1]) * _UNDERLAY_ZOOM, np.uint8)
    for some in np.array_split(modules, len(modules) // _MOST_DRAWN_MODULES + 1):
        x, y = ((ground.centres_m[some] - sheet.corner_m) * per_m).astype(np.int32).T
        mask[y.clip(0, mask.shape[0] - 1), x.clip(0, mask.shape[1] - 1)] = 1
    side = max(round(_MODULE_REACH_M * per_m), 2)
    covered = cv2.dilate(mask, np.ones((side, side), np.uint8))
    contours = cv2.findContours(covered, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return [contour[:, 0] / per_m + sheet.corner_m for contour in contours if len(contour) > 2]


def _underlay(sheet: Sheet, ground: Ground) -> bytes | None:
    if ground.mosaic is None:
        return None
    corners_m = sheet.corner_m + np.array([(0, 0), (1, 0), (0, 1)]) * sheet.size_wh / sheet.per_m
    size_wh = sheet.size_wh[0] * _UNDERLAY_ZOOM, sheet.size_wh[1] * _UNDERLAY_ZOOM
    if (levels := ground.mosaic.view(ground.lonlat(corners_m), size_wh)) is None:
        return None
    levels[levels == 0] = _PAPER_LEVEL
    return cv2.imencode(".jpg", levels, [cv2.IMWRITE_JPEG_QUALITY, 65])[1].tobytes()


def _table_labels(sheet: Sheet, ground: Ground, modules: Array) -> list[tuple[str, float, float]]:
    """Each name on the middle of what is in view of its table, or beside the faults there."""
    xy, names = sheet.place(ground.centres_m[modules]), ground.tables[modules]
    inside = ((xy > 16) & (xy < np.array(sheet.size_wh) - 16)).all(axis=1)
    faulty_xy = xy[ground.module_numbers[modules] > 0]
    labels = []
    for name in sorted(set(names[inside].tolist()) - {""}):
        own_xy = xy[inside & (names == name)]
        middle_xy = own_xy.mean(axis=0)
        nearest_first = np.argsort(np.linalg.norm(own_xy - middle_xy, axis=1))
        options_xy = np.vstack([middle_xy, own_xy[nearest_first]])
        hidden = np.asarray((abs(options_xy[:, None] - faulty_xy) < _NAME_REACH_XY).all(axis=2))
        x, y = options_xy[hidden.any(axis=1).argmin()].round(1).tolist()
        labels.append((name, x, y))
    return labels


def _label_places(sheet: Sheet, spots_xy: Array) -> dict[int, tuple[float, float]]:
    """For each spot in turn, the nearest place that hides no spot, name or number."""
    # As complex numbers, so that a distance is one `abs`.
    spots = spots_xy[:, 0] + 1j * spots_xy[:, 1]
    taken = np.append(spots, [complex(x, y) for _, x, y in sheet.tables])
    width, height = sheet.size_wh
    places = {}
    for index, spot in enumerate(spots):
        options = spot + _LABEL_PLACES
        is_free = np.abs(options[:, None] - taken).min(axis=1) >= _LABEL_GAP - 0.01
        is_free &= abs(options.real - width / 2) < width / 2 - 10
        is_free &= abs(options.imag - height / 2) < height / 2 - 10
        if is_free.any():
            place = complex(options[is_free.argmax()])
            taken = np.append(taken, place)
            places[index] = round(place.real, 1), round(place.imag, 1)
    return places
