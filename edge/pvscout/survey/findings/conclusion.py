"""The last review of the findings, with the final map: places, addresses and whole strings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pvscout.common.quadrilaterals import module_size
from pvscout.survey.evidence.loose_spots import LooseSpot
from pvscout.survey.evidence.mapped_steps import mapped_steps
from pvscout.survey.evidence.mapped_strings import mapped_strings
from pvscout.survey.evidence.row_log import Glimpse
from pvscout.survey.evidence.votes import warm_score
from pvscout.survey.evidence.warm_runs import RunLimits
from pvscout.survey.findings.ledger import Fault, Ledger, Suspect
from pvscout.survey.geometry import covering_pairs
from pvscout.survey.mapping.addressing import ChartAddresses
from pvscout.survey.state.encoding import decode
from pvscout.survey.tracking.atlas import Atlas, corners_of
from pvscout.survey.update import FindingUpdate

_SAME_FAULT_WIDTHS = 2.0  # a cut module's hotspot this near a finding is taken to be that finding
_BATCH = 200  # findings at a time; raising it takes more memory


def enter_strings(
    ledger: Ledger, atlas: Atlas, charts: dict[int, ChartAddresses], least: RunLimits
) -> None:
    """Add the faint strings that whole rows show, and clear what they do not bear out."""
    for table in mapped_steps(atlas, charts):
        if not atlas.glimpses(table.numbers.tolist()):
            continue
        suspects = [ledger.suspects.get(number) for number in table.numbers.tolist()]
        is_known = np.array([bool(s and s.verdict and s.verdict.needs_string) for s in suspects])
        lower = np.flatnonzero(~np.isnan(table.unusual))
        runs = mapped_strings(table, is_known, least)
        cleared = {*lower.tolist(), *table.upper[lower].tolist()}
        for index in cleared.difference(*(run.members.tolist() for run in runs)):
            if suspect := suspects[index]:
                evidence = suspect.evidence
                evidence.sightings = [each for each in evidence.sightings if not each.is_slight]
        for run in runs:
            score = warm_score(max(1.0, run.deviations / least.errors))
            _enter_string(table.numbers[run.members].tolist(), score, ledger, atlas)
        ledger.suspects.make_room()


def _enter_string(numbers: list[int], score: float, ledger: Ledger, atlas: Atlas) -> None:
    members = []
    for track in filter(None, map(atlas.get, numbers)):
        suspect = ledger.suspects.get(track.number)
        verdict = suspect and suspect.evidence.verdict(track.weight)
        if not verdict or verdict.is_warm:  # any other fault keeps its own finding
            members.append(track)
    glimpses: dict[int, Glimpse] = {
        number: decode(packed) for number, packed in atlas.glimpses([t.number for t in members])
    }
    if not glimpses:
        return  # no view shows it, so there would be nothing to check it by
    shown = max(glimpses, key=lambda number: glimpses[number].sighting.quality)
    best = replace(glimpses[shown].pictured(), confidence=score, probability=score)
    for track in members:
        is_new = track.number not in ledger.suspects
        suspect = ledger.suspect_of(track)
        suspect.in_sight &= not is_new
        sighting = replace(best, weight=track.weight)
        if track.number != shown:
            sighting.cutout, sighting.presentable = None, False
        suspect.evidence.sightings.append(sighting)
    for one, other in pairwise(members):
        ledger.suspects[one.number].warm_beside.add(other.number)
        ledger.suspects[other.number].warm_beside.add(one.number)


def review_modules(
    ledger: Ledger, atlas: Atlas, charts: dict[int, ChartAddresses], faults: dict[int, Fault]
) -> Iterator[list[FindingUpdate]]:
    """Yields the updates as they grow many; the last stay in the ledger. Fills `faults`."""
    for group in ledger.suspects.in_groups(number for number in ledger.suspects if number > 0):
        for suspect in group:
            if track := atlas.get(suspect.track.number):
                found = charts[track.chart]
                suspect.track = track
                suspect.address = found.address_at(int(found.numbers.searchsorted(track.number)))
        ledger.review(group)
        for suspect in group:
            suspect.evidence.forget_pictures(suspect.pictured)
            if suspect.fault:
                faults[suspect.track.number] = suspect.fault
        if ledger.update_count >= _BATCH:
            yield ledger.take_updates()


def is_reported(spot: LooseSpot, loose: list[Suspect], ledger: Ledger, atlas: Atlas) -> bool:
    """Whether a hotspot at a frame's edge lies on a whole module, or beside a finding."""
    chart, place = spot.track.chart, spot.track.corners[:1]
    tracks = atlas.around(chart, place, 5)
    modules = corners_of(tracks)
    width = module_size(modules)[0] if len(modules) else 1.0
    nearby = filter(None, (ledger.suspects.get(track.number) for track in tracks))
    return bool(len(covering_pairs(modules, place, 0.55)[0])) or any(
        suspect.open_finding
        and suspect.track.chart == chart
        and abs(suspect.track.corners.mean() - place[0]) < _SAME_FAULT_WIDTHS * width
        for suspect in (*nearby, *loose)
    )
