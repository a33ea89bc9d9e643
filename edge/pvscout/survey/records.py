"""The survey's modules and findings as they are handed on: with places and addresses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pvscout.common.geodesy import LocalPlane
from pvscout.survey.findings.ledger import Fault, Ledger
from pvscout.survey.mapping.address import Address
from pvscout.survey.resuming import module_number
from pvscout.survey.tracking.atlas import Track, corners_of
from pvscout.survey.tracking.tracker import Tracker
from pvscout.survey.update import FindingUpdate, ModuleRecord

if TYPE_CHECKING:
    from pvscout.survey.site.keeper import PlanKeeper


def module_records(
    tracks: list[Track],
    addresses: Sequence[Address | None],
    faults: Sequence[Fault | None],
    planes: dict[int, LocalPlane],
    healthy_class: str,
) -> list[ModuleRecord]:
    outlines: dict[Track, tuple[tuple[float, float], ...]] = {}
    for chart in {track.chart for track in tracks} & planes.keys():
        placed = [track for track in tracks if track.chart == chart]
        lonlat = planes[chart].lonlat(corners_of(placed))
        corners = zip(*lonlat.reshape(-1, 2).T.tolist(), strict=True)
        outlines.update(zip(placed, zip(*[corners] * 4, strict=True), strict=True))
    return [
        ModuleRecord(
            track.id,
            fault.class_name if fault else healthy_class,
            fault is not None,
            track.views,
            outlines.get(track),
            finding_id=fault.finding_id if fault else None,
            **(address.as_fields() if address else {}),
        )
        for track, address, fault in zip(tracks, addresses, faults, strict=True)
    ]


def with_plan_addresses(
    updates: list[FindingUpdate],
    keeper: "PlanKeeper",
    ledger: Ledger,
    tracker: Tracker,
    planes: dict[int, LocalPlane],
) -> list[FindingUpdate]:
    """With a site plan, a finding has its address from the first message on."""
    numbers = [module_number(update.finding.module_id or "") for update in updates]
    holders = [ledger.suspects.get(number) for number in numbers]
    tracks = [
        suspect.track
        for suspect, update in zip(holders, updates, strict=True)
        if suspect and not update.finding.withdrawn
        if update.finding.address_uncertain or not update.finding.row
    ]
    if not tracks or (plane := planes.get(tracks[0].chart)) is None:
        return updates
    addresses = keeper.locate(tracks, tracker.tracks_in_memory(), plane)
    for index, (number, suspect) in enumerate(zip(numbers, holders, strict=True)):
        if suspect and suspect.finding is updates[index].finding and number in addresses:
            suspect.address = addresses[number]
            suspect.finding = updates[index].finding.model_copy(
                update=addresses[number].as_fields()
            )
            updates[index] = replace(updates[index], finding=suspect.finding)
    return updates
