"""Modules, suspects and key frames that are out of sight, kept on disk so that memory stays flat.

The database is SQLite's private temporary one, which vanishes with the process. Its changes can
be taken and repeated, which is how the atlas outlasts a restart.
"""

import math
import sqlite3
import weakref
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres
from pvscout.survey.tracking.registration import Texture

_STRIP_M = 16  # modules are indexed in north-south strips of this width
_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA cache_size = -500;
CREATE TABLE modules (
    number INTEGER PRIMARY KEY, chart, corners, views, weight, error_m, keyframe, sides_seen,
    strip, x, y);
CREATE INDEX places ON modules (chart, strip, y);
CREATE TABLE gps_offsets (chart, x, y, dx, dy);
CREATE TABLE aliases (number INTEGER PRIMARY KEY, kept);
CREATE TABLE keyframes (
    id INTEGER PRIMARY KEY, x, y, width, height, to_chart, corners, numbers, texture, chart);
CREATE TABLE suspects (key INTEGER PRIMARY KEY, packed);
CREATE TABLE row_steps (packed);
CREATE TABLE glimpses (number, packed);
CREATE INDEX glimpsed ON glimpses (number);
"""
_CHANGES = {
    "put": "INSERT OR REPLACE INTO modules VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    "remove": "DELETE FROM modules WHERE number = ?",
    "gps_offset": "INSERT INTO gps_offsets VALUES (?, ?, ?, ?, ?)",
    "alias": "INSERT OR REPLACE INTO aliases VALUES (?, ?)",
    "keyframe": "INSERT INTO keyframes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    "suspects": "INSERT OR REPLACE INTO suspects VALUES (?, ?)",
    "no_suspects": "DELETE FROM suspects WHERE key = ?",
    "row_steps": "INSERT INTO row_steps VALUES (?)",
    "glimpse": "INSERT INTO glimpses VALUES (?, ?)",
    "glimpse_alias": "UPDATE glimpses SET number = ? WHERE number = ?",
}
_TRACK = "SELECT number, chart, corners, views, weight, error_m, keyframe, sides_seen FROM modules"


@dataclass(eq=False, slots=True)
class Track:
    """One physical module."""

    number: int
    chart: int
    corners: Array
    """(4,) on the chart."""
    views: int = 0
    weight: float = 0.0
    """Its views, counted by how much they differ."""
    error_m: float = math.inf
    keyframe: int | None = None
    """The one that shows it nearest the middle."""
    off_centre_px: float = math.inf
    placed: float = 0.0
    """The weight behind `corners`."""
    missed: float = 0.0
    """The weight of the frames that should have shown it and did not."""
    alone: bool = True
    revisited: bool = False
    """Out of sight once and found again, so it ties this pass to an earlier one."""
    sides_seen: int = 0
    """Bit k: a frame would have shown a whole module beyond the side from corner k to the next."""

    @property
    def id(self) -> str:
        return f"m{self.number:06d}"


@dataclass(frozen=True, eq=False)
class Keyframe:
    texture: Texture
    to_chart: Array
    corners: Array
    numbers: Array
    chart: int = 0


Change = tuple[str, list[tuple[Any, ...]]]
"""A key of `_CHANGES`, and its rows."""


class Atlas:
    def __init__(self, *, keep_changes: bool = False) -> None:
        self._changes: list[Change] | None = [] if keep_changes else None
        self._sql = sqlite3.connect("", check_same_thread=False)
        self._sql.executescript(_SCHEMA)
        weakref.finalize(self, self._sql.close)

    def take_changes(self) -> list[Change]:
        """Since the last call. `move` and `take_gps_offsets`, which end a survey, are left out."""
        changes, self._changes = self._changes or [], []
        return changes

    def stop_keeping_changes(self) -> None:
        self._changes = None

    def repeat(self, changes: list[Change]) -> None:
        for name, rows in changes:
            self._sql.executemany(_CHANGES[name], rows)

    def _change(self, name: str, rows: list[tuple[Any, ...]]) -> None:
        self._sql.executemany(_CHANGES[name], rows)
        if rows and self._changes is not None:
            self._changes.append((name, rows))

    def put(self, tracks: list[Track]) -> None:
        if not tracks:
            return
        module_centres = centres(corners_of(tracks)).tolist()
        self._change(
            "put",
            [
                (
                    t.number,
                    t.chart,
                    t.corners.tobytes(),
                    t.views,
                    t.weight,
                    t.error_m,
                    t.keyframe,
                    t.sides_seen,
                    int(centre.real // _STRIP_M),
                    centre.real,
                    centre.imag,
                )
                for t, centre in zip(tracks, module_centres, strict=True)
            ],
        )

    def remove(self, number: int) -> None:
        self._change("remove", [(number,)])

    def get(self, number: int) -> Track | None:
        row = self._sql.execute(f"{_TRACK} WHERE number = ?", (number,)).fetchone()
        return None if row is None else _track(row)

    def around(self, chart: int, points: Array, margin: float) -> list[Track]:
        """The modules in the box around `points`."""
        x, y = points.real.tolist(), points.imag.tolist()
        west, east = min(x) - margin, max(x) + margin
        query = (
            f"{_TRACK} WHERE chart = ? AND strip = ? AND y BETWEEN ? AND ? AND x BETWEEN ? AND ?"
        )
        return [
            _track(row)
            for strip in range(int(west // _STRIP_M), int(east // _STRIP_M) + 1)[:200]
            for row in self._sql.execute(
                query, (chart, strip, min(y) - margin, max(y) + margin, west, east)
            )
        ]

    def charts(self) -> list[int]:
        return [chart for (chart,) in self._sql.execute("SELECT DISTINCT chart FROM modules")]

    def corners(self, chart: int) -> tuple[Array, Array]:
        """The numbers and corners of all modules on a chart, in the order of `batches`."""
        numbers, packed = array("q"), bytearray()
        query = "SELECT number, corners FROM modules WHERE chart = ? ORDER BY number"
        for number, corners in self._sql.execute(query, (chart,)):
            numbers.append(number)
            packed += corners
        return np.array(numbers), np.frombuffer(packed, complex).reshape(-1, 4)

    def sides_and_views(self, chart: int) -> tuple[Array, Array]:
        """`Track.sides_seen` and `Track.views`, in the order of `corners`."""
        query = "SELECT sides_seen, views FROM modules WHERE chart = ? ORDER BY number"
        values = np.fromiter(chain.from_iterable(self._sql.execute(query, (chart,))), int)
        return values[0::2], values[1::2]

    def move(self, numbers: Array, corners: Array) -> None:
        module_centres = centres(corners)
        columns = (
            (module_centres.real // _STRIP_M).astype(int),
            module_centres.real,
            module_centres.imag,
            numbers,
        )
        self._sql.executemany(
            "UPDATE modules SET corners = ?, strip = ?, x = ?, y = ? WHERE number = ?",
            zip(
                map(np.ndarray.tobytes, corners), *(each.tolist() for each in columns), strict=True
            ),
        )

    def batches(self, chart: int, size: int) -> Iterator[list[Track]]:
        """All modules on a chart."""
        query = "SELECT number FROM modules WHERE chart = ? ORDER BY number"
        numbers = np.fromiter((number for (number,) in self._sql.execute(query, (chart,))), int)
        for start in range(0, len(numbers), size):
            listed = ",".join(map(str, numbers[start : start + size].tolist()))
            rows = self._sql.execute(f"{_TRACK} WHERE number IN ({listed}) ORDER BY number")
            yield [_track(row) for row in rows]

    def add_gps_offset(self, chart: int, place: complex, offset: complex) -> None:
        """Note how much further than the chart GPS put the modules around a place."""
        row = chart, place.real, place.imag, offset.real, offset.imag
        self._change("gps_offset", [row])

    def take_gps_offsets(self, chart: int) -> Array:
        """(n, 2): places and offsets."""
        rows = self._sql.execute("SELECT x, y, dx, dy FROM gps_offsets WHERE chart = ?", (chart,))
        offsets = np.fromiter(chain.from_iterable(rows), float).view(complex).reshape(-1, 2)
        self._sql.execute("DELETE FROM gps_offsets WHERE chart = ?", (chart,))
        return offsets

    def alias(self, number: int, kept: int) -> None:
        self._change("alias", [(number, kept)])
        self._change("glimpse_alias", [(kept, number)])

    def aliases(self) -> tuple[Array, Array]:
        """The numbers that are gone, rising, and those that stay for them in the end."""
        gone = np.fromiter(
            chain.from_iterable(self._sql.execute("SELECT number FROM aliases")), int
        )
        gone.sort()
        return gone, np.fromiter((self.resolve(int(number)) for number in gone), int)

    def resolve(self, number: int) -> int:
        query = "SELECT kept FROM aliases WHERE number = ?"
        while row := self._sql.execute(query, (number,)).fetchone():
            number = row[0]
        return number

    def change_suspects(self, gone: list[int], new: dict[int, bytes]) -> None:
        self._change("no_suspects", [(key,) for key in gone])
        self._change("suspects", list(new.items()))

    def suspect_keys(self) -> list[int]:
        return [key for (key,) in self._sql.execute("SELECT key FROM suspects")]

    def suspects(self, key: int) -> bytes:
        query = "SELECT packed FROM suspects WHERE key = ?"
        packed: bytes = self._sql.execute(query, (key,)).fetchone()[0]
        return packed

    def add_row_notes(self, steps: bytes, glimpses: dict[int, bytes]) -> None:
        self._change("row_steps", [(steps,)])
        self._change("glimpse", list(glimpses.items()))

    def row_steps(self) -> Iterator[bytes]:
        """Those of a few dozen frames at a time."""
        rows = self._sql.execute("SELECT packed FROM row_steps")
        while some := rows.fetchmany(50):
            yield b"".join(packed for (packed,) in some)

    def glimpses(self, numbers: list[int]) -> list[tuple[int, bytes]]:
        listed = ",".join(map(str, numbers))
        query = f"SELECT * FROM glimpses WHERE number IN ({listed}) ORDER BY rowid"
        return self._sql.execute(query).fetchall()

    def add_keyframe(self, keyframe: Keyframe, middle: complex) -> int | None:
        """`middle` is the frame's centre on the chart."""
        # Single precision halves what each key frame adds to the inspection.
        arrays = keyframe.corners.astype(np.complex64), keyframe.numbers.astype(np.int64)
        packed = [array.tobytes() for array in (keyframe.to_chart, *arrays)]
        place = middle.real, middle.imag, *keyframe.texture.size_wh
        self._change("keyframe", [(*place, *packed, keyframe.texture.as_jpeg(), keyframe.chart)])
        key: int = self._sql.execute("SELECT max(id) FROM keyframes").fetchone()[0]
        return key

    def nearest_keyframes(
        self, ids: Iterable[int], point: complex, count: int
    ) -> Iterator[Keyframe]:
        listed = ",".join(map(str, ids))
        nearest = self._sql.execute(
            f"SELECT id FROM keyframes WHERE id IN ({listed})"
            " ORDER BY (x - :x) * (x - :x) + (y - :y) * (y - :y) LIMIT :count",
            {"x": point.real, "y": point.imag, "count": count},
        ).fetchall()
        return (self.keyframe(key) for (key,) in nearest)

    def keyframe(self, key: int) -> Keyframe:
        row = self._sql.execute("SELECT * FROM keyframes WHERE id = ?", (key,)).fetchone()
        width, height, to_chart, corners, numbers, jpeg, chart = row[3:]
        return Keyframe(
            Texture.from_jpeg(jpeg, (width, height)),
            np.frombuffer(to_chart).reshape(3, 3),
            np.frombuffer(corners, np.complex64).reshape(-1, 4).astype(complex),
            np.frombuffer(numbers, np.int64),
            chart,
        )

    def keyframe_places(self, chart: int) -> dict[int, complex]:
        """By key, in the order of the flight."""
        query = "SELECT id, x, y FROM keyframes WHERE chart = ? ORDER BY id"
        return {key: complex(x, y) for key, x, y in self._sql.execute(query, (chart,))}


def corners_of(tracks: Iterable[Track]) -> Array:
    packed = b"".join([track.corners.tobytes() for track in tracks])
    return np.frombuffer(packed, complex).reshape(-1, 4)


def _track(row: tuple[Any, ...]) -> Track:
    number, chart, corners, views, weight, error_m, keyframe, sides_seen = row
    track = Track(number, chart, np.frombuffer(corners, complex), views, weight, error_m, keyframe)
    track.placed, track.alone, track.revisited = min(weight, 4.0), False, True
    track.sides_seen = sides_seen
    return track
