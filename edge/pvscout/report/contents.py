"""What goes into a report, whether it comes from an inspection folder or over MQTT."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pvscout.report import mosaic
from pvscout.store.coverage import Coverage, coverage_of
from pvscout.store.inspection import Inspection, PictureKind
from pvscout.store.records import Remarks, Review, Snapshot
from pvscout.store.source_frames import frame_heads
from pvscout.survey.findings.finding import Finding
from pvscout.survey.update import ModuleRecord

if TYPE_CHECKING:
    from pvscout.report.mosaic.geotiff import Mosaic

Track = Sequence[tuple[float, float]]
"""Latitude and longitude."""


class _StoredModules:
    """Read afresh for each use, so that a large plant is never in memory as records."""

    def __init__(self, inspection: Inspection) -> None:
        self._inspection, self._count = inspection, inspection.module_count()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[ModuleRecord]:
        return self._inspection.each_module()


@dataclass(frozen=True)
class Contents:
    inspections: Sequence[tuple[str, str]]
    """The device and the id of each."""
    findings: Sequence[Finding]
    """With reviews applied; none withdrawn or rejected."""
    reviews: Mapping[str, Review]
    picture: Callable[[str, PictureKind], bytes | None]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    tracks: Sequence[Track] = ()
    snapshots: Sequence[Snapshot] = ()
    modules: Sequence[ModuleRecord] | _StoredModules | None = None
    """None where only the findings are known."""
    frame_count: int | None = None
    frame_times: Sequence[str] = ()
    """Of the first and the last frame that have one."""
    warned_frames: Mapping[str, int] = field(default_factory=dict)
    """By the code of the capture warning."""
    unfinished: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    coverage: Coverage = field(default_factory=Coverage)
    mosaic: "Mosaic | None" = None


def scan_frames(inspection: Inspection) -> tuple[list[str], Counter[str]]:
    """`Contents.frame_times` and `Contents.warned_frames`."""
    times: list[str] = []
    warned: Counter[str] = Counter()
    for head in frame_heads(inspection):
        warned.update(head["warnings"])
        if head["time"]:
            times[1:] = [head["time"]]
    return times, warned


def mosaic_of(inspection: Inspection) -> "Mosaic | None":
    """Its libraries are loaded only if there is one."""
    if inspection.own_file(mosaic.FILE_NAME) is None:
        return None
    from pvscout.report.mosaic.build import stored_mosaic

    return stored_mosaic(inspection)


def contents_of(inspection: Inspection) -> Contents:
    times, warned = scan_frames(inspection)
    return Contents(
        inspections=[(inspection.device, inspection.id)],
        findings=inspection.findings(),
        reviews=inspection.reviews(),
        picture=inspection.picture,
        metadata=inspection.metadata,
        tracks=[[(point.lat, point.lon) for point in inspection.track()]],
        snapshots=inspection.snapshots(),
        modules=_StoredModules(inspection),
        frame_count=inspection.frame_count(),
        frame_times=times,
        warned_frames=warned,
        unfinished=inspection.finished is None or bool(inspection.metadata.get("interrupted")),
        remarks=inspection.remarks(),
        coverage=coverage_of(inspection),
        mosaic=mosaic_of(inspection),
    )
