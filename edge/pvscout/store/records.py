"""The small things an inspection keeps beside its findings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import islice
from typing import Any, Literal

import numpy as np
from pydantic_core import to_json

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.fault_classes import condition_of
from pvscout.common.geodesy import LocalPlane
from pvscout.common.quadrilaterals import as_points
from pvscout.store.rules import GradingRules, Prices
from pvscout.survey.findings.finding import Finding
from pvscout.survey.mapping.projection import ground_warp, lat_lon_of
from pvscout.survey.settings import SurveySettings
from pvscout.survey.update import ModuleRecord, SurveyUpdate
from pvscout.vision.detections import Detections

Verdict = Literal["confirmed", "rejected", "relabelled"]
_SURROGATE = re.compile("[\ud800-\udfff]")
_DEFAULT_RULES, _DEFAULT_SURVEY = GradingRules(), SurveySettings()
# Table, row, column and the like.
_ADDRESS_FIELDS = {each.name for each in fields(ModuleRecord)} & Finding.model_fields.keys()
_ADDRESS_FIELDS -= {"id", "class_name", "views"}
# With fewer outlined modules, a frame may find no place on the map by them.
_ENOUGH_TO_PLACE = 8


@dataclass(frozen=True)
class TrackPoint:
    lat: float
    lon: float
    height_m: float | None
    time: str | None


@dataclass(frozen=True)
class Snapshot:
    """A picture that the operator asked for: `Inspection.picture(id, "snapshot")`."""

    id: str
    time: str
    note: str
    lat: float | None
    lon: float | None


@dataclass(frozen=True)
class Review:
    """A person's word on a finding. It outlasts the survey's later revisions."""

    verdict: Verdict
    class_name: str | None = None
    severity: int | None = None
    note: str = ""
    time: str = ""
    regrades: bool = field(default=True, compare=False)
    """False for a relabelling that was stored before those were graded again."""

    def applied_to(self, finding: Finding, rules: GradingRules = _DEFAULT_RULES) -> Finding | None:
        """The finding as the crew gets it, or None if it is rejected."""
        if self.verdict == "rejected":
            return None
        changes: dict[str, Any] = {"withdrawn": False}
        if self.class_name and (self.regrades or rules.regraded):
            # The model's probabilities no longer bear on the class, nor put it in doubt.
            named = {"class_name": self.class_name, "fault_probability": None}
            finding = rules.grade(finding.model_copy(update=named), by_person=True)
        elif self.class_name not in (None, finding.class_name):
            changes |= dict.fromkeys(("action", "power_loss_w", "condition"))
            changes["class_name"] = self.class_name
        if self.severity not in (None, finding.severity):
            changes |= {"severity": self.severity, "action": None}
        return finding.model_copy(update=changes)


@dataclass(frozen=True)
class Repair:
    """A technician's word on a finding. Its photo is the picture of the kind `repair`."""

    state: str = "open"
    """One of `words.REPAIR_STATES`."""
    note: str = ""
    time: str = ""


@dataclass(frozen=True)
class Remarks:
    """What the lists say of findings beyond their own fields and reviews."""

    notes: Mapping[str, str] = field(default_factory=dict)
    """By id, of findings without a review."""
    repairs: Mapping[str, Repair] = field(default_factory=dict)
    prices: Prices = field(default_factory=Prices)


def as_listed(
    finding: Finding, review: Review | None, repair: Repair | None, rules: GradingRules
) -> Finding | None:
    """A stored finding with all that people have said of it; None if it is off the list."""
    reviewed = review.applied_to(finding, rules) if review else finding
    if reviewed is None or reviewed.withdrawn:
        return None
    return reviewed.model_copy(update={"repair_state": repair.state}) if repair else reviewed


def whereabouts(module: ModuleRecord) -> dict[str, Any]:
    """A module's address and position, as fields of a finding."""
    values = {name: getattr(module, name) for name in _ADDRESS_FIELDS}
    if module.corners_lonlat:
        plane = LocalPlane(*module.corners_lonlat[0][::-1])
        centre = plane.points(np.array(module.corners_lonlat)).mean()
        values["lon"], values["lat"] = plane.lonlat(centre).tolist()
    return values


def storable(text: str) -> str:
    """File names that are not UTF-8 reach Python with surrogates, which UTF-8 cannot hold."""
    return _SURROGATE.sub("\ufffd", text)


def frame_line(frame: Frame, detections: Detections, update: SurveyUpdate) -> bytes:
    """The frame's line of frames.jsonl, with the module ids as they stand now.

    Pixels are those of the file's picture, of which the frame may be a part.
    """
    corners = _rounded([module.corners_xy for module in detections.modules], frame.origin_xy)
    width, height = frame.whole_wh or frame.size_wh
    views = zip(update.module_ids, corners, detections.modules, strict=True)
    share = detections.outlined_share
    polygons_xy = [spot.polygon_xy for spot in detections.hotspots]
    points = iter(_rounded(np.concatenate(polygons_xy), frame.origin_xy) if polygons_xy else ())
    line = {
        "source": storable(frame.source),
        "index": frame.stream_index,
        "time": frame.time.isoformat() if frame.time else None,
        "width": width,
        "height": height,
        **({"part_xywh": [*frame.origin_xy, *frame.size_wh]} if frame.whole_wh else {}),
        "warnings": update.warnings,
        "outlined_share": None if share is None else round(float(share), 3),
        "modules": [
            {
                "id": id_,
                "corners": xy,
                "class": view.class_name,
                "anomalous": bool(view.anomalous),
                "condition": condition_of(view.class_name),
            }
            for id_, xy, view in views
        ],
        "hotspots": [{"polygon": list(islice(points, len(xy)))} for xy in polygons_xy],
        "missed": [_missed(frame, xy, len(corners)) for xy in detections.missed_xy],
    }
    return to_json(line)


def _missed(frame: Frame, polygon_xy: Array, outlined: int) -> dict[str, Any]:
    """With its place by the frame's own tags, where too few modules would tell it later."""
    area = {"polygon": _rounded(polygon_xy, frame.origin_xy)}
    if outlined >= _ENOUGH_TO_PLACE:
        return area
    points = np.column_stack([polygon_xy, np.ones(len(polygon_xy))])
    if frame.window and frame.window.to_lonlat is not None:
        area["polygon_lonlat"] = (points @ frame.window.to_lonlat.T).round(8).tolist()
    elif (at := lat_lon_of(frame.pose)) and (
        warp := ground_warp(frame, _DEFAULT_SURVEY)
    ) is not None:
        ground = points @ warp.T
        metres = as_points(ground[:, :2] / ground[:, 2:])
        area["polygon_lonlat"] = LocalPlane(*at).lonlat(metres).tolist()
    return area


def _rounded(points_xy: Array | Sequence[Array], origin_xy: tuple[int, int]) -> Any:
    points = np.asarray(points_xy, dtype=np.float64)
    return (points + origin_xy if points.size else points).round(1).tolist()
