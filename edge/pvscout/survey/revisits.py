"""Knowing a module again after it was out of sight: on the next pass, or after a restart.

GPS says which stored key frame to try, and the ground in the two pictures says which module is
which. From then on, the modules already recognised lead to their neighbours. Where the ground
cannot be matched, the layout of the tables and GPS decide alone.
"""

import numpy as np

from pvscout.arrays import Array
from pvscout.survey.atlas import Atlas, Track
from pvscout.survey.geometry import (
    centres,
    frame_corners,
    module_size,
    similarity,
    warp_point,
    warp_points,
    within,
)
from pvscout.survey.linking import View, gps_error_px, link_by_ground, squared_up
from pvscout.survey.matching import pair_modules
from pvscout.survey.navigation import Fix
from pvscout.survey.registration import correlate

_LEAST_HEIGHT, _LEAST_LEAD = 6.0, 1.4
_TRUSTED_FOR = 3.0  # views, before the ground is asked again
_PATIENCE = 2.5  # views without a match of the ground, before the layout decides
_LEAST_ANCHORS = 2


class Revisits:
    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._since_match = self._since_try = np.inf
        self._unmatched = 0.0

    def recognise(
        self, view: View, fix: Fix, tracks: list[Track | None], weight: float
    ) -> dict[int, Track]:
        """Stored modules, by their index among the view's. `tracks` is what is known of those."""
        self._since_match += weight
        self._since_try += weight
        anchors = {i: track for i, track in enumerate(tracks) if track and track.revisited}
        if len(anchors) == len(tracks) or (self._since_try < 0.5 and all(tracks)):
            return {}
        outline = warp_points(fix.to_chart, frame_corners(view.frame.size_wh))
        stored = self._atlas.around(fix.chart, outline, min(1 + 2 * fix.error_m, 10))
        if not stored:
            self._unmatched = 0.0
            return {}
        found: dict[int, Track] = {}
        anchored = len(anchors) >= _LEAST_ANCHORS
        if self._since_try >= 0.5:
            self._unmatched += min(self._since_try, 1)
            self._since_try = 0.0
            if not anchored or self._since_match > _TRUSTED_FOR:
                found = self._by_ground(view, fix, stored, anchors, thorough=not anchored)
        anchors |= found
        taken = {track.number for track in found.values()}
        stored = [track for track in stored if track.number not in taken]
        if len(anchors) >= _LEAST_ANCHORS:
            self._unmatched = 0.0
            return found | _by_layout(view, fix, stored, anchors)
        if fix.tagged and (self._unmatched > _PATIENCE or not any(t.keyframe for t in stored)):
            return found | _by_layout(view, fix, stored, {})
        return found

    def _by_ground(
        self, view: View, fix: Fix, stored: list[Track], anchors: dict[int, Track], thorough: bool
    ) -> dict[int, Track]:
        ids = {track.keyframe for track in stored if track.keyframe}
        middle = warp_point(fix.to_chart, view.centre)
        reach_px = min(3 * gps_error_px(view, fix) + 0.1 * abs(view.centre), 1.5 * abs(view.centre))
        for keyframe in self._atlas.nearest_keyframes(ids, middle, 2 if thorough else 1):
            guess = fix.to_frame @ keyframe.to_chart
            guess = squared_up(guess, keyframe.corners, view.corners, view.centre)
            match = correlate(keyframe.texture, view.texture, guess, reach_px)
            if not match or not match.clears(_LEAST_HEIGHT, _LEAST_LEAD):
                continue
            pairing = link_by_ground(keyframe.corners, view, match.warp).pairing
            numbers = map(self._atlas.resolve, keyframe.numbers[pairing.known].tolist())
            pairs = dict(zip(pairing.seen.tolist(), numbers, strict=True))
            agreement = [anchors[i].number == number for i, number in pairs.items() if i in anchors]
            if len(pairs) < 0.4 * pairing.expected or 2 * sum(agreement) < len(agreement):
                continue
            self._since_match = self._unmatched = 0.0
            loaded = {n: (i, self._atlas.get(n)) for i, n in pairs.items() if i not in anchors}
            return {i: track for i, track in loaded.values() if track}
        return {}


def chart_offset(view: View, fix: Fix, tracks: dict[int, Track]) -> complex:
    """How much further on the chart these modules lie than the fix puts them."""
    placed = warp_points(fix.to_chart, centres(view.corners[list(tracks)]))
    return complex((centres(_corners(list(tracks.values()))) - placed).mean())


def _corners(tracks: list[Track]) -> Array:
    return np.array([track.corners for track in tracks]).reshape(-1, 4)


def _by_layout(
    view: View, fix: Fix, stored: list[Track], anchors: dict[int, Track]
) -> dict[int, Track]:
    to_frame, sigma_px = fix.to_frame, gps_error_px(view, fix)
    if anchors:
        to_frame = to_frame @ similarity(-chart_offset(view, fix, anchors))
        sigma_px = 0.2 * module_size(view.corners)[0]
    candidates = [*stored, *anchors.values()]
    on_chart = _corners(candidates)
    known = warp_points(to_frame, on_chart)
    if not anchors and within(centres(known), view.frame.size_wh).sum() < 4:
        return {}
    pairing = pair_modules(view.corners, known, sigma_px, view.frame.size_wh)
    pairs = list(zip(pairing.seen.tolist(), pairing.known.tolist(), strict=True))
    if anchors:
        agreeing = sum(anchors.get(i) is candidates[j] for i, j in pairs)
        if 2 * agreeing < len(anchors):
            return {}
    elif not pairing.is_convincing or pairing.expected < 4:
        return {}
    return {i: stored[j] for i, j in pairs if j < len(stored) and i not in anchors}
