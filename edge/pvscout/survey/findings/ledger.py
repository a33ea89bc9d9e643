"""The findings: issued once the views confirm them, then revised or withdrawn."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pvscout.common.geodesy import LocalPlane
from pvscout.survey.evidence.pictures import visible_jpeg
from pvscout.survey.evidence.votes import Evidence, Sighting, Verdict
from pvscout.survey.findings.finding import Finding
from pvscout.survey.findings.grading import POINT_CLASSES, graded
from pvscout.survey.findings.shelf import Shelf
from pvscout.survey.mapping.address import NO_ADDRESS, Address
from pvscout.survey.settings import SurveySettings
from pvscout.survey.tracking.atlas import Atlas, Track
from pvscout.survey.update import FindingUpdate

_LONGEST_PREFIX = 140


class Fault(NamedTuple):
    finding_id: str
    class_name: str


@dataclass(eq=False, slots=True)
class Suspect:
    """A module, or a loose hotspot, that has stood out."""

    track: Track
    evidence: Evidence = field(default_factory=Evidence)
    in_sight: bool = True
    verdict: Verdict | None = None
    finding: Finding | None = None
    """Its own, also if withdrawn."""
    pictured: Sighting | None = None
    warm_beside: set[int] = field(default_factory=set)
    """Touching modules that were warm in the same view."""
    holder: "Suspect | None" = None
    """The member of its string that holds the string's finding."""
    address: Address | None = None

    @property
    def open_finding(self) -> Finding | None:
        """The finding that covers it."""
        finding = (self.holder or self).finding
        return None if finding is None or finding.withdrawn else finding

    @property
    def fault(self) -> Fault | None:
        finding = self.open_finding
        return Fault(finding.id, finding.class_name) if finding else None

    @property
    def is_warm(self) -> bool:
        return self.verdict is not None and self.verdict.is_warm


class Ledger:
    def __init__(
        self,
        settings: SurveySettings,
        device: str,
        inspection: str,
        planes: dict[int, LocalPlane],
        atlas: Atlas | None = None,
    ) -> None:
        self._settings, self._planes = settings, planes
        self._device, self._inspection = device, inspection
        self._prefix = _id_prefix(device, inspection)
        self._issued = 0
        self._updates: dict[str, FindingUpdate] = {}
        self._photo: tuple[object, bytes | None] = None, None
        self.suspects = Shelf(atlas or Atlas())

    def carry_on_after(self, findings: Iterable[Finding]) -> None:
        numbers = (re.search(r"-f(\d+)$", finding.id) for finding in findings)
        self._issued = max((int(number[1]) for number in numbers if number), default=0)

    @property
    def update_count(self) -> int:
        return len(self._updates)

    def take_updates(self) -> list[FindingUpdate]:
        updates, self._updates = self._updates, {}
        return list(updates.values())

    def suspect_of(self, track: Track) -> Suspect:
        if (suspect := self.suspects.get(track.number)) is None:
            suspect = self.suspects[track.number] = Suspect(track)
        suspect.track = track
        return suspect

    def merge(self, gone: Track, kept: Track) -> None:
        if (young := self.suspects.pop(gone.number, None)) is None:
            return
        suspect = self.suspect_of(kept)
        for sighting in young.evidence.sightings:
            suspect.evidence.add(sighting)
        suspect.warm_beside |= young.warm_beside
        for other in filter(None, map(self.suspects.get, sorted(young.warm_beside))):
            other.warm_beside.add(kept.number)
        if suspect.finding is None:
            suspect.finding, suspect.pictured, young.finding = young.finding, young.pictured, None
        self._withdraw(young)

    def drop(self, track: Track) -> None:
        if suspect := self.suspects.pop(track.number, None):
            self._withdraw(suspect)

    def review(self, suspects: Iterable[Suspect]) -> list[Suspect]:
        """Bring these suspects' findings up to date. Returns the suspects whose finding changed."""
        suspects = list(suspects)
        for suspect in suspects:
            lenient = suspect.in_sight and suspect.open_finding is not None
            suspect.verdict = suspect.evidence.verdict(suspect.track.weight, lenient=lenient)
        suspects = [suspect for suspect in suspects if suspect.verdict or suspect.open_finding]
        # A string also changes when one of its members is cleared.
        beside = (
            self.suspects.get(n)
            for suspect in suspects
            if suspect.holder
            for n in suspect.warm_beside
        )
        waiting = dict.fromkeys([*suspects, *(suspect for suspect in beside if suspect)])
        changed = []
        while waiting:
            members = self._string_of(next(iter(waiting)))
            before = [member.fault for member in members]
            if len(members) >= self._settings.string_min_modules:
                self._settle_string(members)
            else:
                for member in members:
                    self._settle_single(member)
            changed += [m for m, was in zip(members, before, strict=True) if m.fault != was]
            for member in members:
                waiting.pop(member, None)
        return changed

    def close(self, suspect: Suspect) -> None:
        """Free what a suspect out of sight no longer needs."""
        suspect.evidence.forget_pictures(suspect.pictured)
        if suspect.verdict is None and suspect.finding is None:
            self.suspects.pop(suspect.track.number, None)

    def _string_of(self, first: Suspect) -> list[Suspect]:
        members = {first.track.number: first}
        waiting = [first] if first.is_warm else []
        while waiting:
            for number in sorted(waiting.pop().warm_beside - members.keys()):
                if (suspect := self.suspects.get(number)) and suspect.is_warm:
                    members[number] = suspect
                    waiting.append(suspect)
        return list(members.values())

    def _settle_single(self, suspect: Suspect) -> None:
        decided = bool(suspect.open_finding) or not suspect.in_sight
        suspect.holder = None
        may_start_string = suspect.is_warm and suspect.warm_beside
        if suspect.verdict is None or suspect.verdict.needs_string:
            self._withdraw(suspect)
        elif decided or (suspect.verdict.confirmed and not may_start_string):
            self._issue(suspect, suspect.verdict, 1)

    def _settle_string(self, members: list[Suspect]) -> None:
        def claim(suspect: Suspect) -> tuple[bool, bool, float]:
            holds = suspect.finding is not None and not suspect.finding.withdrawn
            best = suspect.verdict.best if suspect.verdict else None
            return holds, bool(best and best.presentable), best.quality if best else 0

        holder = max(members, key=claim)
        due = any(
            m.open_finding or not m.in_sight or (m.verdict and m.verdict.confirmed) for m in members
        )
        if not due or holder.verdict is None:
            return
        for member in members:
            member.holder = holder
            if member is not holder:
                self._withdraw(member)
        self._issue(
            holder, holder.verdict, len(members), settled=not any(m.in_sight for m in members)
        )

    def _withdraw(self, suspect: Suspect) -> None:
        if suspect.finding and not suspect.finding.withdrawn:
            changes = {"withdrawn": True, "revision": suspect.finding.revision + 1}
            suspect.finding = suspect.finding.model_copy(update=changes)
            self._updates[suspect.finding.id] = FindingUpdate(suspect.finding)

    def _issue(
        self, suspect: Suspect, verdict: Verdict, modules: int, *, settled: bool = True
    ) -> None:
        old, waiting = suspect.finding, suspect.in_sight or not settled
        same_class = old is not None and not old.withdrawn and old.class_name == verdict.class_name
        if waiting and same_class and verdict.best is suspect.pictured:
            return
        new = self._describe(suspect, verdict, modules)
        if old is not None:
            if new.model_copy(update={"revision": old.revision}) == old:
                return
            # While the views still come in, only what changes the crew's job is worth a message.
            if waiting and same_class and old.severity == new.severity:
                return
        suspect.finding = new
        cutout = verdict.best.cutout
        if cutout is None or (verdict.best is suspect.pictured and old and not old.withdrawn):
            pending = self._updates.get(new.id, FindingUpdate(new))
            self._updates[new.id] = replace(pending, finding=new)
            return
        suspect.pictured, verdict.best.sent = verdict.best, True
        if self._photo[0] is not cutout.visible:
            self._photo = cutout.visible, visible_jpeg(cutout.visible)
        self._updates[new.id] = FindingUpdate(
            new, cutout.thermal_jpeg(), self._photo[1], crop_png=cutout.crop_png()
        )

    def _describe(self, suspect: Suspect, verdict: Verdict, modules: int) -> Finding:
        best, track, name = verdict.best, suspect.track, verdict.class_name
        delta_t_k = best.peak_delta_t_k if name in POINT_CLASSES else best.delta_t_k
        lat, lon, error_m = best.camera or (None, None, None)
        if plane := self._planes.get(track.chart):
            lon, lat = plane.lonlat(track.corners.mean()).tolist()
            error_m = track.error_m
        if suspect.finding is None:
            self._issued += 1
        measured = Finding.model_validate(
            {
                "id": suspect.finding.id
                if suspect.finding
                else f"{self._prefix}-f{self._issued:04d}",
                "revision": suspect.finding.revision + 1 if suspect.finding else 1,
                "device": self._device,
                "inspection": self._inspection,
                "module_id": track.id if track.number > 0 else None,
                "time": best.time,
                "class": name,
                "confidence": round(min(max(verdict.confidence, 0), 1), 2),
                "fault_probability": verdict.fault_probability
                and round(verdict.fault_probability, 2),
                "severity": 1,  # until it is graded, below
                "delta_t_k": _rounded(delta_t_k),
                "max_c": _rounded(best.max_c),
                "lat": lat,
                "lon": lon,
                "views": max(track.views, 1),
                "source": best.source,
                "position_error_m": _rounded(error_m),
                **(suspect.address or NO_ADDRESS).as_fields(),
                "irradiance_w_m2": _rounded(best.irradiance_w_m2),
                "modules_affected": modules,
            }
        )
        return graded(measured, self._settings.grading, self._settings.module_power_w)


def _rounded(value: float | None) -> float | None:
    return round(value, 1) if value is not None and math.isfinite(value) else None


def _id_prefix(device: str, inspection: str) -> str:
    """Safe in a topic and a file name, and still unique where characters had to go."""
    wanted = f"{device}-{inspection}"
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", wanted)[:_LONGEST_PREFIX]
    if safe == wanted:
        return safe
    return f"{safe}-{hashlib.sha256(wanted.encode(errors='replace')).hexdigest()[:8]}"
