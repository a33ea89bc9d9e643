"""One inspection under way: the pipeline, its folder and its line to the broker."""

import gc
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvscout.capture.frame import Frame
from pvscout.capture.settings import FileSettings
from pvscout.runtime.cores import return_freed_memory, usable_threads
from pvscout.runtime.pipeline import Pipeline, Result
from pvscout.runtime.restarts import reopened
from pvscout.runtime.settings import Settings
from pvscout.runtime.workers import Detectors
from pvscout.store.database import DiskFullError
from pvscout.store.exports import write_exports
from pvscout.store.folder import EARLIER
from pvscout.store.inspection import Inspection
from pvscout.survey.survey import Survey

if TYPE_CHECKING:
    from pvscout.publish.payloads import Command
    from pvscout.publish.publisher import Publisher

_RATE_WINDOW_S = 5.0
_STATS_INTERVAL_S = 0.5


class Session:
    """`live` gives all threads to one detector, for the least delay, and sends old backlogs too.

    With `resume`, an unfinished inspection in the folder is carried on. `reopen` extends that to
    one that is finished, or was begun under another device name.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        live: bool = False,
        resume: bool = False,
        reopen: bool = False,
        metadata: Mapping[str, Any] | None = None,
        on_command: "Callable[[Command], object] | None" = None,
    ) -> None:
        self.settings = settings
        threads = settings.pipeline.threads or usable_threads()
        # An accelerator serves one process at a time.
        helpers = 0 if live or settings.vision.delegate else threads - 1
        begin = Inspection.resume if resume else Inspection.create
        facts = {**_facts(settings), **(metadata or {})}
        with ExitStack() as resources:
            # All that can refuse the settings comes before the folder is touched.
            self._detectors = Detectors(settings.vision, threads - helpers, helpers)
            resources.enter_context(closing(self._detectors))
            check_named_files(settings)
            if reopen:
                self.settings = settings = reopened(settings)
            self.inspection = begin(settings.out, settings.device, settings.storage, facts)
            resources.enter_context(self.inspection)
            self.pipeline = Pipeline(settings, self.inspection, self._detectors)
            self.publisher: Publisher | None = None
            if settings.mqtt:
                from pvscout.publish import publisher

                self.publisher = resources.enter_context(
                    publisher.Publisher(
                        self.inspection, settings.mqtt, on_command, send_earlier=live
                    )
                )
            self._resources = resources.pop_all()
        self.frames = self.inspection.frame_count()
        self.warned_frames: dict[str, int] = {}
        """By the code of the capture warning."""
        if self.frames:
            from pvscout.report.contents import scan_frames

            self.warned_frames = dict(scan_frames(self.inspection)[1])
        self._open_findings = {finding.id for finding in self.inspection.findings()}
        earlier = self.inspection.metadata
        self._cameras: dict[str | None, bool] = {
            name: bool(earlier.get("radiometric"))
            for name in (earlier.get("camera") or "").split(", ")
            if name
        }
        self._recent: deque[tuple[float, list[str]]] = deque()
        self._stats_at_s = float("-inf")

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def findings(self) -> int:
        return len(self._open_findings)

    @property
    def fps(self) -> float:
        """Over the last few seconds."""
        now_s = time.monotonic()
        while self._recent and self._recent[0][0] < now_s - _RATE_WINDOW_S:
            self._recent.popleft()
        if len(self._recent) < 2:
            return len(self._recent) / _RATE_WINDOW_S
        return (len(self._recent) - 1) / max(self._recent[-1][0] - self._recent[0][0], 1e-3)

    def note(self, result: Result) -> None:
        """Count a stored frame, and pass its findings and position on to the broker."""
        self.frames += 1
        self._recent.append((time.monotonic(), result.update.warnings))
        self._note_camera(result.frame)
        for code in result.update.warnings:
            self.warned_frames[code] = self.warned_frames.get(code, 0) + 1
        for change in result.update.findings:
            self._open_findings.add(change.finding.id)
            if change.finding.withdrawn:
                self._open_findings.remove(change.finding.id)
        if self.publisher:
            self.publisher.position(result.frame.pose, result.frame.time)
            if result.update.findings:
                self.publisher.wake()

    def send_stats(self, *, at_once: bool = False, **values: Any) -> None:
        """Cheap enough for every frame. `values` are further fields of the payload."""
        if not at_once and time.monotonic() - self._stats_at_s < _STATS_INTERVAL_S:
            return
        self._stats_at_s, fps = time.monotonic(), self.fps
        if self.publisher:
            self.publisher.stats(
                fps=fps,
                frames=self.frames,
                modules=self.inspection.module_count(),
                findings=self.findings,
                warnings=sorted({code for _, codes in self._recent for code in codes}),
                **values,
            )

    def settle(self) -> None:
        """Decide the findings that still wait for more views."""
        self.pipeline.finish()
        self._open_findings = {finding.id for finding in self.inspection.findings()}
        if self.publisher:
            self.publisher.wake()

    def conclude(self, before_files: Callable[[], object] | None = None) -> None:
        """End the inspection, write its files, and send what the broker will take."""
        self._detectors.close()  # a large plant's files need the memory
        self.settle()
        self.send_stats(at_once=True, inspecting=False)
        try:
            if before_files:
                before_files()
            write_files(self.inspection, finish=True)
        finally:
            if self.publisher:
                self.publisher.drain()
                self.send_stats(at_once=True, inspecting=False)  # with the backlog that is left

    def _note_camera(self, frame: Frame) -> None:
        known = self._cameras.get(frame.camera)
        if known is None or frame.radiometric > known:
            self._cameras[frame.camera] = frame.radiometric
            names = ", ".join(sorted(filter(None, self._cameras))) or None
            radiometric = any(self._cameras.values())
            with suppress(DiskFullError):  # the store says so, and the inspection goes on
                self.inspection.update_metadata({"camera": names, "radiometric": radiometric})


def write_files(inspection: Inspection, *, finish: bool = False) -> None:
    """Make the exports and the report afresh from the database."""
    from pvscout.report.html import write_report
    from pvscout.store.coverage import coverage_of

    if finish and (inspection.folder / EARLIER).is_dir():
        from pvscout.store.carry_over import carry_over

        with suppress(DiskFullError):  # the earlier inspection keeps it all
            carry_over(inspection)
    return_freed_memory()
    write_exports(inspection)
    return_freed_memory()
    if finish:  # before the report, which says if the inspection is unfinished
        inspection.finish()
        coverage_of(inspection)  # is kept, and the report can then have its memory
        return_freed_memory()
    write_report(inspection)
    gc.collect()  # a template holds cycles
    return_freed_memory()


def check_named_files(settings: Settings) -> None:
    """Raise SettingsError if a log, a site plan, a password or a certificate cannot be read."""
    if settings.survey.irradiance_log or settings.survey.site_plan:
        Survey(settings.survey, settings.device, "check")
    if settings.mqtt:
        from pvscout.publish.connection import make_client

        make_client(settings.mqtt, "check")


def input_facts(paths: Iterable[Path], settings: FileSettings) -> dict[str, Any]:
    """Metadata by which the recordings can be read again, as `export-labels` does."""
    return {
        "inputs": [str(path.absolute()) for path in paths],
        "files": settings.model_dump(mode="json", include=set(FileSettings.model_fields)),
        "emissivity": settings.emissivity,
    }


def _facts(settings: Settings) -> dict[str, Any]:
    site = settings.site
    conditions = {
        **site.model_dump(exclude={"name", "inspector"}),
        "irradiance_w_m2": settings.survey.irradiance_w_m2,
        "module_power_w": settings.survey.module_power_w,
    }
    named = {"site": site.name, "inspector": site.inspector}
    if settings.survey.site_plan:
        named["site_plan_file"] = str(settings.survey.site_plan.absolute())
    return {**named, "conditions": conditions, "grading": settings.survey.grading.model_dump()}
