"""The steps between touching modules, averaged over all views and laid on the tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvscout.common.arrays import Array
from pvscout.survey.evidence.row_log import PAIR
from pvscout.survey.evidence.votes import CONFIRMING_WEIGHT
from pvscout.survey.evidence.warm_rows import SAME_DIRECTION, mirrored, robust_fit
from pvscout.survey.mapping.addressing import ChartAddresses
from pvscout.survey.tracking.atlas import Atlas

_NEARBY_TABLES = 12  # in the flight's order; more follow a change of wind or sun more slowly
_LEAST_TABLES, _LEAST_PAIRS, _MOST_PAIRS = 3, 100, 2000  # to tell what is usual from
_NEXT_ROW = 2**32  # in a cell's key


@dataclass(frozen=True)
class TableSteps:
    """One entry for each module, by row and then by column. Steps are in least lifts."""

    numbers: Array
    cells: Array
    """(n, 2): row and column."""
    upper: Array
    """The index of the module in the next row."""
    sizes: Array
    """The step up to that, or NaN where no view showed one."""
    unusual: Array
    """The same less what is usual on the tables flown over about then."""
    levels: Array
    """The sum of the steps along the row."""
    spread: float
    """Of `unusual`, on those tables."""


def mapped_steps(atlas: Atlas, charts: dict[int, ChartAddresses]) -> Iterator[TableSteps]:
    """Of the tables that were seen more than once, and can be compared with enough others."""
    numbers, places, table_charts = _places(charts)
    if len(table_charts) < _LEAST_TABLES:
        return
    means = _Means(atlas, numbers, places, len(table_charts))
    order = np.lexsort(places.T[::-1])
    starts = places[order, 0].searchsorted(np.arange(len(table_charts) + 1))
    members = np.split(order, starts)[1:-1]

    @lru_cache(4 * _NEARBY_TABLES)
    def records_of(table: int) -> tuple[Array, Array]:
        return means.records(members[table])

    for table, own in enumerate(members):
        if not (means.views[own] >= CONFIRMING_WEIGHT).any():
            continue  # its one view has been searched
        alike = (means.upwards * means.upwards[table].conjugate()).real > SAME_DIRECTION
        others = np.flatnonzero(alike & (table_charts == table_charts[table]))
        others = others[abs(means.times[others] - means.times[table]).argsort()[:_NEARBY_TABLES]]
        if len(others) < _LEAST_TABLES:
            continue
        known = np.concatenate([records_of(other)[0] for other in others.tolist()])
        known = known[~np.isnan(known[:, -1])]
        if len(known) < _LEAST_PAIRS:
            continue
        coefficients, spread = robust_fit(known[:: len(known) // _MOST_PAIRS + 1])
        records, upper = records_of(table)
        sizes, rises = records[:, -1], np.nan_to_num(means.along[own])
        unusual = sizes - records[:, :-1] @ coefficients
        levels = rises.cumsum() - rises
        yield TableSteps(numbers[own], places[own, 1:], upper, sizes, unusual, levels, spread)


def _places(charts: dict[int, ChartAddresses]) -> tuple[Array, Array, Array]:
    """All modules' numbers, rising; their table, row and column, or -1; and each table's chart."""
    numbers = np.concatenate([np.zeros(0, int), *(each.numbers for each in charts.values())])
    places = np.full((len(numbers), 3), -1, np.int32)
    tables: dict[tuple[int, str], int] = {}
    addresses = (
        (chart, each.address_at(index))
        for chart, each in charts.items()
        for index in range(len(each.numbers))
    )
    for place, (chart, address) in zip(places, addresses, strict=True):
        if address.table and address.row and address.column:
            table = tables.setdefault((chart, address.table), len(tables))
            place[:] = table, address.row, address.column
    order = numbers.argsort()
    return numbers[order], places[order], np.array([chart for chart, _ in tables])


class _Means:
    """By module: the steps to its next row and column. By table: when seen, and which way up."""

    def __init__(self, atlas: Atlas, numbers: Array, places: Array, tables: int) -> None:
        self._numbers, self._places = numbers, places
        self._gone, self._kept = atlas.aliases()
        across, along = (np.zeros((len(numbers), columns), np.float32) for columns in (5, 2))
        by_table, passed = np.zeros((tables, 4)), 0
        for packed in atlas.row_steps():
            pairs = np.frombuffer(packed, PAIR)
            weights, records = pairs["weight"].astype(float), pairs["record"].astype(float)
            ends, ways = self._on_map(pairs)
            is_reversed = ways.sum(axis=1) < 0
            starts = np.where(is_reversed, ends[1], ends[0])
            records[is_reversed] = mirrored(records[is_reversed])
            values = np.column_stack([records, np.ones(len(pairs))]) * weights[:, None]
            is_across = (ways[:, 1] != 0) & ~np.isnan(pairs["bearing"])
            np.add.at(across, starts[is_across], values[is_across])
            np.add.at(along, starts[ways[:, 2] != 0], values[ways[:, 2] != 0, -2:])
            at = np.flatnonzero(is_across)
            bearings = pairs["bearing"][at] + np.pi * is_reversed[at]
            seen = np.c_[np.cos(bearings), np.sin(bearings), passed + at, np.ones(len(at))]
            np.add.at(by_table, places[starts[at], 0], seen)
            passed += len(pairs)
        for sums in (across, along):
            sums[sums[:, -1] == 0] = np.nan
            sums[:, :-1] /= sums[:, -1:]
        self.views = across[:, -1]
        self._across, self.along = across[:, :-1], along[:, 0]
        upwards = by_table[:, 0] + 1j * by_table[:, 1]
        self.upwards = upwards / (abs(upwards) + 1e-9)
        self.times = by_table[:, 2] / np.maximum(by_table[:, 3], 1)

    def _on_map(self, pairs: Array) -> tuple[Array, Array]:
        """(2, n) indices, and (n, 3) from one place to the other; zero unless they touch there."""
        named, numbers = np.array([pairs["first"], pairs["second"]], int), self._numbers
        if len(self._gone):
            at = np.minimum(self._gone.searchsorted(named), len(self._gone) - 1)
            named = np.where(self._gone[at] == named, self._kept[at], named)
        ends = np.minimum(numbers.searchsorted(named), len(numbers) - 1)
        ways = self._places[ends[1]] - self._places[ends[0]]
        touch = (numbers[ends] == named).all(axis=0) & (ways[:, 0] == 0)
        return ends, ways * (touch & (abs(ways).sum(axis=1) == 1))[:, None]

    def records(self, table: Array) -> tuple[Array, Array]:
        """For a table's modules in order: the records that `robust_fit` takes, and `upper`."""
        keys = self._places[table, 1:] @ np.array([_NEXT_ROW, 1])
        upper = np.minimum(keys.searchsorted(keys + _NEXT_ROW), len(keys) - 1)
        rows = self._places[table, 1]
        ranks = (rows > rows[0]) + 2 * (rows + 1 < rows[-1])
        records = np.column_stack([np.eye(4)[ranks], self._across[table]])
        records[keys[upper] != keys + _NEXT_ROW] = np.nan
        return records, upper
