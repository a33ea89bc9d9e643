"""Rows of modules that are slightly warmer than the rows beside them, as an open string is.

On a healthy table the rows differ by as much, but alike on every table. So the step from each row
to the next is predicted from the tables just flown over: by its place on the table and in the
picture, and by the slope within its two modules. `warm_runs` looks for strings in what is left.
"""

from dataclasses import dataclass, field

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import as_xy, centres, sides
from pvscout.survey.evidence.warmth import Neighbourhood
from pvscout.survey.geometry import groups, median
from pvscout.vision.crops import sample_quadrilaterals

_LEAST_PAIRS = 4  # between two rows
_LEAST_ROWS, _MOST_ROWS = 18.0, 120.0  # in the history, each weighted by how new its view was
_MOST_ENTRIES = 60
SAME_DIRECTION = 0.7  # cosine
# The columns of a step's record: four ranks on the table, its height, the two rims and the step.
_HEIGHT, _STEP = 4, 7


@dataclass(frozen=True, eq=False)
class Rows:
    """Each pair of modules that touch across their rows."""

    lower: Array
    upper: Array
    sizes: Array
    """The upper module's level less the lower one's."""
    rows: Array
    """A label for each module."""
    positions: Array
    """Of each module along its row."""
    levels: Array
    is_last_in_view: Array
    """Whether the module's row may go on beyond the picture."""


@dataclass(frozen=True, eq=False)
class RowSteps(Rows):
    """Of one frame."""

    records: Array
    upwards: complex
    """From a lower row to an upper one, in the picture."""

    @classmethod
    def of(cls, around: Neighbourhood, pixels: Array) -> "RowSteps | None":
        first, second, count = around.first, around.second, len(around.levels)
        if len(first) < 3 * _LEAST_PAIRS:
            return None
        points, (short, long) = centres(around.corners), sides(around.corners)
        offsets = points[second] - points[first]
        is_beside = abs((offsets / short[first]).real) > abs((offsets / long[first]).real)
        by_short, by_long = (groups(count, first[p], second[p]) for p in (is_beside, ~is_beside))
        own = np.arange(count)
        is_portrait = bool((by_short == own).sum() <= (by_long == own).sum())
        along, across = (short, long) if is_portrait else (long, short)
        crosses = is_beside != is_portrait
        upwards = complex(across.mean())
        if crosses.sum() < _LEAST_PAIRS or not upwards or not along.mean():
            return None
        is_upwards = (offsets / across[first]).real > 0
        lower = np.where(is_upwards, first, second)[crosses]
        upper = np.where(is_upwards, second, first)[crosses]

        samples = sample_quadrilaterals(pixels, as_xy(around.corners), (7, 7)).astype(np.float32)
        bands = (samples if is_portrait else samples.transpose(0, 2, 1))[:, [1, 5], 1:-1]
        rims = np.sort(bands, axis=2)[..., 2] - around.levels[:, None]
        has_lower, has_upper = np.zeros((2, count), np.intp)
        has_lower[upper], has_upper[lower] = 1, 1
        middle = complex(*pixels.shape[::-1]) / 2
        between = (points[lower] + points[upper]) / 2 - middle
        records = np.column_stack(
            [
                np.eye(4)[has_lower[lower] + 2 * has_upper[upper]],
                (between / upwards).real * abs(upwards) / abs(middle),
                rims[lower, 1],
                rims[upper, 0],
                around.levels[upper] - around.levels[lower],
            ]
        )
        rows = by_short if is_portrait else by_long
        beyond = abs(as_xy(points[:, None] + along[:, None] * (-1.7, 1.7) - middle))
        is_last: Array = np.asarray((beyond > (middle.real, middle.imag)).any(axis=(1, 2)))
        positions = (points / along.mean()).real
        sizes = records[:, _STEP]
        return cls(lower, upper, sizes, rows, positions, around.levels, is_last, records, upwards)

    def warmest_stretches(self, unusual: Array, length: int, least: float) -> list[int]:
        """For each row with `length` modules that are warm by `least`, the one in their middle."""
        count, ends = len(self.rows), np.append(self.upper, self.lower)
        sides = np.bincount(ends, minlength=count)
        over = np.bincount(ends, np.append(unusual, -unusual), count) / np.maximum(sides, 1)
        order = np.lexsort((self.positions, self.rows))
        if count < length:
            return []
        windows = order[np.arange(count - length + 1)[:, None] + np.arange(length)]
        means = np.sort(over[windows], axis=1)[:, :-1].mean(axis=1)  # less one module's own fault
        is_warm = (means >= least) & (self.rows[windows[:, 0]] == self.rows[windows[:, -1]])
        middles = windows[is_warm, length // 2][means[is_warm].argsort()]
        return list(dict(zip(self.rows[middles].tolist(), middles.tolist(), strict=True)).values())

    def measured(self, unit: float) -> Array:
        """The records without their ranks, and with levels in `unit`."""
        scaled: Array = self.records[:, _HEIGHT:] / np.array([1, unit, unit, unit])
        return scaled

    def by_row(self) -> Array:
        """The mean record of each two rows that share enough pairs."""
        pairs = self.rows[self.lower][:, None] == np.unique(self.rows[self.lower])
        pairs = pairs[:, pairs.sum(axis=0) >= _LEAST_PAIRS]
        means: Array = (pairs.T @ self.records) / pairs.sum(axis=0)[:, None]
        return means


@dataclass(eq=False)
class RowHistory:
    """The steps between the rows of the last few frames."""

    entries: list[tuple[complex, float, Array]] = field(default_factory=list)
    """A frame's upward direction on the chart, its weight, and `RowSteps.by_row`."""
    waiting_weight: float = 0.0

    def add(self, steps: RowSteps, upwards: complex, weight: float) -> None:
        self.waiting_weight += weight
        # Video frames that show the same tables again add nothing.
        if self.waiting_weight < 0.5 or not len(records := steps.by_row()):
            return
        self.entries = [*self.entries, (upwards, min(self.waiting_weight, 1.0), records)]
        self.waiting_weight = 0.0
        totals = np.cumsum([weight * len(rows) for _, weight, rows in reversed(self.entries)])
        self.entries = self.entries[-min(int((totals < _MOST_ROWS).sum()) + 1, _MOST_ENTRIES) :]

    def unusual(self, steps: RowSteps, upwards: complex) -> tuple[Array, float | None]:
        """Each step less what is usual, and the scatter of that among whole rows.

        Until enough tables have been seen, nothing is taken off and the scatter is None.
        """
        known, total = [], 0.0
        for direction, weight, records in self.entries:
            cosine = (direction / upwards).real * abs(upwards) / abs(direction)
            if abs(cosine) > SAME_DIRECTION:
                known.append(records if cosine > 0 else mirrored(records))
                total += weight * len(records)
        if total < _LEAST_ROWS:
            return steps.sizes, None
        coefficients, row_scatter = robust_fit(np.concatenate(known))
        return steps.sizes - steps.records[:, :_STEP] @ coefficients, row_scatter


def mirrored(records: Array) -> Array:
    """As from the other side. They may lack the ranks."""
    turned = records.copy()
    turned[:, -4:] = records[:, [-4, -2, -3, -1]] * (-1, 1, 1, -1)  # height, the two rims, step
    if records.shape[1] > _STEP:
        turned[:, [1, 2]] = records[:, [2, 1]]
    return turned


def robust_fit(records: Array) -> tuple[Array, float]:
    """Least squares that outliers, such as the strings sought, hardly move (Cauchy weights)."""
    terms, steps = records[:, :_STEP], records[:, _STEP]
    ridge = np.diag(1e-3 * (terms**2).mean(axis=0) + 1e-9)
    weights = np.ones(len(steps))
    for _ in range(4):
        weighted = terms.T * weights
        coefficients = np.linalg.solve(weighted @ terms + ridge, weighted @ steps)
        left = steps - terms @ coefficients
        scatter = max(1.48 * median(abs(left)), 1e-6)
        weights = 1 / (1 + (left / (2 * scatter)) ** 2)
    return coefficients, scatter * (len(steps) / max(len(steps) - _STEP, 1)) ** 0.5
