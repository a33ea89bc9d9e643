"""Carrying an inspection on from its stored findings and modules.

`resume` serves where no checkpoint can be used: it knows where the modules are, but not what the
ground looked like or how the views voted.
"""

import math
import re

import numpy as np

from pvscout.survey.evidence.votes import Sighting
from pvscout.survey.findings.finding import Finding
from pvscout.survey.findings.ledger import Ledger
from pvscout.survey.mapping.address import Address
from pvscout.survey.mapping.navigation import Navigator
from pvscout.survey.tracking.atlas import Atlas, Track
from pvscout.survey.update import ModuleRecord

_MOST_WEIGHT = 4.0  # views that a stored module counts for; more resists new views longer
_ID_BLOCK = 10_000  # new module numbers start at a multiple of this


def resume(
    findings: list[Finding],
    modules: list[ModuleRecord],
    navigator: Navigator,
    atlas: Atlas,
    ledger: Ledger,
) -> int:
    """Put what has a place back into the atlas and the ledger. Returns the next module's number.

    Modules without a place cannot be known again; they and their findings stay as stored.
    """
    ledger.carry_on_after(findings)
    open_findings = {finding.id: finding for finding in findings if not finding.withdrawn}
    tracks = []
    covered: dict[str, list[Track]] = {}
    for module in modules:
        if module.corners_lonlat and (number := module_number(module.id)):
            lon, lat = module.corners_lonlat[0]
            chart = navigator.chart_at(lat, lon)
            corners = navigator.planes[chart].points(np.array(module.corners_lonlat))
            track = Track(number, chart, corners, module.views, min(module.views, _MOST_WEIGHT))
            tracks.append(track)
            if module.finding_id and module.finding_id in open_findings:
                covered.setdefault(module.finding_id, []).append(track)
    for finding_id, members in covered.items():
        _reopen(open_findings[finding_id], members, ledger)
    atlas.put(tracks)
    ids = [module.id for module in modules] + [finding.module_id or "" for finding in findings]
    highest = max(map(module_number, ids), default=0)
    # Merged and dropped ids are in earlier frames' lines but not among the modules: leave room.
    return (highest // _ID_BLOCK + 2) * _ID_BLOCK + 1 if highest else 1


def module_number(module_id: str) -> int:
    return int(module_id[1:]) if re.fullmatch(r"m\d{6,15}", module_id) else 0


def _reopen(finding: Finding, members: list[Track], ledger: Ledger) -> None:
    holder = next((track for track in members if track.id == finding.module_id), None)
    if holder is None:
        return
    for track in members:
        track.error_m = finding.position_error_m or math.inf
        suspect = ledger.suspect_of(track)
        suspect.in_sight = False
        suspect.pictured = Sighting(
            "fault",
            track.weight,
            contrast=math.inf,
            class_name=finding.class_name,
            confidence=finding.confidence,
            source=finding.source,
            time=finding.time,
            delta_t_k=finding.delta_t_k,
            peak_delta_t_k=finding.delta_t_k,
            max_c=finding.max_c,
            irradiance_w_m2=finding.irradiance_w_m2,
        )
        suspect.evidence.add(suspect.pictured)
        suspect.verdict = suspect.evidence.verdict(track.weight)
        if len(members) > 1:
            suspect.warm_beside = {member.number for member in members}
            suspect.holder = ledger.suspect_of(holder)
    ledger.suspect_of(holder).finding = finding


def catch_up(
    findings: list[Finding], loose_numbers: dict[str, int], ledger: Ledger
) -> dict[int, Finding]:
    """Give a restored ledger the findings as they were last sent, so that ids and revisions go on.

    Ending a survey issues and revises findings after its last checkpoint. Returns, by the number
    of their loose hotspot or module, those that have no suspect yet.
    """
    ledger.carry_on_after(findings)
    waiting = {finding.id: finding for finding in findings}
    for group in ledger.suspects.in_groups(ledger.suspects):
        for suspect in group:
            if suspect.finding and (finding := waiting.pop(suspect.finding.id, None)):
                suspect.finding, suspect.address = finding, Address.of(finding)
    unclaimed = {}
    for finding in waiting.values():
        number = loose_numbers.get(finding.id) or module_number(finding.module_id or "")
        holder = ledger.suspects.get(number)
        if holder and holder.finding is None:
            holder.finding, holder.address = finding, Address.of(finding)
        elif number and not finding.withdrawn:
            unclaimed[number] = finding
    return unclaimed
