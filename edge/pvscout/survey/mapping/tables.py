"""The tables that a chart's modules form: blocks of modules that touch, each on a grid of its own.

Axis 0 of a grid runs east and axis 1 south, both turned with the table. Side 0 of an axis is its
west or north one.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres, grid_angle, module_size, sides
from pvscout.survey.geometry import close_pairs, fold_quarter_turns, groups, neighbour_pairs

SIDE_NAMES = (("west", "east"), ("north", "south"))

_BATCH = 5000  # modules at a time, which bounds the memory for a whole plant
_STRAY_SHARE = 0.25
"""An outermost line with a smaller share of the next line's modules may be false outlines.
Raising it also leaves larger projections of a roof's block without an address."""
_CLEARLY_LONGER = 1.5
"""Times the usual depth of a table. A part that is shorter runs the way most tables do."""


@dataclass(eq=False)
class Table:
    members: Array
    """(n,) indices of its modules."""
    cells: Array
    """(n, 2) int: their places on the grid, from 0."""
    points: Array
    """(n,) their centres on the chart."""
    steps: Array
    """(2,) complex: from one cell to the next along each axis."""
    seen: Array
    """(2, 2) bool, by axis and side: the table is known to stop there."""
    along: int = 0
    """The axis of its length, along which the columns are counted."""
    has_guessed_gap: bool = False
    """Its parts were joined across a gap whose modules could only be estimated."""

    @cached_property
    def size(self) -> Array:
        """(2,) in cells."""
        size: Array = self.cells.max(axis=0) + 1
        return size

    @cached_property
    def box(self) -> Array:
        """West, north, east and south on the chart."""
        x, y = self.points.real, self.points.imag
        return np.array([x.min(), y.min(), x.max(), y.max()])

    def in_cells(self, offsets: Array) -> Array:
        """(..., 2): offsets on the chart, in steps along each axis."""
        east, south = self.steps
        area = (east.conjugate() * south).imag
        parts = (offsets.conj() * south).imag, (east.conj() * offsets).imag
        cells: Array = np.stack(parts, -1) / area
        return cells


def facing_sides(corners: Array, side_bits: Array, angle: float) -> Array:
    """(n, 2, 2) by axis and side, from the bits of `Track.sides_seen`."""
    if len(corners) > _BATCH:
        parts = (slice(start, start + _BATCH) for start in range(0, len(corners), _BATCH))
        return np.concatenate([facing_sides(corners[p], side_bits[p], angle) for p in parts])
    outwards = corners + corners[:, [1, 2, 3, 0]] - 2 * centres(corners)[:, None]
    quarters = np.rint((np.angle(outwards) - angle) / (np.pi / 2)).astype(int) % 4
    seen = (side_bits[:, None] >> np.arange(4)) & 1 > 0
    by_quarter = [(seen & (quarters == quarter)).any(axis=1) for quarter in (2, 0, 3, 1)]
    return np.stack(by_quarter, axis=1).reshape(-1, 2, 2)


def touching_blocks(
    corners: Array, angle: float, sides_seen: Array | None = None, views: Array | None = None
) -> list[Table]:
    """Single modules too. `angle` is the plant's, to which each block's axes lie nearest.

    `sides_seen` is as from `facing_sides`. With `views`, false outlines beside a table stay out.
    """
    if not len(corners):
        return []
    first, second = neighbour_pairs(corners)
    labels, points = groups(len(corners), first, second), centres(corners)
    order, by_block = labels.argsort(kind="stable"), labels[first].argsort()
    pairs, pair_labels = np.c_[first, second][by_block], labels[first][by_block]
    del first, second, by_block
    blocks = []
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        east = np.exp(1j * (angle + fold_quarter_turns(grid_angle(corners[members]) - angle)))
        start, end = np.searchsorted(pair_labels, [members[0], members[0] + 1])
        own = np.searchsorted(members, pairs[start:end])
        cells = _walk((points[members] / east).tolist(), own)
        steps = _steps(corners[members], cells, own, east)
        seen = np.zeros((2, 2), bool)
        if sides_seen is not None:
            if views is not None:
                kept = ~_strays(cells, sides_seen[members], views[members])
                members, cells = members[kept], cells[kept]
            seen = _seen_sides(cells, sides_seen[members])
        blocks.append(Table(members, cells - cells.min(axis=0), points[members], steps, seen))
    _choose_lengths(blocks)
    return blocks


def grid_of(corners: Array, cells: Array, angle: float) -> Table:
    """The table of modules whose cells are known."""
    east = np.exp(1j * (angle + fold_quarter_turns(grid_angle(corners) - angle)))
    keys = cells @ (1, 1j)
    pairs = np.c_[close_pairs(keys, keys, 1.1)]
    steps, seen = _steps(corners, cells, pairs, east), np.zeros((2, 2), bool)
    return Table(np.arange(len(cells)), cells - cells.min(axis=0), centres(corners), steps, seen)


def _walk(points: list[complex], pairs: Array) -> Array:
    """Count from neighbour to neighbour, so that a long row may bend and stretch.

    The straightest steps go first: one that is nearly diagonal could put a whole row off by one.
    """
    neighbours: list[list[int]] = [[] for _ in points]
    for first, second in pairs.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    cells: dict[int, tuple[int, int]] = {}
    waiting = [(0.0, 0, 0, 0)]
    while waiting:
        _, here, east, south = heappop(waiting)
        if here in cells:
            continue
        cells[here] = east, south
        for there in neighbours[here]:
            if there not in cells:
                way = points[there] - points[here]
                across, along = sorted((abs(way.real), abs(way.imag)))
                slant = across / (along + 1e-9)
                if abs(way.real) > abs(way.imag):
                    heappush(waiting, (slant, there, east + (1 if way.real > 0 else -1), south))
                else:
                    heappush(waiting, (slant, there, east, south + (1 if way.imag > 0 else -1)))
    return np.array([cells[index] for index in range(len(points))], np.int32)


def _steps(corners: Array, cells: Array, pairs: Array, east: complex) -> Array:
    """The pitch between neighbours, or the modules' own size on an axis that has none."""
    points, both = centres(corners) / east, np.array(sides(corners)) / east
    ways, moves = points[pairs[:, 1]] - points[pairs[:, 0]], cells[pairs[:, 1]] - cells[pairs[:, 0]]
    pitches = []
    for axis, part in enumerate((np.real, np.imag)):
        straight = (abs(moves[:, axis]) == 1) & (moves[:, 1 - axis] == 0)
        lengths = abs(part(ways[straight])) if straight.any() else abs(part(both)).max(axis=0)
        pitches.append(max(float(lengths.mean()), 1e-6))
    steps: Array = np.array([pitches[0], 1j * pitches[1]]) * east
    return steps


def _outermost(cells: Array, axis: int, side: int, inwards: int = 0) -> Array:
    line = cells[:, axis]
    on_line: Array = line == (line.max() - inwards if side else line.min() + inwards)
    return on_line


def _strays(cells: Array, sides_seen: Array, views: Array) -> Array:
    """A few seldom seen outlines beyond a table's plain edge would shift all its addresses."""
    strays = np.zeros(len(cells), bool)
    for axis, side in np.ndindex(2, 2):
        outer, inner = (_outermost(cells, axis, side, inwards) for inwards in (0, 1))
        if (
            outer.sum() < _STRAY_SHARE * inner.sum()
            and sides_seen[inner, axis, side].mean() > 0.5
            and 2 * views[outer].mean() <= views[inner].mean()
        ):
            strays |= outer
    return strays


def _seen_sides(cells: Array, sides_seen: Array) -> Array:
    """Two modules must agree, since one may merely lie beside a module that was missed."""
    seen = np.zeros((2, 2), bool)
    for axis, side in np.ndindex(2, 2):
        votes = sides_seen[_outermost(cells, axis, side), axis, side]
        seen[axis, side] = votes.sum() >= min(2, np.ptp(cells[:, 1 - axis]) + 1)
    return seen


def _choose_lengths(tables: list[Table]) -> None:
    extents = np.array([table.size * abs(table.steps) for table in tables])
    weights = np.array([len(table.members) for table in tables])
    usual = int(np.bincount(extents.argmax(axis=1), weights).argmax())
    depth = np.median(np.repeat(extents.min(axis=1), weights))
    for table, extent in zip(tables, extents, strict=True):
        is_clear = table.seen.all() or extent.max() > _CLEARLY_LONGER * depth
        table.along = int(extent.argmax()) if is_clear else usual


def whole_sizes(tables: list[Table]) -> tuple[Counter[int], Counter[int]]:
    """For each axis, how many tables were seen from side to side with each number of cells."""
    east, south = (
        Counter(int(t.size[axis]) for t in tables if t.seen[axis].all() and len(t.members) > 1)
        for axis in (0, 1)
    )
    return east, south


def in_reading_order(tables: list[Table], corners: Array, angle: float) -> list[Table]:
    """Line by line from the north, and within a line from the west."""
    slack = module_size(corners)[0]
    upright = {table: table.points * np.exp(-1j * angle) for table in tables}
    lines: list[list[Table]] = []
    line_ends = -np.inf
    for table in sorted(tables, key=lambda table: float(upright[table].imag.mean())):
        south = upright[table].imag
        if south.mean() > line_ends:
            lines.append([])
        line_ends = south.max() + slack
        lines[-1].append(table)
    return [t for line in lines for t in sorted(line, key=lambda t: float(upright[t].real.mean()))]
