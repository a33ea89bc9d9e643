"""What the camera saw of the plant, and no frame inspected.

Each frame's missed polygons are laid on the ground. What any frame outlined is then rubbed out.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.geodesy import LocalPlane
from pvscout.common.quadrilaterals import areas, as_points, as_xy, sample_of
from pvscout.store.exports import frame_lines
from pvscout.store.inspection import Inspection
from pvscout.store.placement import PlacedModules, frame_to_ground, warped
from pvscout.store.source_frames import frame_heads, in_own_pixels
from pvscout.survey.findings.words import counted

_CELL_M = 0.125
_TILE_CELLS, _MARGIN_CELLS = 512, 40
_TILE_M = _TILE_CELLS * _CELL_M
# How far a missed polygon may lie from its true place. Raising either hides more real gaps.
_FITTED_ERROR_M, _TAGGED_ERROR_M = 0.25, 3.0
# Under the width of any module. What is narrower is a seam between outlines.
_LEAST_WIDTH_M = 0.5
_LONGEST_POLYGON_M = 500.0
_MOST_NAMED = 3
_BATCH = 5000  # modules


@dataclass(frozen=True)
class Coverage:
    areas_lonlat: list[Any] = field(default_factory=list)
    """Polygons of module surface that was seen and not inspected, each a ring and its holes."""
    area_m2: float = 0.0
    about_modules: int | None = None
    """That area in modules of this plant's size."""
    unplaced_frames: int = 0
    """Frames with missed modules that cannot be laid on the ground, to see if others cover them."""
    unplaced_sources: list[str] = field(default_factory=list)
    """The first few of them."""
    unplaced_share: float | None = None
    """The mean `outlined_share` of those frames."""
    plan_gaps: str | None = None
    """What the site plan holds and the flight lacks, in words. It is among `areas_lonlat`."""
    plan_gap_count: int = 0

    def sentences(self) -> list[str]:
        """Empty if nothing is known to have been missed."""
        sentences = [self.plan_gaps] if self.plan_gaps else []
        if self.area_m2:
            places = counted(len(self.areas_lonlat) - self.plan_gap_count, "place")
            about = (
                f" (about {counted(self.about_modules, 'module')})" if self.about_modules else ""
            )
            sentences.append(
                f"{self.area_m2:,.0f} m² of module surface{about}, in "
                f"{places}, was seen, but no frame outlined it."
            )
        if self.unplaced_frames:
            share = "Some" if self.unplaced_share is None else f"{1 - self.unplaced_share:.0%}"
            more = " and others" if self.unplaced_frames > len(self.unplaced_sources) else ""
            sentences.append(
                f"{share} of the module surface got no outline in "
                f"{counted(self.unplaced_frames, 'frame')} with no place on the map "
                f"({', '.join(self.unplaced_sources)}{more})."
            )
        return [*sentences, "Faults there would not be on the list."] if sentences else []


def coverage_of(inspection: Inspection) -> Coverage:
    seen, plan = _seen_and_missed(inspection), inspection.metadata.get("site_plan")
    if not plan or not plan["gaps"]:
        return seen
    from pvscout.survey.site.coverage import gaps_sentence

    areas_lonlat = [*seen.areas_lonlat, *([gap["outline"][:-1]] for gap in plan["gaps"])]
    return replace(
        seen,
        areas_lonlat=areas_lonlat,
        plan_gaps=gaps_sentence(plan),
        plan_gap_count=len(plan["gaps"]),
    )


def _seen_and_missed(inspection: Inspection) -> Coverage:
    """A finished inspection keeps the answer, since summary, report and dashboard all ask."""
    stamp = [inspection.finished, inspection.frame_count(), inspection.module_count()]
    kept = inspection.cached("coverage")
    if kept and kept["stamp"] == stamp:
        return Coverage(**kept["coverage"])
    coverage = _measure(inspection)
    if inspection.finished:
        inspection.cache("coverage", {"stamp": stamp, "coverage": vars(coverage)})
    return coverage


def _measure(inspection: Inspection) -> Coverage:
    if all(head.get("outlined_share") in (None, 1) for head in frame_heads(inspection)):
        return Coverage()
    modules = PlacedModules(inspection)
    plane = LocalPlane(*modules.corners_lonlat[0, 0, ::-1]) if modules else None
    ground_xy = modules.corners_lonlat  # turned into metres in place, to save memory
    ground = as_points(ground_xy)
    for start in range(0, len(ground), _BATCH):
        assert plane is not None
        ground[start : start + _BATCH] = plane.points(ground_xy[start : start + _BATCH])
    missed: dict[float, list[Array]] = {_FITTED_ERROR_M: [], _TAGGED_ERROR_M: []}
    unplaced: list[tuple[str, float | None]] = []
    for line in (
        in_own_pixels(json.loads(text))
        for text in frame_lines(inspection)
        if b'"missed":[{' in text
    ):
        warp = frame_to_ground(*modules.pairs(line, ground), line["width"] * line["height"])
        is_placed = True
        for area in line["missed"]:
            error_m, polygon = _FITTED_ERROR_M, None
            if warp is not None:
                polygon = warped(warp, np.array(area["polygon"]))
            if polygon is None and (lonlat := area.get("polygon_lonlat")):
                plane = plane or LocalPlane(*lonlat[0][::-1])
                error_m, polygon = _TAGGED_ERROR_M, as_xy(plane.points(np.array(lonlat)))
            if polygon is None or not np.ptp(polygon, axis=0).max() < _LONGEST_POLYGON_M:
                is_placed = False
            else:
                missed[error_m].append(polygon)
        # Without a map no other frame can make up for it, so only the frames that warned count.
        if not is_placed and "modules_missed" in line["warnings"]:
            unplaced.append((line["source"], line["outlined_share"]))

    polygons, area_m2 = _left_over(missed, ground_xy)
    module_m2 = float(np.median(abs(areas(sample_of(ground_xy))))) if len(ground) else 0
    shares = [share for _, share in unplaced if share is not None]
    return Coverage(
        [[plane.lonlat(as_points(r)).tolist() for r in rings] for rings in polygons if plane],
        round(area_m2, 1),
        max(round(area_m2 / module_m2), 1) if module_m2 and polygons else None,
        len(unplaced),
        list(dict.fromkeys(source for source, _ in unplaced))[:_MOST_NAMED],
        float(np.mean(shares)) if shares else None,
    )


def _left_over(
    missed: dict[float, list[Array]], outlined_xy: Array
) -> tuple[list[list[Array]], float]:
    """The missed polygons less the outlined modules, and their area. One tile at a time."""
    margin_m = _MARGIN_CELLS * _CELL_M
    tiles: dict[tuple[int, ...], dict[float, list[Array]]] = defaultdict(lambda: defaultdict(list))
    for error_m, polygons in missed.items():
        for polygon in polygons:
            low = (polygon.min(axis=0) - margin_m) // _TILE_M
            high = (polygon.max(axis=0) + margin_m) // _TILE_M
            for tile in product(*map(range, low.astype(int), high.astype(int) + 1)):
                tiles[tile][error_m].append(polygon)
    found: list[list[Array]] = []
    cells = 0
    for tile, by_error in sorted(tiles.items()):
        corner_m = np.array(tile) * _TILE_M - margin_m
        middle_m = corner_m + _TILE_M / 2 + margin_m
        reach_m = _TILE_M / 2 + 2 * margin_m
        near = np.flatnonzero(abs(outlined_xy[:, 0, 0] - middle_m[0]) < reach_m)
        near = near[abs(outlined_xy[near, 0, 1] - middle_m[1]) < reach_m]
        outlined = _drawn(list(outlined_xy[near]), corner_m)
        left = np.zeros_like(outlined)
        for error_m, polygons in by_error.items():
            excused: Array = cv2.dilate(outlined, _square(2 * error_m))
            left |= _drawn(polygons, corner_m) & ~excused
        left = cv2.morphologyEx(left, cv2.MORPH_OPEN, _square(_LEAST_WIDTH_M))
        # Give back the rim that the modules around a gap have excused.
        left = cv2.dilate(left, _square(2 * _FITTED_ERROR_M)) & ~outlined
        left &= _drawn([each for polygons in by_error.values() for each in polygons], corner_m)
        core = np.ascontiguousarray(
            left[_MARGIN_CELLS:-_MARGIN_CELLS, _MARGIN_CELLS:-_MARGIN_CELLS]
        )
        cells += cv2.countNonZero(core)
        contours, family = cv2.findContours(core, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        rings: dict[int, list[Array]] = defaultdict(list)
        for index, contour in enumerate(contours):
            if len(ring := cv2.approxPolyDP(contour, 1, closed=True)[:, 0]) >= 3:
                parent = family[0, index, 3]
                rings[index if parent < 0 else parent].append(ring * _CELL_M + corner_m + margin_m)
        found += rings.values()
    return found, cells * _CELL_M**2


def _drawn(polygons_m: list[Array], corner_m: Array) -> Array:
    mask = np.zeros((_TILE_CELLS + 2 * _MARGIN_CELLS,) * 2, np.uint8)
    for polygon in polygons_m:  # one call for all would leave their overlaps empty
        cv2.fillPoly(mask, [np.rint((polygon - corner_m) / _CELL_M).astype(np.int32)], (255,))
    return mask


def _square(side_m: float) -> Array:
    return np.ones((round(side_m / _CELL_M) | 1,) * 2, np.uint8)
