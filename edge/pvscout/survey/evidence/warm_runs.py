"""Finds strings in the steps between rows.

Wind, weeds and the ground's heat make such a step drift slowly along a table. A string adds the
same to each of its modules, and stops abruptly. So each possible run is fitted by generalised least
squares against a drifting background: an end in view counts for much, and mere warmth for little.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvscout.common.arrays import Array
from pvscout.survey.evidence.warm_rows import Rows
from pvscout.survey.geometry import median, with_neighbours

_DRIFT_MODULES = 12.0  # the length over which the background stays alike
_UNKNOWN_DRIFT = 30.0  # in pair scatters; without a history, only a string's ends can tell
_LEAST_SCATTER_SHARE = 0.12  # of the least lift; a noiseless picture has no scatter
_SHARED_ERROR = 1.5  # of the variance; the steps to both sides hold the same module's own level
_USUAL_LIFT = 1.5  # in least lifts: what a string that is already known is taken to have
_LEAST_KNOWN_LOG_ODDS = -1.0
_BESIDE = 3  # modules on each side of a string's end
_WARM_LOG_ODDS = 2.0  # that a stretch is a warm string, and not beside a cold one
_MOST_RUNS = 12


@dataclass(frozen=True)
class RunLimits:
    modules: int
    lift: float
    """In the frame's units."""
    errors: float


@dataclass(frozen=True)
class WarmRun:
    members: Array
    """Indices, in order along the row. Fewer than a string has, if it goes on out of view."""
    lift: float
    """Over the rows beside it, in the frame's units."""
    deviations: float
    """That, in standard errors."""


def warm_runs(
    steps: Rows,
    unusual: Array,
    row_scatter: float | None,
    is_known: Array,
    is_lit: Array,
    least: RunLimits,
) -> list[WarmRun]:
    """`unusual` and `row_scatter` are of `RowHistory.unusual`. A string that `is_known` from
    earlier views is followed to its end, so that a long one gives one finding. A module that
    `is_lit` by glint says nothing, and its halo would pass for the end of a new string. Nor does a
    step whose `unusual` is NaN.
    """
    order = np.lexsort((steps.positions[steps.lower], steps.rows[steps.lower]))
    order = order[~np.isnan(unusual[order])]
    is_next = np.diff(steps.rows[steps.lower[order]]) == 0
    changes = abs(np.diff(unusual[order]))[is_next]
    if len(changes) < least.modules:
        return []
    scatter = max(1.48 * median(changes) / 2**0.5, _LEAST_SCATTER_SHARE * least.lift)
    search = _Search(steps, scatter, row_scatter, is_known, is_lit, least)
    left = np.where(is_lit[steps.lower] | is_lit[steps.upper], np.nan, unusual)
    # Most rows are level, and the search costs more than all else that is done with them.
    firsts = np.flatnonzero(np.append(True, ~is_next))
    smooth = _without_spikes(unusual[order])
    low, high = np.minimum.reduceat(smooth, firsts), np.maximum.reduceat(smooth, firsts)
    reach = high - low if row_scatter is None else np.maximum(high, 0) - np.minimum(low, 0)
    uneven = order[np.repeat(reach >= least.lift, np.diff(firsts, append=len(order)))]
    modules = np.concatenate([steps.lower[uneven], steps.upper[uneven], np.flatnonzero(is_known)])
    candidates = search.candidates(left, steps.rows[modules])
    runs: list[WarmRun] = []
    # The surest first: a step that it explains is no evidence for the row on the other side.
    while candidates and len(runs) < _MOST_RUNS:
        runs.append(run := max(candidates.values(), key=lambda each: each.deviations))
        signs = _signs(steps, run.members)
        left -= signs * run.lift
        search.is_taken[run.members] = True
        touched = steps.rows[np.append(steps.lower[signs != 0], steps.upper[signs != 0])]
        candidates = {row: each for row, each in candidates.items() if row not in touched}
        candidates |= search.candidates(left, touched)
    return runs


class _Search:
    def __init__(
        self,
        steps: Rows,
        scatter: float,
        row_scatter: float | None,
        is_known: Array,
        is_lit: Array,
        least: RunLimits,
    ) -> None:
        self._steps, self._scatter, self._is_known, self._least = steps, scatter, is_known, least
        # Glint's halo is in the steps of the modules beside it too.
        self._is_lit = with_neighbours(is_lit, steps.lower, steps.upper)
        self._inverses: dict[bytes, Array] = {}
        self._knows_usual = row_scatter is not None
        self._drift = _UNKNOWN_DRIFT * scatter if row_scatter is None else row_scatter
        self.is_taken = np.zeros(len(steps.rows), bool)

    def candidates(self, left: Array, rows: Array) -> dict[int, WarmRun]:
        """The best run of each of these rows that has one."""
        steps, least = self._steps, self._least
        over = np.full((2, len(steps.rows)), np.nan)
        over[0, steps.upper], over[1, steps.lower] = left, -left
        found = {}
        for row in np.unique(rows).tolist():
            members = np.flatnonzero(steps.rows == row)
            if len(members) < (2 if self._is_known[members].any() else least.modules):
                continue
            members = members[steps.positions[members].argsort()]
            if run := self._best(members, over[:, members], left):
                found[row] = run
        return found

    def _best(self, members: Array, over: Array, left: Array) -> WarmRun | None:
        """`over` is (2, members): the step over the lower and the upper row, or NaN without one."""
        least, (starts, ends) = self._least, _spans(len(members))
        has_known = _span_sums(self._is_known[members]) > 0
        is_cut = self._steps.is_last_in_view[members]
        allowed = has_known | (ends - starts >= least.modules)
        allowed |= (starts == 0) & is_cut[0] | (ends == len(members)) & is_cut[-1]
        allowed &= _span_sums(self.is_taken[members]) == 0
        evidence, precision, sides, least_side = self._fitted(over)
        lifts = evidence / np.maximum(precision, 1e-12)
        shared = np.where(sides > 1, _SHARED_ERROR, 1)
        deviations = lifts * np.sqrt(np.maximum(precision, 0) / shared)
        allowed &= sides > 0
        # A cold row on one side alone lifts nothing.
        is_new = allowed & (lifts >= least.lift) & (least_side >= lifts / 2)
        is_new &= deviations >= least.errors
        if is_new.any() and not self._is_lit[members].any():
            best = int(np.where(is_new, deviations, 0).argmax())
            span = int(starts[best]), int(ends[best]), float(lifts[best])
            if _is_level(over, *span) and self._shows(members, left, *span):
                run = members[starts[best] : ends[best]]
                return WarmRun(run, float(lifts[best]), float(deviations[best]))
        usual = _USUAL_LIFT * least.lift
        log_odds = usual * (evidence - usual * precision / 2) / shared
        log_odds[~(allowed & has_known)] = -np.inf
        best = int(log_odds.argmax())
        if log_odds[best] < _LEAST_KNOWN_LOG_ODDS:
            return None
        return WarmRun(
            members[starts[best] : ends[best]], float(lifts[best]), float(deviations[best])
        )

    def _fitted(self, over: Array) -> tuple[Array, Array, Array, Array]:
        """For each span: evidence, precision, how many rows lie beside it, and its lesser lift."""
        count = over.shape[1]
        starts, ends = _spans(count)
        evidence, precision, sides = np.zeros((3, len(starts)))
        least_side = np.full(len(starts), np.inf)
        for values in over:
            is_seen = ~np.isnan(values)
            if is_seen.sum() < min(self._least.modules, max(count - 1, 2)):
                continue
            inverse = self._inverse_covariance(is_seen)
            table = np.zeros((count + 1, count + 1))
            table[1:, 1:] = inverse.cumsum(axis=0).cumsum(axis=1)
            own_precision = table[ends, ends] + table[starts, starts] - 2 * table[starts, ends]
            own_evidence = _span_sums(inverse[:, is_seen] @ _without_spikes(values[is_seen]))
            has_side = _span_sums(is_seen) >= (ends - starts) / 2
            lifts = own_evidence / np.maximum(own_precision, 1e-12)
            least_side = np.where(has_side, np.minimum(least_side, lifts), least_side)
            evidence += own_evidence
            precision += own_precision
            sides += has_side
        return evidence, precision, sides, least_side

    def _inverse_covariance(self, is_seen: Array) -> Array:
        """Of the steps along a row; zero where there is none."""
        if (known := self._inverses.get(is_seen.tobytes())) is not None:
            return known
        places = np.flatnonzero(is_seen)
        apart = abs(places[:, None] - places)
        # The drift is no rougher than the steps themselves show.
        length = max(_DRIFT_MODULES, 2 * (self._drift / self._scatter) ** 2)
        covariance = self._drift**2 * np.exp(-apart / length) + self._scatter**2 * (apart == 0)
        inverse = self._inverses[is_seen.tobytes()] = np.zeros((len(is_seen), len(is_seen)))
        inverse[places[:, None], places] = np.linalg.inv(covariance)
        return inverse

    def _shows(self, members: Array, left: Array, start: int, end: int, lift: float) -> bool:
        """Whether the run itself is warm, and not just less cool than usual or beside cold ones."""
        levels = self._steps.levels[members]
        inside, rises = levels[start:end], []
        if start:
            rises.append(median(inside[:_BESIDE]) - median(levels[:start][-_BESIDE:]))
        if end < len(members):
            rises.append(median(inside[-_BESIDE:]) - median(levels[end:][:_BESIDE]))
        signs = _signs(self._steps, members[start:end])
        is_warmer = bool(
            signs @ self._steps.sizes >= np.count_nonzero(signs) * self._least.lift / 2
        )
        if not rises:
            return is_warmer
        rise = sum(rises) / len(rises)
        if not self._knows_usual:
            return is_warmer and rise >= lift / 3
        if _tops_two_rows(self._steps, left, members[start:end], lift):
            return True
        # Where the level wanders along a row anyway, a small rise says little against it.
        apart = min(_BESIDE, len(levels) - 1)
        wander = 1.48 * median(abs(levels[apart:] - levels[:-apart]))
        doubt = _WARM_LOG_ODDS * wander**2 / len(rises) / lift
        return rise >= min(lift / 3, lift / 2 - doubt)


@lru_cache(maxsize=64)
def _spans(count: int) -> tuple[Array, Array]:
    """The start and the end of every run of two or more modules in a row."""
    starts, ends = np.triu_indices(count + 1, 2)
    return starts, ends


def _span_sums(values: Array) -> Array:
    starts, ends = _spans(len(values))
    totals = np.zeros(len(values) + 1)
    values.cumsum(out=totals[1:])
    sums: Array = totals[ends] - totals[starts]
    return sums


def _is_level(over: Array, start: int, end: int, lift: float) -> bool:
    """Whether most of a run has its lift. The halo of a reflection rises to a peak instead."""
    for values in over:
        inside = values[start:end][~np.isnan(values[start:end])]
        beside = np.append(values[:start][-_BESIDE:], values[end:][:_BESIDE])
        beside = beside[~np.isnan(beside)]
        if len(inside) < 2:
            continue
        low, high = np.percentile(inside, (25, 75))
        if high - low > lift or median(inside) - (median(beside) if len(beside) else 0) < lift / 3:
            return False
    return True


def _tops_two_rows(steps: Rows, left: Array, run: Array, lift: float) -> bool:
    """Whether two rows agree on the level under a run. One alone may be cold itself."""
    signs = _signs(steps, run)
    if (signs > 0).any() and (signs < 0).any():
        return True
    onwards = _signs(steps, np.append(steps.lower[signs > 0], steps.upper[signs < 0]))
    rises = (onwards * left)[(onwards != 0) & (signs == 0) & ~np.isnan(left)]
    return len(rises) >= len(run) / 2 and median(rises) > -lift / 2


def _signs(steps: Rows, members: Array) -> Array:
    """For each step: 1 if it leads up to one of `members`, -1 if up from one, and else 0."""
    is_member = np.zeros(len(steps.rows), int)
    is_member[members] = 1
    signs: Array = is_member[steps.upper] - is_member[steps.lower]
    return signs


def _without_spikes(values: Array) -> Array:
    """The median of each three in a row, which keeps a step and drops a single module's fault."""
    padded = np.concatenate([values[1:2], values, values[-2:-1]])
    before, after = padded[:-2], padded[2:]
    middle: Array = np.minimum(
        np.maximum(values, np.minimum(before, after)), np.maximum(before, after)
    )
    return middle
