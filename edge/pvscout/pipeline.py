"""Joins the stages: frame, detections, survey, store. Live and recorded input both come here."""

import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, pairwise
from queue import SimpleQueue

import cv2

from pvscout.arrays import Array
from pvscout.capture.frame import Frame
from pvscout.keyframes import KeyFrames, carry_over
from pvscout.settings import Settings
from pvscout.store.inspection import Inspection
from pvscout.survey.survey import Survey
from pvscout.survey.update import SurveyUpdate
from pvscout.vision.detections import Detections
from pvscout.vision.detector import Detector
from pvscout.vision.drawing import annotate

_FIRST_STILLS_ANNOTATED = 25
_MOST_FRAMES_AHEAD = 20
_FRAMES_READ_AHEAD = 3


@dataclass(frozen=True)
class Result:
    frame: Frame
    detections: Detections
    update: SurveyUpdate
    is_key: bool
    """The networks ran on this frame; otherwise it took over a key frame's outlines."""


class Pipeline:
    """With several detectors, recorded frames are analysed side by side; the results are the same.

    The caller makes the detectors, so that a bad model is refused before a folder is touched.
    """

    def __init__(
        self, settings: Settings, inspection: Inspection, detectors: list[Detector]
    ) -> None:
        self._settings, self._inspection = settings, inspection
        self._threads = len(detectors)
        self._idle_detectors: SimpleQueue[Detector] = SimpleQueue()
        for detector in detectors:
            self._idle_detectors.put(detector)
        self._key_frames = KeyFrames(settings.pipeline.key_frame_interval_s)
        self._survey: Survey | None = self._carried_on_survey()
        self._key: Result | None = None
        self._stills = 0
        self._stream: str | None = None
        self._counting = threading.Lock()
        self.cpu_ns: Counter[str] = Counter()
        """By stage."""

    def process(self, frame: Frame) -> Result:
        """Inspect and store one frame, now."""
        motion = self._motion(frame)
        return self._store(frame, self._detect(frame) if motion is None else motion)

    def process_all(self, frames: Iterable[Frame]) -> Iterator[Result]:
        """Inspect and store recorded frames, in their order."""
        ahead: deque[tuple[Frame, Future[Detections] | Array]] = deque()

        def store_oldest() -> Result:
            frame, work = ahead.popleft()
            return self._store(frame, work.result() if isinstance(work, Future) else work)

        read = self._read(frames) if self._threads == 1 else _read_ahead(self._read(frames))
        with ThreadPoolExecutor(self._threads, "detector") as pool:
            for frame, following in pairwise(chain(read, [None])):
                assert frame is not None
                if following is None or not following.stream_index:
                    self._key_frames.restart()  # the end of a video may show new modules
                if self._threads == 1:
                    yield self.process(frame)
                    continue
                motion = self._motion(frame)
                ahead.append(
                    (frame, pool.submit(self._detect, frame) if motion is None else motion)
                )
                while len(ahead) > _MOST_FRAMES_AHEAD or (
                    sum(isinstance(work, Future) for _, work in ahead) > self._threads + 1
                ):
                    yield store_oldest()
            while ahead:
                yield store_oldest()

    def look(self, frame: Frame) -> Detections:
        """What the frame shows, with nothing stored."""
        return self._detect(frame)

    def finish(self) -> None:
        """Settle the findings that wait for more views. Later frames carry the survey on."""
        if self._survey is not None:
            for update in self._survey.finish_in_parts():
                self._inspection.apply(update)
        self._survey = None
        self._key_frames.restart()

    def _carried_on_survey(self) -> Survey:
        return Survey(
            self._settings.survey,
            self._inspection.device,
            self._inspection.id,
            earlier_findings=self._inspection.stored_findings(),
            earlier_modules=self._inspection.stored_modules(),
        )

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

    def _detect(self, frame: Frame) -> Detections:
        detector = self._idle_detectors.get()
        try:
            with self._timed("detect"):
                return detector.detect(frame)
        finally:
            self._idle_detectors.put(detector)

    def _store(self, frame: Frame, found: Detections | Array) -> Result:
        """`found` is a key frame's detections, or else the motion since the last key frame."""
        if isinstance(found, Detections):
            with self._timed("survey"):
                self._survey = self._survey or self._carried_on_survey()
                result = self._key = Result(frame, found, self._survey.observe(frame, found), True)
        else:
            assert self._key is not None
            with self._timed("track"):
                carried = carry_over(self._key.detections, self._key.update, frame, found)
                result = Result(frame, *carried, is_key=False)
        with self._timed("store"):
            self._inspection.record(frame, result.detections, result.update)
        if self._deserves_picture(result):
            with self._timed("annotate"):
                self._inspection.save_annotated(_picture_name(frame), as_jpeg(result.detections))
        return result

    def _deserves_picture(self, result: Result) -> bool:
        choice, detections = self._settings.pipeline.annotated, result.detections
        if choice != "faults":
            return choice == "all" and result.is_key
        if result.frame.stream_index is not None:
            is_first, self._stream = result.frame.source != self._stream, result.frame.source
            return is_first or any(new.finding.revision == 1 for new in result.update.findings)
        self._stills += 1
        shows_fault = bool(detections.hotspots) or any(m.anomalous for m in detections.modules)
        return shows_fault or self._stills <= _FIRST_STILLS_ANNOTATED

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start_ns = time.thread_time_ns()
        yield
        with self._counting:
            self.cpu_ns[stage] += time.thread_time_ns() - start_ns


def as_jpeg(detections: Detections) -> bytes:
    """The annotated picture."""
    return cv2.imencode(".jpg", annotate(detections), (cv2.IMWRITE_JPEG_QUALITY, 88))[1].tobytes()


def _read_ahead(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Decode on another thread, which leaves this one to the survey and the store."""
    with ThreadPoolExecutor(1, "reader") as reader:
        ahead = deque(reader.submit(next, frames, None) for _ in range(_FRAMES_READ_AHEAD))
        while (frame := ahead.popleft().result()) is not None:
            ahead.append(reader.submit(next, frames, None))
            yield frame


def _picture_name(frame: Frame) -> str:
    stem = frame.source.rpartition(".")[0] or frame.source
    return stem if frame.stream_index is None else f"{stem}-{frame.stream_index:06d}"
