"""Whole modules that are warmer than the modules they touch.

An open module or string is evenly warm and ends in a step at its border. Vignetting, wind and the
camera's gain change smoothly, and a table at another tilt touches no cooler module, so only steps
between touching modules count. Patches of like level are found, and a patch is warm if it stands
above its whole rim.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres, sides
from pvscout.survey.geometry import groups, median, neighbour_pairs
from pvscout.vision.detections import ModuleView
from pvscout.vision.faults.limits import FaultLimits

_LEAST_MODULES = 4
# In usual steps between touching modules: for a patch above every neighbour, or above most.
_SCATTERS_OVER_ALL, _SCATTERS_OVER_MOST = 3.5, 7.0
_LEAST_ABRUPTNESS = 0.65
_REFERENCE_MODULES = 7
_BRIDGED_MODULES = 2.5  # between centres: a gap between racks, and one module without an outline


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The whole modules of one frame, and which of them touch."""

    corners: Array
    levels: Array
    first: Array
    second: Array
    tables: Array
    """The same label for all modules of a table."""

    @classmethod
    def of(cls, corners: Array, views: list[ModuleView]) -> "Neighbourhood":
        first, second = neighbour_pairs(corners)
        levels = np.array([view.level for view in views], float)
        return cls(corners, levels, first, second, groups(len(corners), first, second))

    def beside(self, index: int) -> Array:
        return np.append(self.second[self.first == index], self.first[self.second == index])

    def reference_level(self, index: int, healthy: Array) -> float | None:
        """The median of the nearest healthy modules of its table; None if it has none."""
        chosen = healthy & (self.tables == self.tables[index])
        chosen[index] = False
        peers = chosen.nonzero()[0]
        if not len(peers):
            return None
        distances = abs(centres(self.corners[peers] - self.corners[index]))
        return median(self.levels[peers[distances.argsort()[:_REFERENCE_MODULES]]])


def warm_modules(
    around: Neighbourhood,
    pixels: Array,
    least_step: float | None,
    levels_per_unit: float,
    least_levels: float = FaultLimits.warm_module_levels,
) -> Array:
    """For each module, its step over its rim in multiples of the threshold; 0 if it is not warm.

    `least_step` is in the frame's units, and None where those have no known size; then
    `least_levels` holds.
    """
    levels, first, second = around.levels, around.first, around.second
    strength = np.zeros(len(levels))
    if len(first) < _LEAST_MODULES - 1:
        return strength
    steps = levels[first] - levels[second]
    ordered = np.sort(abs(steps))
    # Low in the order, since a string along a table of two rows makes a step at every third pair.
    scatter = 1.7 * ordered[int(0.3 * len(ordered))]
    threshold = max(least_step or least_levels / levels_per_unit, _SCATTERS_OVER_ALL * scatter)
    if ordered[-1] < threshold:
        return strength
    alike = abs(steps) < 0.6 * threshold
    patches = groups(len(levels), first[alike], second[alike])
    sizes, rims = np.bincount(patches).tolist(), defaultdict(list)
    between = (patches[first] != patches[second]).nonzero()[0]
    patch_of = patches.tolist()
    for one, other, up in zip(
        *(each[between].tolist() for each in (first, second, steps)), strict=True
    ):
        for inner, outer, rise in ((one, other, up), (other, one, -up)):
            if rise > -threshold:  # not toward hotter faults
                rims[patch_of[inner]].append((rise, inner, outer))
    for patch, rim in rims.items():
        rises, inside, outside = zip(*sorted(rim), strict=True)
        step, needed = (rises[len(rim) // 2] + rises[(len(rim) - 1) // 2]) / 2, threshold
        if rises[0] < 0.8 * threshold or len(rim) < 2:
            needed = max(needed, _SCATTERS_OVER_MOST * scatter)
        # A few shaded modules do not make the rest of their table warm.
        cooler = sum(sizes[each] for each in {patch_of[index] for index in outside})
        if step < needed or cooler < max(2, 0.45 * sizes[patch]):
            continue
        members = patches == patch
        if least_step is None and _spans_table(around, members):
            needed = max(2 * needed, 2 * _SCATTERS_OVER_MOST * scatter)
        if step < needed or median(levels[members]) - median(levels[~members]) <= step / 3:
            continue
        abrupt = _rise_at_borders(around, pixels, np.array(inside), np.array(outside))
        if abrupt > _LEAST_ABRUPTNESS * step:
            strength[members] = step / needed
            if sizes[patch] >= _LEAST_MODULES:
                beyond = _as_warm_further_on(around, patches, members, step)
                strength[beyond & (strength == 0)] = step / needed
    return strength


def _as_warm_further_on(around: Neighbourhood, patches: Array, string: Array, step: float) -> Array:
    """The patches that carry a string on past a gap in its row. They may touch no cooler module."""
    points, levels = centres(around.corners), around.levels
    along = _long_axis(points[string])
    along /= abs(along)
    # The extent of a module along the row, and across it.
    pitch, depth = (
        float(np.ptp(part(around.corners[string] / along), axis=1).mean())
        for part in (np.real, np.imag)
    )
    is_alike = abs(levels - median(levels[string])) < step / 3
    reached = string.copy()
    while True:
        others = np.flatnonzero(is_alike & ~reached)
        offsets = (points[others, None] - points[reached]) / along
        is_next = (abs(offsets.real) < _BRIDGED_MODULES * pitch) & (abs(offsets.imag) < depth / 2)
        if not len(joining := others[is_next.any(axis=1)]):
            return reached
        reached |= is_alike & np.isin(patches, patches[joining])


def _rise_at_borders(around: Neighbourhood, pixels: Array, inner: Array, outer: Array) -> float:
    """Over the middle 40 % of the way between centres: all of a step, but little of a slope."""
    inside, outside = around.corners[inner], around.corners[outer]
    start, way = centres(inside), centres(outside) - centres(inside)
    aside = 1j * way / abs(way) * abs(sides(inside)[0]) * np.array([[-0.3], [0], [0.3]])
    points = start + aside + way * np.array([0.3, 0.7])[:, None, None]
    rows = np.clip(points.imag.round().astype(int), 0, pixels.shape[0] - 1)
    columns = np.clip(points.real.round().astype(int), 0, pixels.shape[1] - 1)
    warm, cool = pixels[rows, columns].astype(float)
    return median(warm - cool)


def _long_axis(points: Array) -> complex:
    """The direction in which the points spread most, at any length and of either sign."""
    return complex(np.sqrt(((points - points.mean()) ** 2).sum() + 1e-9))


def _spans_table(around: Neighbourhood, members: Array) -> bool:
    """Whether a patch runs across its table, as a rack at another tilt does."""
    if np.count_nonzero(members) < 2:
        return False
    middles = centres(around.corners)
    table = middles[around.tables == around.tables[members.argmax()]]
    along = _long_axis(table)
    across = (middles[members] / along).imag, (table / along).imag
    return bool(np.ptp(across[0]) > 0.6 * np.ptp(across[1]))
