"""Strings along whole rows, once the map is complete.

A frame shows a dozen modules of a row, and seldom both ends of a string. The steps of all views,
laid on the tables, show both, and the level on either side.
"""

import numpy as np

from pvscout.common.arrays import Array
from pvscout.survey.evidence.mapped_steps import TableSteps
from pvscout.survey.evidence.warm_rows import Rows
from pvscout.survey.evidence.warm_runs import RunLimits, WarmRun, warm_runs
from pvscout.survey.geometry import median

_WINDOW, _STRIDE = 160, 110  # columns; the search costs the square of a row's length


def mapped_strings(table: TableSteps, is_known: Array, least: RunLimits) -> list[WarmRun]:
    """A string that `is_known` from single views stands, unless its row speaks against it."""
    columns, runs = table.cells[:, 1], []
    for first in range(0, max(int(columns.max()) - _WINDOW + _STRIDE, 1), _STRIDE):
        is_inside = (columns >= first) & (columns <= first + _WINDOW)
        part, renumbered = np.flatnonzero(is_inside), is_inside.cumsum() - 1
        lower = np.flatnonzero(is_inside & ~np.isnan(table.unusual))
        unusual, none = table.unusual[lower], np.zeros(len(part), bool)
        if len(lower) <= least.modules:
            continue
        pairs = renumbered[lower], renumbered[table.upper[lower]], table.sizes[lower]
        rows = Rows(*pairs, table.cells[part, 0], columns[part], table.levels[part], none)
        # The spread of all steps is that from one module to the next, and the drift.
        scatter = 1.48 * median(abs(np.diff(unusual))) / 2**0.5
        drift = max(table.spread**2 - scatter**2, table.spread**2 / 2) ** 0.5
        found = warm_runs(rows, unusual, drift, is_known[part], none, least)
        runs += [WarmRun(part[run.members], run.lift, run.deviations) for run in found]
    return runs
