"""Where each frame lies on the ground, from the modules that it shares with the survey's map."""

from array import array
from itertools import chain, compress
from typing import Any

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import as_corners, as_xy, centres, module_size
from pvscout.store.inspection import Inspection
from pvscout.store.source_frames import Line

# A corner further than this from its place, in module widths, belongs to a misnamed module.
_OUTLIER_WIDTHS = 0.3
# Modules on less of the area than this tell no perspective, and a fit of one would run wild.
_PERSPECTIVE_SHARE = 0.15
_MOST_TRIALS = 200  # enough where 40% of the corners fit
_TURNS = (np.arange(4) + np.arange(4)[:, None]) % 4


class PlacedModules:
    """The modules that have a position, as arrays."""

    def __init__(self, inspection: Inspection) -> None:
        degrees, ids, tables = array("d"), bytearray(), array("i")
        numbers: dict[str, int] = {}
        for module in inspection.each_module():
            if module.corners_lonlat and len(module.corners_lonlat) == 4:
                ids += _key(module.id)
                tables.append(numbers.setdefault(module.table or "", len(numbers)))
                degrees.extend(chain.from_iterable(module.corners_lonlat))
        self.corners_lonlat = np.asarray(degrees).reshape(-1, 4, 2)
        self._tables, self._table_names = np.asarray(tables), np.array(list(numbers))
        # A dictionary of the ids would take more memory than all the rest.
        keys = np.frombuffer(ids, np.int64)
        self._order = keys.argsort()
        self._keys = keys[self._order]

    def __len__(self) -> int:
        return len(self.corners_lonlat)

    def tables(self, line: Line) -> Array:
        """The table of each of `pairs`; empty text for none."""
        names: Array = self._table_names[self._tables[self._known(line)[1]]]
        return names

    def _known(self, line: Line) -> tuple[list[Any], Array]:
        """The frame's modules that have a position, and their indices."""
        if not len(self):
            return [], np.zeros(0, int)
        keys = np.frombuffer(b"".join(_key(view["id"]) for view in line["modules"]), np.int64)
        places = np.minimum(self._keys.searchsorted(keys), len(self) - 1)
        is_known = self._keys[places] == keys
        return list(compress(line["modules"], is_known)), self._order[places[is_known]]

    def pairs(self, line: Line, ground: Array) -> tuple[Array, Array]:
        """The corners of the frame's modules, in its pixels and in `ground`, as (n, 4) points.

        `ground` is `corners_lonlat` in any plane whose axes turn as a picture's do.
        """
        views, indices = self._known(line)
        seen, placed = as_corners([view["corners"] for view in views]), ground[indices]
        if len(views) < 2:  # one module alone looks the same upside down
            return seen[:0], placed[:0]
        # Which corner comes first changes with the heading; the centres tell the turn.
        here, there = centres(seen), centres(placed)
        turn = np.vdot(here - here.mean(), there - there.mean())
        agreement = ((placed - there[:, None])[:, _TURNS].conj() * turn) * (seen - here[:, None])[
            :, None
        ]
        best = _TURNS[agreement.real.sum(axis=2).argmax(axis=1)]
        return seen, np.take_along_axis(placed, best, axis=1)


def _key(module_id: str | None) -> bytes:
    return hash(module_id).to_bytes(8, "little", signed=True)


def frame_to_ground(seen: Array, placed: Array, area_px: float) -> Array | None:
    """The 3x3 homography that `PlacedModules.pairs` agree on; None if they tell none.

    `area_px` is the part of the frame that it has to hold for.
    """
    if not len(seen):
        return None
    origin = placed.mean()  # OpenCV fits in single precision
    from_xy, to_xy = (as_xy(each.ravel()).astype(np.float32) for each in (seen, placed - origin))
    limit = _OUTLIER_WIDTHS * module_size(placed - origin)[0]
    warp: Array | None = None
    if cv2.contourArea(cv2.convexHull(from_xy)) >= _PERSPECTIVE_SHARE * area_px:
        warp, _ = cv2.findHomography(from_xy, to_xy, cv2.RANSAC, limit, maxIters=_MOST_TRIALS)
    if warp is None:
        affine, _ = cv2.estimateAffine2D(from_xy, to_xy, ransacReprojThreshold=limit)
        if affine is None:
            return None
        warp = np.vstack([affine, (0, 0, 1)])
    if not np.isfinite(warp).all() or abs(np.linalg.det(warp)) < 1e-12:
        return None
    warp = warp * np.sign(warp[2] @ (*from_xy.mean(axis=0), 1))
    shifted: Array = np.array([[1, 0, origin.real], [0, 1, origin.imag], [0, 0, 1]]) @ warp
    return shifted


def warped(warp: Array, points_xy: Array) -> Array | None:
    """(n, 2) through a homography; None if any lies beyond its horizon."""
    moved = np.column_stack([points_xy, np.ones(len(points_xy))]) @ warp.T
    return moved[:, :2] / moved[:, 2:] if (moved[:, 2] > 1e-9).all() else None
