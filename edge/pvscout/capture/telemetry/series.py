"""Values over time, looked up between samples and never far from one."""

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

from pvscout.capture.geometry import wrap_deg

Value = TypeVar("Value")


class Series(Generic[Value]):
    def __init__(self, max_age_s: float, keep_s: float | None = None) -> None:
        self._max_age_s = max_age_s
        self._keep_s = keep_s
        self._times_s: list[float] = []
        self._values: list[Value | None] = []

    def __len__(self) -> int:
        return len(self._times_s)

    def add(self, time_s: float, value: Value | None) -> None:
        """None records that the value was unknown then, as without a GPS fix."""
        place = bisect_right(self._times_s, time_s)
        self._times_s.insert(place, time_s)
        self._values.insert(place, value)
        if self._keep_s is not None:
            expired = bisect_left(self._times_s, time_s - self._keep_s)
            del self._times_s[:expired], self._values[:expired]

    def around(self, time_s: float) -> tuple[Value, Value, float, float] | None:
        """Return the values before and after, the weight of the later, and the seconds beyond.

        Outside the samples and in long gaps both are the nearest one, and `time_s` lies that many
        seconds beyond it. None if that sample is too old, or the value was unknown.
        """
        place = bisect_right(self._times_s, time_s)
        near = [i for i in (place - 1, place) if 0 <= i < len(self)]
        if not near or (place > 0 and self._values[place - 1] is None):
            return None
        before, after = self._values[near[0]], self._values[near[-1]]
        gap_s = self._times_s[near[-1]] - self._times_s[near[0]]
        if before is not None and after is not None and 0 < gap_s <= 2 * self._max_age_s:
            return before, after, (time_s - self._times_s[near[0]]) / gap_s, 0.0
        if after is None:
            near = near[:1]
        nearest = min(near, key=lambda i: abs(time_s - self._times_s[i]))
        value, beyond_s = self._values[nearest], time_s - self._times_s[nearest]
        if value is None or abs(beyond_s) > self._max_age_s:
            return None
        return value, value, 0.0, beyond_s


def between(before: float | None, after: float | None, weight: float) -> float | None:
    if before is None or after is None:
        return before
    return before + weight * (after - before)


def between_deg(before: float | None, after: float | None, weight: float) -> float | None:
    """The short way round: for headings, and longitudes at the date line."""
    if before is None or after is None:
        return before
    return wrap_deg(before + weight * wrap_deg(after - before))
