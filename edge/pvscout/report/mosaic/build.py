"""Lays the frames on the ground where the survey put their modules.

Each pixel comes from the one frame that saw it nearest to its own middle. Nothing is blended, so
every temperature is one that the camera measured, and a table cannot show twice as a ghost.

Tables stand tilted above the ground, so no one warp fits a whole frame. Each table is laid on its
own outlines by a warp of its own, over the ground, which the frame's mean warp gives.
"""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.errors import PvscoutError
from pvscout.common.quadrilaterals import as_points, as_xy, centres, module_size
from pvscout.report.mosaic import FILE_NAME
from pvscout.report.mosaic.geotiff import Grid, Header, Mosaic, write_geotiff
from pvscout.report.mosaic.tiles import TILE_PX, Tiles
from pvscout.store.exports import frame_lines
from pvscout.store.folder import replacing
from pvscout.store.inspection import Inspection
from pvscout.store.placement import PlacedModules, frame_to_ground, warped
from pvscout.store.source_frames import SourceFrames, in_own_pixels
from pvscout.survey.findings.words import counted

# Of its own width, that a frame must have moved on. Raising it reads fewer frames of a video.
_LEAST_STEP_SHARE = 0.04
# A frame is trusted this many module lengths beyond its outermost outlined module.
_REACH_LENGTHS = 6
# In module widths: the strip round a table that moves with it, and holds its frame and its shadow.
_RIM_WIDTHS = 0.5
# Beyond these the pixels are made coarser: drawn ones, and all between the outermost frames.
_MOST_DRAWN_PX, _MOST_SPANNED_PX = 1e9, 2e10
_RANK_STEP = 85  # a third of a byte each for ground, rim and modules
_BLACK_WHITE_PERCENTILES = (0.5, 99.95)


@dataclass(frozen=True)
class _Part:
    """Of a frame: the ground, or one table."""

    to_ground: Array
    """From the frame's pixels to those of the plain `Grid`, which are metres."""
    box_m: Array
    """(2, 2): the corners of what it draws."""
    hull_xy: Array | None = None
    """Round a table's outlined modules, in the frame."""


@dataclass(frozen=True)
class _Placed:
    ground: _Part
    tables: list[_Part]
    pixel_m: float
    rim_px: int
    module_centres_xy: Array


def stored_mosaic(inspection: Inspection) -> Mosaic | None:
    """None if there is none, if it is damaged, or if frames have been added since."""
    try:
        mosaic = Mosaic(path) if (path := inspection.own_file(FILE_NAME)) else None
    except PvscoutError:
        return None
    return mosaic if mosaic and mosaic.header.made_from == _state_of(inspection) else None


def write_mosaic(inspection: Inspection, recordings: Sequence[Path] = ()) -> Mosaic:
    """Raises PvscoutError with the reason why there can be none."""
    state, modules = _state_of(inspection), PlacedModules(inspection)
    if not modules:
        raise PvscoutError("no module has a position")
    frames = SourceFrames(inspection, recordings)
    if not frames.paths:
        raise PvscoutError("a live inspection keeps no frames; give recordings with --recordings")
    plain = Grid.at(*modules.corners_lonlat[0, 0].tolist())
    placed, unplaced = _place_frames(inspection, modules, plain)
    if not placed:
        raise PvscoutError("no frame shows two modules that have a position")
    grid, size_wh, coarsened = _grid_for(list(placed.values()), plain)
    in_degrees = bool(inspection.metadata.get("radiometric"))
    scale = np.diag([1 / grid.pixel_m, 1 / grid.pixel_m, 1])
    scale[:2, 2] = (
        (0.5 - grid.west_m) / grid.pixel_m - 0.5,
        (0.5 + grid.north_m) / grid.pixel_m - 0.5,
    )

    with closing(Tiles(size_wh, inspection.folder)) as tiles:
        waiting, without_degrees = dict(placed), 0
        for number, frame in frames.read(placed.keys()):
            place = waiting.pop(number)
            if in_degrees and not frame.radiometric:
                without_degrees += 1
                continue
            values = frame.pixels.astype(np.float32)
            if not in_degrees:  # such cameras change their offset from frame to frame
                x, y = place.module_centres_xy.clip(0, np.array(frame.size_wh) - 1).T
                values -= np.median(values[y, x])
            for part, quality in _layers(frame, place):
                box_px = part.box_m * np.diag(scale)[:2] + scale[:2, 2]
                _draw(tiles, values, quality, scale @ part.to_ground, box_px)
        where = ", ".join(map(str, frames.paths))
        if not (limits := _black_and_white(tiles)):
            raise PvscoutError(
                f"the recordings are no longer in {where}; say where they are with --recordings"
            )
        left_out = {
            "for want of two outlined modules with a position": unplaced,
            "because the recordings no longer hold them": len(waiting),
            "for want of temperatures": without_degrees,
        }
        remarks = [f"It lacks {counted(n, 'frame')}, {why}." for why, n in left_out.items() if n]
        if coarsened:
            remarks.append(f"Its pixels are {grid.pixel_m:.2f} m, coarser than the camera's.")
        path = inspection.claim_file(FILE_NAME)
        with replacing(path) as file:
            write_geotiff(file, tiles, Header(grid, in_degrees, *limits, state, remarks))
    return Mosaic(path)


def _state_of(inspection: Inspection) -> list[Any]:
    return [inspection.id, inspection.frame_count(), inspection.finished]


def _place_frames(
    inspection: Inspection, modules: PlacedModules, plain: Grid
) -> tuple[dict[int, _Placed], int]:
    """The frames to draw, by number, and the count of those that have no place."""
    ground = as_points(plain.pixels(modules.corners_lonlat))
    placed, unplaced, last_middle = {}, 0, complex(math.inf)
    for number, text in enumerate(frame_lines(inspection), 1):
        line = in_own_pixels(json.loads(text))
        size_wh = line["width"], line["height"]
        seen, on_ground = modules.pairs(line, ground)
        if (warp := frame_to_ground(seen, on_ground, math.prod(size_wh))) is None:
            unplaced += 1
            continue
        width_m, length_m = module_size(on_ground - on_ground[0, 0])
        pixel_m, xy = width_m / module_size(seen)[0], as_xy(on_ground.ravel())
        box = np.array([xy.min(axis=0), xy.max(axis=0)])
        box += np.array([[-1], [1]]) * _REACH_LENGTHS * length_m
        if (rim := warped(warp, np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * size_wh)) is not None:
            box = np.array([rim.min(axis=0), rim.max(axis=0)]).clip(*box)
            middle = complex(*rim.mean(axis=0))
            if abs(middle - last_middle) < _LEAST_STEP_SHARE * size_wh[0] * pixel_m:
                continue
            last_middle = middle
        names, rim_m = modules.tables(line), _RIM_WIDTHS * width_m
        parts = (_table(seen[names == n], on_ground[names == n], rim_m) for n in set(names) - {""})
        placed[number] = _Placed(
            _Part(warp, box),
            sorted(filter(None, parts), key=lambda part: part.box_m.tolist()),
            pixel_m,
            max(round(rim_m / pixel_m), 1),
            as_xy(centres(seen)).astype(np.int16),
        )
    return placed, unplaced


def _table(seen: Array, on_ground: Array, rim_m: float) -> _Part | None:
    hull_xy = cv2.convexHull(np.rint(as_xy(seen.ravel())).astype(np.int32))
    if (warp := frame_to_ground(seen, on_ground, cv2.contourArea(hull_xy))) is None:
        return None
    xy = as_xy(on_ground.ravel())
    return _Part(warp, np.array([xy.min(axis=0) - rim_m, xy.max(axis=0) + rim_m]), hull_xy)


def _grid_for(placed: list[_Placed], plain: Grid) -> tuple[Grid, tuple[int, int], bool]:
    """Also its size, and whether its pixels had to be made coarser."""
    boxes_m = np.array([each.ground.box_m for each in placed])
    low_m, high_m = boxes_m[:, 0].min(axis=0), boxes_m[:, 1].max(axis=0)
    spanned_m2 = float(np.prod(high_m - low_m))
    drawn_m2 = min(spanned_m2, float((boxes_m[:, 1] - boxes_m[:, 0]).prod(axis=1).sum()))
    own_m = float(np.median([each.pixel_m for each in placed]))
    least_m = math.sqrt(max(drawn_m2 / _MOST_DRAWN_PX, spanned_m2 / _MOST_SPANNED_PX))
    pixel_m = float(f"{max(own_m, least_m):.2g}")
    west_m, south_m = np.floor(low_m).tolist()
    width, height = np.ceil((high_m + 0.5 - (west_m, south_m)) / pixel_m).astype(int).tolist()
    grid = replace(plain, west_m=west_m, north_m=-south_m, pixel_m=pixel_m)
    return grid, (width, height), least_m > own_m


def _layers(frame: Frame, place: _Placed) -> Iterator[tuple[_Part, Array]]:
    """Each part with the quality of its pixels: modules rank over ground, and 0 is not drawn."""
    nearness = _nearness_to_middle(frame.size_wh)
    if frame.overlay is not None:
        nearness = np.where(frame.overlay, np.uint8(0), nearness)
    ground, usable = nearness.copy(), nearness > 0
    for table in place.tables:
        assert table.hull_xy is not None
        rank = np.zeros_like(nearness)
        cv2.polylines(rank, [table.hull_xy], True, (_RANK_STEP,), 2 * place.rim_px)
        cv2.fillConvexPoly(rank, table.hull_xy, (2 * _RANK_STEP,))
        ground[(rank == _RANK_STEP) & (ground > 0)] = 1  # it may hold a sliver of the table
        ground[rank == 2 * _RANK_STEP] = 0
        yield table, (nearness + rank) * (usable & (rank > 0))
    yield place.ground, ground


@lru_cache(maxsize=2)
def _nearness_to_middle(size_wh: tuple[int, int]) -> Array:
    """From 1 in the corners to `_RANK_STEP`. 0 on the edge, where interpolation has no data."""
    x, y = (np.arange(side, dtype=np.float32) - (side - 1) / 2 for side in size_wh)
    distance = np.hypot(x, y[:, None])
    nearness: Array = np.zeros(size_wh[::-1], np.uint8)
    nearness[1:-1, 1:-1] = (_RANK_STEP - (_RANK_STEP - 1) * distance / distance.max())[1:-1, 1:-1]
    return nearness


def _draw(tiles: Tiles, values: Array, quality: Array, to_mosaic: Array, box_px: Array) -> None:
    low, high = box_px.clip(0, np.array(tiles.size_wh) - 1).astype(int)
    for key in product(*map(range, low // TILE_PX, high // TILE_PX + 1)):
        corner = np.array(key) * TILE_PX
        (left, top), (right, bottom) = (
            np.maximum(low - corner, 0),
            np.minimum(high - corner + 1, TILE_PX),
        )
        shift = np.array([[1, 0, -corner[0] - left], [0, 1, -corner[1] - top], [0, 0, 1]])
        warp, size = shift @ to_mosaic, (int(right - left), int(bottom - top))
        offered = cv2.warpPerspective(quality, warp, size, flags=cv2.INTER_NEAREST)
        if not offered.any():
            continue
        tile = tiles.tile((key[0], key[1]))[top:bottom, left:right]
        if (better := offered > tile["quality"]).any():
            np.copyto(tile["quality"], offered, where=better)
            np.copyto(tile["value"], cv2.warpPerspective(values, warp, size), where=better)


def _black_and_white(tiles: Tiles) -> tuple[float, float] | None:
    """From about a million pixels. None for an empty picture."""
    keys = tiles.keys()
    step = max(1, round(math.sqrt(len(keys) * TILE_PX**2 / 1e6)))
    samples = [tiles.tile(key)["value"][::step, ::step].flatten() for key in keys]
    values = np.concatenate([*samples, np.empty(0, np.float32)])
    if not len(values := values[np.isfinite(values)]):
        return None
    black, white = np.percentile(values, _BLACK_WHITE_PERCENTILES).tolist()
    return black, max(white, black + 1)
