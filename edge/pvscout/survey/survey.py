"""Turns each frame's detections into physical modules and findings.

- sightings reads the frame: warm modules, glint, ΔT
- tracker says which physical module each outline is, and where it lies
- evidence lets the views of a module vote
- ledger issues, revises and withdraws the findings
- addressing gives table, row and column, at the end, when the tables are whole
- conclusion reviews the findings once more, with the strings that whole rows show
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.fault_classes import NO_ANOMALY
from pvscout.common.quadrilaterals import module_size
from pvscout.survey.evidence.followers import mark_followers
from pvscout.survey.evidence.irradiance import Irradiance
from pvscout.survey.evidence.loose_spots import LooseSpot, LooseSpots, LooseStep
from pvscout.survey.evidence.quality import capture_warnings
from pvscout.survey.evidence.sightings import Reading
from pvscout.survey.evidence.votes import Sighting
from pvscout.survey.evidence.warm_rows import RowHistory
from pvscout.survey.evidence.warm_runs import RunLimits
from pvscout.survey.findings.conclusion import enter_strings, is_reported, review_modules
from pvscout.survey.findings.finding import Finding
from pvscout.survey.findings.grading import WARM_MODULE
from pvscout.survey.findings.ledger import Fault, Ledger, Suspect
from pvscout.survey.mapping.address import Address
from pvscout.survey.mapping.addressing import BATCH, ChartAddresses, conclude_charts
from pvscout.survey.mapping.navigation import Navigator
from pvscout.survey.records import module_records, with_plan_addresses
from pvscout.survey.resuming import catch_up, module_number, resume
from pvscout.survey.settings import SurveySettings
from pvscout.survey.state.checkpoints import Checkpoints
from pvscout.survey.state.encoding import UnusableStateError
from pvscout.survey.tracking.atlas import Atlas, Track
from pvscout.survey.tracking.tracker import Step, Tracker
from pvscout.survey.tracking.windows import keep_own, track_window, window_fix
from pvscout.survey.update import CLEAR_STATE, ModuleRecord, StateRow, SurveyUpdate
from pvscout.vision.detections import Detections
from pvscout.vision.faults.limits import FaultLimits

if TYPE_CHECKING:
    from pvscout.survey.site.keeper import PlanKeeper

_log = logging.getLogger(__name__)


class Survey:
    """Give it the frames in the order they were taken, from one thread at a time."""

    def __init__(
        self,
        settings: SurveySettings,
        device: str,
        inspection: str,
        *,
        earlier_findings: Iterable[Finding] = (),
        earlier_modules: Iterable[ModuleRecord] = (),
        earlier_state: Iterable[StateRow] | None = None,
    ) -> None:
        """The last three carry an inspection on after a restart. Withdrawn findings belong too.

        `earlier_state` is what `checkpoint` gave; a survey without it, even an empty one, gives no
        checkpoints. Raises UnusableStateError.
        """
        self._settings = settings
        self._irradiance = Irradiance(settings.irradiance_w_m2, settings.irradiance_log)
        self._navigator = Navigator(settings)
        self._atlas = Atlas(keep_changes=earlier_state is not None)
        self._ledger = Ledger(settings, device, inspection, self._navigator.planes, self._atlas)
        self._tracker = Tracker(self._navigator, self._atlas)
        self._loose = LooseSpots()
        self._rows = RowHistory()
        self._string_errors = FaultLimits.whole_row_errors
        self._healthy_class = NO_ANOMALY
        self._at_edges: list[LooseSpot] = []
        self._last_spots: list[tuple[complex, Sighting]] = []
        self._unplaced_mosaics: dict[str, int] = {}
        # The attributes above are the survey's state; those below are not.
        self._checkpoints = (
            None
            if earlier_state is None
            else Checkpoints(self, [self._irradiance], self._atlas, self._ledger)
        )
        self._keeper = _plan_keeper(settings, self._atlas)
        self._views_since_checkpoint = 0.0
        self._unclaimed: dict[int, Finding] = {}
        self._forgotten_ids: list[str] = []
        self.restored = bool(self._checkpoints and self._checkpoints.restore(earlier_state or ()))
        """It carries on from a checkpoint."""
        self._carry_on(list(earlier_findings), list(earlier_modules))

    def _carry_on(self, findings: list[Finding], modules: list[ModuleRecord]) -> None:
        tracker, ledger = self._tracker, self._ledger
        if not (self._checkpoints and self.restored):
            tracker.next_number = resume(findings, modules, self._navigator, self._atlas, ledger)
            return
        self._unclaimed = catch_up(findings, self._checkpoints.loose_numbers, ledger)
        # Video frames after the last checkpoint may have stored modules that it does not know.
        newer = [m.id for m in modules if module_number(m.id) >= tracker.next_number]
        tracker.next_number = max([tracker.next_number - 1, *map(module_number, newer)]) + 1
        self._forgotten_ids = newer

    @property
    def checkpoint_due(self) -> bool:
        """The scene has moved on by a view, or a finding has changed."""
        return self._views_since_checkpoint >= 1

    def checkpoint(self) -> list[StateRow]:
        """What changed in the survey's state. Store it with the updates since the last call."""
        self._views_since_checkpoint = 0.0
        if self._checkpoints is None:
            return []
        try:
            return self._checkpoints.take()
        except UnusableStateError as error:
            _log.warning("the survey's state is not kept for a restart: %s", error)
            self._checkpoints = None
            return [CLEAR_STATE]

    def observe(self, frame: Frame, detections: Detections) -> SurveyUpdate:
        """The update holds a copy of `detections`, with glint cleared and warm modules named.

        Of a mosaic's window, the copy keeps only what no other window reports.
        """
        irradiance_w_m2 = self._irradiance.at(frame.time)
        reading = Reading(frame, detections, self._settings, irradiance_w_m2)
        detections, self._healthy_class = reading.detections, detections.healthy_class
        self._string_errors = detections.limits.whole_row_errors
        if frame.window:
            step = self._weigh_window(frame, detections, reading)
        else:
            step = self._tracker.step(frame, detections, reading.corners, reading.around.tables)
            for gone, kept in step.merged:
                self._ledger.merge(gone, kept)
            self._weigh(reading, step)
        loose = self._loose.step(detections.hotspots, reading, step, frame.size_wh)
        update = self._settle(step, loose)
        self._views_since_checkpoint += 1 if update.findings else step.weight
        update.detections = detections
        update.module_ids = [track.id for track in (step.retired if frame.window else step.tracks)]
        update.warnings = capture_warnings(
            frame,
            reading.corners,
            reading.edge_px,
            irradiance_w_m2,
            self._settings.cells_across,
            detections.outlined_share,
        )
        return update

    def finish(self) -> SurveyUpdate:
        """Decide all that is open, and give every module its final place, table, row and column."""
        whole, *parts = self.finish_in_parts()
        for part in parts:
            whole.findings += part.findings
            whole.state += part.state
            whole.dropped_ids += part.dropped_ids
            whole.metadata |= part.metadata
        whole.modules = [module for part in parts for module in part.modules]
        return whole

    def finish_in_parts(self) -> Iterator[SurveyUpdate]:
        """`finish`, a few hundred modules at a time, so that a large plant needs little memory."""
        state = self.checkpoint()  # a later flight carries on from here, as if this had not ended
        ledger, atlas, step = self._ledger, self._atlas, self._tracker.finish()
        atlas.stop_keeping_changes()
        self._touch(step, self._loose.finish())
        charts = self._concluded_charts()
        self._irradiance.warn_of_gaps()
        least = RunLimits(self._settings.string_min_modules, 1.0, self._string_errors)
        self._claim_string_findings()
        enter_strings(ledger, atlas, charts, least)
        faults: dict[int, Fault] = {}
        for findings in review_modules(ledger, atlas, charts, faults):
            yield SurveyUpdate(findings=findings, state=state)
            state = []
        loose = self._review_loose_spots()
        if self._checkpoints:
            state.append(self._checkpoints.concluded(loose))
        yield SurveyUpdate(
            findings=ledger.take_updates(),
            dropped_ids=self._dropped_ids(step),
            state=state,
            metadata={"site_plan": coverage}
            if (coverage := self._keeper and self._keeper.coverage)
            else {},
        )
        for chart, found in charts.items():
            for batch, tracks in enumerate(self._atlas.batches(chart, BATCH)):
                addresses = [found.address_at(batch * BATCH + i) for i in range(len(tracks))]
                own = [faults.get(track.number) for track in tracks]
                yield SurveyUpdate(modules=self._records(tracks, addresses, own))

    def _concluded_charts(self) -> dict[int, ChartAddresses]:
        suspects, faulty = self._ledger.suspects, []
        for group in suspects.in_groups(suspects if self._keeper else ()):
            faulty += [suspect.track.number for suspect in group if suspect.open_finding]
        loose_tracks = [spot.track for spot in self._at_edges]
        loose_tracks += [suspect.track for suspect in self._loose_in_ledger()]
        planes = self._navigator.planes
        return conclude_charts(self._atlas, planes, loose_tracks, self._keeper, faulty)

    def _claim_string_findings(self) -> None:
        """Those of an earlier ending that only whole rows showed, so that they keep their ids."""
        for number in [number for number in self._unclaimed if number > 0]:
            if track := self._atlas.get(self._atlas.resolve(number)):
                suspect = self._ledger.suspect_of(track)
                suspect.in_sight = False
                suspect.finding = suspect.finding or self._unclaimed.pop(number)

    def _loose_in_ledger(self) -> list[Suspect]:
        suspects = self._ledger.suspects
        return [suspects[number] for number in sorted(suspects, reverse=True) if number < 0]

    def _weigh(self, reading: Reading, step: Step) -> None:
        earlier = (self._ledger.suspects.get(track.number) for track in step.tracks)
        in_string = np.array([bool(s and s.verdict and s.verdict.needs_string) for s in earlier])
        if notes := reading.name_warm_rows(self._rows, step.weight, step.fix.to_chart, in_string):
            self._atlas.add_row_notes(*notes.packed([track.number for track in step.tracks]))
        sightings = reading.sightings(step.weight, step.fix.to_chart)
        warm = {i for i, sighting in sightings.items() if sighting.class_name == WARM_MODULE}
        for index, sighting in sightings.items():
            suspect = self._ledger.suspect_of(step.tracks[index])
            suspect.evidence.add(sighting)
            if index in warm:
                beside = warm.intersection(reading.warm_beside.get(index, ()))
                suspect.warm_beside |= {step.tracks[other].number for other in beside}
        spots = [
            (complex(reading.spots[index]), sighting)
            for index, sighting in sightings.items()
            if sighting.kind != "faint" and index not in warm
        ]
        if step.motion is not None and spots:
            mark_followers(self._last_spots, spots, step.motion, module_size(reading.corners)[0])
        self._last_spots = spots

    def _weigh_window(self, frame: Frame, detections: Detections, reading: Reading) -> Step:
        error_m = self._settings.gps_accuracy_m
        fix = window_fix(frame, self._navigator, self._unplaced_mosaics, error_m)
        window = track_window(frame, detections, fix, self._atlas, self._tracker)
        sightings = reading.sightings(1.0, fix.to_chart)
        own = sorted(sightings.keys() & window.new)
        for index in own:
            self._ledger.suspect_of(window.new[index]).evidence.add(sightings[index])
        suspects = self._ledger.suspects
        warm = [index for index in own if sightings[index].class_name == WARM_MODULE]
        for one, other in window.touching_pairs(warm):  # a string may cross the seam
            if one.number in suspects and other.number in suspects:
                suspects[one.number].warm_beside.add(other.number)
                suspects[other.number].warm_beside.add(one.number)
        keep_own(detections, frame, list(window.new))
        return window.step

    def _touch(self, step: Step, loose: LooseStep) -> list[Suspect]:
        """The suspects that came into sight, stayed there or left it."""
        for track in step.dropped:
            self._ledger.drop(track)
        touched = self._loose_suspects(loose, step)
        for tracks, in_sight in ((step.retired, False), (step.tracks, True)):
            for track in tracks:
                if suspect := self._ledger.suspects.get(track.number):
                    suspect.track, suspect.in_sight = track, in_sight
                    touched.append(suspect)
        return touched

    def _settle(self, step: Step, loose: LooseStep) -> SurveyUpdate:
        """Review the suspects that this step touched, and report what changed."""
        ledger, touched = self._ledger, self._touch(step, loose)
        changed = [suspect.track for suspect in ledger.review(touched) if suspect.track.number > 0]
        for suspect in touched:
            if not suspect.in_sight:
                ledger.close(suspect)
        findings, planes = ledger.take_updates(), self._navigator.planes
        if self._keeper is not None:
            findings = with_plan_addresses(findings, self._keeper, ledger, self._tracker, planes)
        tracks = list(dict.fromkeys([*step.new, *step.retired, *changed]))
        own = [ledger.suspects.get(track.number) for track in tracks]
        addresses = [suspect.address if suspect else None for suspect in own]
        modules = self._records(tracks, addresses, [s.fault if s else None for s in own])
        ledger.suspects.tidy()
        return SurveyUpdate(
            findings=findings,
            modules=modules,
            merged_ids={gone.id: kept.id for gone, kept in step.merged},
            dropped_ids=self._dropped_ids(step),
        )

    def _dropped_ids(self, step: Step) -> list[str]:
        forgotten, self._forgotten_ids = self._forgotten_ids, []
        return [*forgotten, *(track.id for track in step.dropped)]

    def _loose_suspects(self, loose: LooseStep, step: Step) -> list[Suspect]:
        ledger, touched = self._ledger, []
        for spot, module in loose.on_modules:
            # From close by, the hotspot is all that can be seen of a module known from afar.
            close_up = not spot.aerial and module not in step.tracks
            if self._suspect_of_spot(spot, in_sight=True).open_finding or close_up:
                module.weight += spot.track.weight
                module.views += spot.track.views
                ledger.merge(spot.track, module)
                touched.append(ledger.suspect_of(module))
            ledger.drop(spot.track)
        for spots, in_sight in ((loose.seen, True), (loose.ended, False)):
            for spot in spots:
                suspect = ledger.suspects.get(spot.track.number)
                if not spot.aerial or (suspect and suspect.open_finding):
                    touched.append(self._suspect_of_spot(spot, in_sight))
                    continue
                ledger.drop(spot.track)
                verdict = spot.evidence.verdict(spot.track.weight)
                if not in_sight and verdict and verdict.confirmed:
                    self._at_edges.append(spot)
        return touched

    def _suspect_of_spot(self, spot: LooseSpot, in_sight: bool) -> Suspect:
        suspect = self._ledger.suspect_of(spot.track)
        suspect.evidence, suspect.in_sight = spot.evidence, in_sight
        suspect.finding = suspect.finding or self._unclaimed.pop(spot.track.number, None)
        return suspect

    def _review_loose_spots(self) -> list[Suspect]:
        """At the end. Those at a frame's edge count if no pass showed their module whole."""
        ledger, loose = self._ledger, self._loose_in_ledger()
        ledger.review(loose)
        for spot in self._at_edges:
            if not is_reported(spot, loose, ledger, self._atlas):
                loose.append(self._suspect_of_spot(spot, in_sight=False))
                ledger.review(loose[-1:])
        self._at_edges = []
        for finding in self._unclaimed.values():
            gone = Track(0, 0, np.zeros(4, complex))
            ledger.suspect_of(gone).finding = finding
            ledger.drop(gone)
        return loose

    def _records(
        self, tracks: list[Track], addresses: Sequence[Address | None], faults: list[Fault | None]
    ) -> list[ModuleRecord]:
        planes = self._navigator.planes
        return module_records(tracks, addresses, faults, planes, self._healthy_class)


def _plan_keeper(settings: SurveySettings, atlas: Atlas) -> "PlanKeeper | None":
    if settings.site_plan is None:
        return None
    from pvscout.survey.site.keeper import PlanKeeper

    return PlanKeeper(settings.site_plan, settings.gps_accuracy_m, atlas)
