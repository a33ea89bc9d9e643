"""Joins the stages: frame, detections, survey, store. Live and recorded input both come here."""

import gc
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, pairwise

import cv2

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.runtime.cores import return_freed_memory
from pvscout.runtime.keyframes import KeyFrames, carry_over
from pvscout.runtime.restarts import carried_on_survey, frame_keys_row
from pvscout.runtime.settings import Settings
from pvscout.runtime.workers import Detectors, Job
from pvscout.store.database import DiskFullError
from pvscout.store.inspection import Inspection
from pvscout.survey.survey import Survey
from pvscout.survey.update import SurveyUpdate
from pvscout.vision.detections import Detections
from pvscout.vision.drawing import annotate

_FIRST_STILLS_ANNOTATED = 25
"""Pictured even without a fault, to check the outlines by. Raising it costs time and disk."""
_BATCH_KEY_FRAMES, _BATCH_FRAMES, _BATCH_BYTES = 8, 18, 6_000_000
"""A batch ends at the first of these. Raising them saves transactions and costs memory."""
_KEY_FRAMES_PER_TRIM = 32
"""Lasting objects cut up the heap, whose holes would add up. Lowering it costs page faults."""


@dataclass(frozen=True)
class Result:
    frame: Frame
    detections: Detections
    update: SurveyUpdate
    is_key: bool
    """The networks ran on this frame; otherwise it took over a key frame's outlines."""


class Pipeline:
    """The caller makes the detectors, so that a bad model is refused before a folder is touched."""

    def __init__(self, settings: Settings, inspection: Inspection, detectors: Detectors) -> None:
        self._settings, self._inspection, self._detectors = settings, inspection, detectors
        self._key_frames = KeyFrames(settings.pipeline.key_frame_interval_s)
        self._survey: Survey | None = self._carried_on_survey()
        self._key: Result | None = None
        self._stills = self._key_count = 0
        self._pictured_ids: set[str] = set()
        self._stream: str | None = None
        self.cpu_ns: Counter[str] = Counter()
        """By stage, in this thread."""

    def process(self, frame: Frame) -> Result:
        """Inspect and store one frame, now."""
        motion = self._motion(frame)
        result = self._surveyed(frame, self.look(frame) if motion is None else motion)
        self._store([result])
        return result

    def process_all(self, frames: Iterable[Frame]) -> Iterator[Result]:
        """Inspect and store recorded frames, in their order.

        Each stage takes a few frames in a row, and the store writes them in one transaction.
        The next batch is read first, so that the helpers have work meanwhile.
        """
        for batch, _ in pairwise(chain(self._batches(frames), [[]])):
            with self._timed("detect"):
                found = [self._looked_at(frame, work) for frame, work in batch]
            results = [self._surveyed(*each) for each in found]
            results[-1].update.state.append(frame_keys_row(frame for frame, _ in batch))
            self._store(results)
            yield from results
            for done in (batch, found, results):
                done.clear()  # or its frames would stay while the next batch is read

    def look(self, frame: Frame) -> Detections:
        """What the frame shows, with nothing stored."""
        with self._timed("detect"):
            return self._detectors.detect(frame)

    def finish(self) -> None:
        """Settle the findings that wait for more views. Later frames carry the survey on."""
        if self._survey is not None:
            for update in self._survey.finish_in_parts():
                self._inspection.apply(update)
                if update.metadata:
                    with suppress(DiskFullError):  # the store says so, and the findings come first
                        self._inspection.update_metadata(update.metadata)
        self._survey = None
        gc.collect()  # a survey holds cycles, and the report needs its memory
        self._key_frames.restart()

    def _carried_on_survey(self) -> Survey:
        return carried_on_survey(self._settings, self._inspection)

    def _batches(self, frames: Iterable[Frame]) -> Iterator[list[tuple[Frame, Job | Array]]]:
        batch: list[tuple[Frame, Job | Array]] = []
        for number, (frame, following) in enumerate(pairwise(chain(self._read(frames), [None]))):
            assert frame is not None
            if following is None or not following.stream_index:
                self._key_frames.restart()  # the end of a video may show new modules
            motion = self._motion(frame)
            batch.append((frame, self._detectors.submit(frame) if motion is None else motion))
            if (
                number == 0  # for an early first result
                or following is None
                or sum(isinstance(work, Job) for _, work in batch) >= _BATCH_KEY_FRAMES
                or len(batch) >= _BATCH_FRAMES
                or sum(each.pixels.nbytes for each, _ in batch) >= _BATCH_BYTES
            ):
                yield batch
                batch = []

    def _looked_at(self, frame: Frame, work: Job | Array) -> tuple[Frame, Detections | Array]:
        if not isinstance(work, Job):
            return frame, work
        detections = self._detectors.result(work)
        return work.frame, detections

    def _read(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        remaining = iter(frames)
        while True:
            with self._timed("read"):
                frame = next(remaining, None)
            if frame is None:
                return
            yield frame

    def _motion(self, frame: Frame) -> Array | None:
        with self._timed("track"):
            return self._key_frames.motion(frame)

    def _surveyed(self, frame: Frame, found: Detections | Array) -> Result:
        """`found` is a key frame's detections, or else the motion since the last key frame."""
        if isinstance(found, Detections):
            with self._timed("survey"):
                self._survey = self._survey or self._carried_on_survey()
                update = self._survey.observe(frame, found)
                self._key_count += 1
                if not self._key_count % _KEY_FRAMES_PER_TRIM:
                    return_freed_memory()
                # Set here, since the frames are surveyed in the same order on any number of cores.
                self._detectors.steps_before = found.enlargement_steps
                self._key = Result(frame, update.detections or found, update, is_key=True)
                return self._key
        assert self._key is not None
        with self._timed("track"):
            carried = carry_over(self._key.detections, self._key.update, frame, found)
            return Result(frame, *carried, is_key=False)

    def _store(self, results: list[Result]) -> None:
        with self._timed("store"):
            if self._survey and self._survey.checkpoint_due:
                results[-1].update.state += self._survey.checkpoint()
            self._inspection.record_all([(r.frame, r.detections, r.update) for r in results])
        for result in filter(self._deserves_picture, results):
            with self._timed("annotate"):
                name = _picture_name(result.frame)
                self._inspection.save_annotated(name, as_jpeg(result.detections))

    def _deserves_picture(self, result: Result) -> bool:
        choice, detections = self._settings.pipeline.annotated, result.detections
        if choice != "faults":
            return choice == "all" and result.is_key
        if result.frame.stream_index is not None:
            is_first, self._stream = result.frame.source != self._stream, result.frame.source
            return is_first or any(new.finding.revision == 1 for new in result.update.findings)
        self._stills += 1
        views = zip(result.update.module_ids, detections.modules, strict=True)
        new_ids = {name for name, view in views if view.anomalous} - self._pictured_ids
        self._pictured_ids |= new_ids
        shows_fault = bool(new_ids) or any(h.module_index is None for h in detections.hotspots)
        return shows_fault or self._stills <= _FIRST_STILLS_ANNOTATED

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start_ns = time.thread_time_ns()
        yield
        self.cpu_ns[stage] += time.thread_time_ns() - start_ns
        self._detectors.tend()


def as_jpeg(detections: Detections) -> bytes:
    """The annotated picture."""
    return cv2.imencode(".jpg", annotate(detections), (cv2.IMWRITE_JPEG_QUALITY, 88))[1].tobytes()


def _picture_name(frame: Frame) -> str:
    stem = frame.source.rpartition(".")[0] or frame.source
    if frame.window:
        return f"{stem}-x{frame.origin_xy[0]}-y{frame.origin_xy[1]}"
    return stem if frame.stream_index is None else f"{stem}-{frame.stream_index:06d}"
