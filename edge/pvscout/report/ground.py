"""The plant on a plane that touches the Earth there: metres east (x) and south (y)."""

import sys
from array import array
from collections.abc import Iterable, Sequence
from itertools import chain, islice

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.geodesy import LocalPlane
from pvscout.common.quadrilaterals import as_points, as_xy
from pvscout.report.contents import Contents
from pvscout.survey.findings import words
from pvscout.survey.findings.finding import Finding
from pvscout.survey.update import ModuleRecord

_DRAWN_SHARE = 0.92
"""Of a module's size, which leaves a gap to its neighbours."""
_OUTLINE = "M%d %dl%d %d %d %d %d %dz"
_BATCH = 1000


class Ground:
    """Paths are SVG's, in centimetres. `findings` are counted from 1 in their order.

    That count is `number` here. What a map prints is the finding's own, in `label_of`.
    """

    def __init__(self, contents: Contents, findings: Sequence[Finding]) -> None:
        number_of = {finding.id: number for number, finding in enumerate(findings, 1)}
        placed_modules = (m for m in contents.modules or () if len(m.corners_lonlat or ()) == 4)
        batches = iter(lambda: list(islice(placed_modules, _BATCH)), [])
        first = next(batches, [])
        placed = [
            (n, f) for n, f in enumerate(findings, 1) if f.lat is not None and f.lon is not None
        ]
        corner = _corners_lonlat(first[:1])[:, 0]
        spots = np.array([(f.lon, f.lat) for _, f in placed], float).reshape(-1, 2)
        tracks = [np.array(track, float)[:, ::-1] for track in contents.tracks if track]
        missed = [np.array(ring) for rings in contents.coverage.areas_lonlat for ring in rings]
        # The way to the plant and back would only shrink it, so a track counts without modules.
        extent = np.concatenate([corner, spots, *missed, *([] if first else tracks)])
        self._plane = LocalPlane(*extent[0, ::-1].tolist()) if len(extent) else LocalPlane(0, 0)

        self.extent_m = self._metres(extent)
        """(n, 2): the outermost of what a map of the whole plant must hold."""
        self.spots_m = self._metres(spots)
        """(n, 2), one for each of `numbers`."""
        self.numbers = [number for number, _ in placed]
        self.severities = np.array([0, *(finding.severity for finding in findings)])
        """By number."""
        self.label_of = {f.id: words.number(f) or f"({n})" for n, f in enumerate(findings, 1)}
        """By id. A finding from a foreign sender has no number, and gets its count in brackets."""
        self.labels = ["", *self.label_of.values()]
        """By number."""
        self.track_path = "".join(map(self._polyline, tracks))
        self.missed_path = "".join(self._polyline(ring) + "z" for ring in missed)
        self.mosaic = contents.mosaic

        centres, steps, numbers, tables = bytearray(), bytearray(), array("i"), []
        for batch in chain([first] if first else [], batches):
            corners_m = self._metres(_corners_lonlat(batch))
            centres_m = corners_m.mean(axis=1)
            drawn_m = corners_m * _DRAWN_SHARE + (1 - _DRAWN_SHARE) * centres_m[:, None]
            centres += centres_m.tobytes()
            steps += np.diff(_centimetres(drawn_m), axis=1, prepend=0).astype(np.int32).tobytes()
            numbers.extend(number_of.get(module.finding_id or "", 0) for module in batch)
            tables += [sys.intern(module.table or "") for module in batch]
            bounds_m = corners_m.min(axis=(0, 1)), corners_m.max(axis=(0, 1))
            self.extent_m = np.vstack([self.extent_m, *bounds_m])
        self.centres_m = np.frombuffer(centres).reshape(-1, 2)
        self._steps_cm = np.frombuffer(steps, np.int32).reshape(-1, 4, 2)
        self.module_numbers = np.asarray(numbers)
        """Of each module's finding; 0 for none."""
        self.tables = np.array(tables, object)
        self._west_to_east = np.argsort(self.centres_m[:, 0]).astype(np.int32)
        self._sorted_x_m = self.centres_m[self._west_to_east, 0]

    def modules_within(self, low_m: Array, high_m: Array) -> Array:
        """The indices of the modules whose centres lie in this box."""
        first, last = np.searchsorted(self._sorted_x_m, (low_m[0], high_m[0]))
        strip = self._west_to_east[first:last]
        y_m = self.centres_m[strip, 1]
        within: Array = strip[(y_m >= low_m[1]) & (y_m <= high_m[1])]
        return within

    def path_of(self, modules: Array) -> str:
        batches = (modules[start : start + _BATCH] for start in range(0, len(modules), _BATCH))
        return "".join(
            _OUTLINE * len(batch) % tuple(self._steps_cm[batch].ravel().tolist())
            for batch in batches
        )

    def path_round(self, contours_m: Iterable[Array]) -> str:
        return "".join(_path_through(contour_m) + "z" for contour_m in contours_m)

    def lonlat(self, points_m: Array) -> Array:
        return self._plane.lonlat(as_points(points_m))

    def _polyline(self, lonlat: Array) -> str:
        return _path_through(self._metres(lonlat))

    def _metres(self, lonlat: Array) -> Array:
        return as_xy(self._plane.points(lonlat))


def _corners_lonlat(modules: list[ModuleRecord]) -> Array:
    return np.array([module.corners_lonlat for module in modules], float).reshape(-1, 4, 2)


def _path_through(points_m: Array) -> str:
    return "M" + " ".join(map(str, _centimetres(points_m).ravel().tolist()))


def _centimetres(metres: Array) -> Array:
    centimetres: Array = np.rint(metres * 100).astype(np.int64)
    return centimetres
