"""The two ways into an inspection from Python: recorded files, and frames one by one."""

import os
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from pvscout.capture.frame import Frame
from pvscout.capture.pixels import DeadPixels
from pvscout.common.errors import PvscoutError, SettingsError
from pvscout.runtime.notes import Notes
from pvscout.runtime.own_frames import checked_frame
from pvscout.runtime.placing_advice import advise_on_placing
from pvscout.runtime.recorded_input import Recordings
from pvscout.runtime.restarts import NewFrames, add_inputs
from pvscout.runtime.results import Results, results_of
from pvscout.runtime.running_inspection import Session, input_facts
from pvscout.runtime.settings import Settings, load_settings, override
from pvscout.survey.findings.finding import Finding
from pvscout.vision.detections import Detections

StrPath: TypeAlias = str | os.PathLike[str]
SettingsSource: TypeAlias = Settings | Mapping[str, Any] | StrPath | None


@dataclass(frozen=True)
class Progress:
    frames: int
    total_frames: int
    """As the files state it; a damaged one yields fewer."""
    findings: int
    """So far. Later views may add to them or withdraw some."""
    warnings: list[str]
    """The capture warnings of the latest frame, as codes."""


@dataclass(frozen=True)
class FrameResult:
    detections: Detections
    module_ids: list[str]
    """One for each of `detections.modules`."""
    findings: list[Finding]
    """Those that this frame issued, revised or withdrew."""
    warnings: list[str]
    """The frame's capture warnings, as codes."""


def inspect(
    paths: StrPath | Iterable[StrPath],
    out: StrPath | None = None,
    settings: SettingsSource = None,
    progress: Callable[[Progress], object] | None = None,
    *,
    stop: threading.Event | None = None,
    resume: bool = False,
) -> Results:
    """Inspect pictures, videos and folders as one flight, and write the inspection folder `out`.

    `settings` is a `Settings`, a dictionary of its keys or the path of a YAML file. `progress` is
    called after each frame. Setting `stop` ends the work early, with the results so far. Nothing
    is printed: a file that cannot be read is skipped, and named in `Results.notes`. `resume`
    carries on the inspection in `out`, cut off or finished, with the frames that it lacks.

    Raises SettingsError for a missing path or wrong settings, ModelError, StorageError, and
    PvscoutError if no file holds a thermal picture.
    """
    inputs, chosen = _existing(paths), _settings(settings, out)
    stop, notes = stop or threading.Event(), Notes()
    with notes.attached():
        recordings = Recordings(inputs, chosen.files, chosen.out, postpone=True)
        frames = iter(recordings)
        first = next(frames, None)
        if first is None:
            problem = f"no readable thermal picture in {', '.join(map(str, inputs))}"
            raise PvscoutError("; ".join([problem, *notes.sentences[:1]]))
        if stop.is_set():
            raise PvscoutError("interrupted before the first frame")
        wanted = takewhile(lambda _: not stop.is_set(), chain([first], frames))
        facts = input_facts(inputs, chosen.files)
        with Session(chosen, resume=resume, reopen=resume, metadata=facts) as session:
            new = NewFrames(session.inspection)
            skipped_before = add_inputs(session.inspection, facts["inputs"])
            interrupted = True
            try:
                for done, result in enumerate(session.pipeline.process_all(new.among(wanted)), 1):
                    session.note(result)
                    session.send_stats()
                    advise_on_placing(result, chosen.survey)
                    if progress:
                        counts = done + new.left_out, recordings.frame_count, session.findings
                        progress(Progress(*counts, result.update.warnings))
                interrupted = stop.is_set()
            finally:
                new.tell()
                recordings.close()
                skipped = skipped_before + recordings.skipped
                _conclude(session, notes, files_skipped=skipped, interrupted=interrupted)
            return results_of(session)


class Inspector:
    """Inspects frames as a program's own camera gives them. Use it from one thread at a time.

    Leaving the `with` block, or `finish`, decides the open findings and writes the files.
    """

    def __init__(self, out: StrPath | None = None, settings: SettingsSource = None) -> None:
        chosen = _settings(settings, out)
        self._notes = Notes()
        self._dead_pixels = DeadPixels() if chosen.files.repair_dead_pixels else None
        self._results: Results | None = None
        self._closed = False
        with ExitStack() as resources:
            resources.enter_context(self._notes.attached())
            self._session = resources.enter_context(Session(chosen, live=True))
            self._resources = resources.pop_all()

    def __enter__(self) -> "Inspector":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._close(interrupted=error_type is not None)

    def add(self, frame: Frame, *, video_time_s: float | None = None) -> FrameResult:
        """Inspect and store the next frame. Raises ValueError for one that is no thermal frame.

        `video_time_s`, the exposure's time on any steady clock, marks it as a frame of video. The
        networks then run on key frames only.
        """
        if self._closed:
            raise PvscoutError("this inspection is finished; make a new Inspector")
        if not isinstance(frame, Frame):
            raise TypeError(f"expected a Frame, as from make_frame, not {type(frame).__name__}")
        self._notes.follow_this_thread()
        frame = checked_frame(frame)
        if self._dead_pixels and not frame.palette:  # a picture is repaired as it is read
            frame = replace(frame, pixels=self._dead_pixels.repair(frame.pixels))
        if video_time_s is not None:
            frame = replace(frame, stream_index=self._session.frames, stream_time_s=video_time_s)
        result = self._session.pipeline.process(frame)
        self._session.note(result)
        self._session.send_stats()
        update = result.update
        changed = [change.finding for change in update.findings]
        return FrameResult(result.detections, update.module_ids, changed, update.warnings)

    def finish(self) -> Results:
        """End the inspection, unless it has ended, and return its results."""
        self._close(interrupted=False)
        if self._results is None:
            raise PvscoutError("the inspection failed as it ended; open_inspection reads the rest")
        return self._results

    def _close(self, *, interrupted: bool) -> None:
        if self._closed:
            return
        self._closed = True
        with self._resources:
            _conclude(self._session, self._notes, interrupted=interrupted)
            self._results = results_of(self._session)


def _conclude(session: Session, notes: Notes, **gaps: int | bool) -> None:
    """Record what the inspection lacks before the report is written, which tells of it."""

    def record() -> None:  # after the survey has ended, which may add notes
        earlier = session.inspection.metadata
        sentences = list(dict.fromkeys([*earlier.get("notes", []), *notes.sentences]))
        facts = {**gaps, "notes": sentences}
        session.inspection.update_metadata(
            {key: fact for key, fact in facts.items() if fact or key in earlier}
        )

    session.conclude(before_files=record)


def _existing(paths: StrPath | Iterable[StrPath]) -> list[Path]:
    inputs = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    if not inputs:
        raise SettingsError("no path was given")
    for path in inputs:
        if not path.exists():
            raise SettingsError(f"{path} does not exist")
    return inputs


def _settings(source: SettingsSource, out: StrPath | None) -> Settings:
    if isinstance(source, Mapping):
        source = _validated(source)
    elif not isinstance(source, Settings):
        source = load_settings(source)
    # More threads mean worker processes, which import the caller's script again. That is safe
    # only in a script written for it, so the caller has to ask.
    source = override(source, "threads", "pipeline.threads", source.pipeline.threads or 1)
    return override(source, "out", "out", None if out is None else Path(out))


def _validated(values: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(dict(values))
    except ValidationError as error:
        from pvscout.common.yamlfile import reason_of

        lines = (f"{'.'.join(map(str, each['loc']))}: {reason_of(each)}" for each in error.errors())
        raise SettingsError("\n".join(lines)) from None
