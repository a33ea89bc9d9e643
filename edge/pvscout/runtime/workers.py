"""Spreads the detection of recorded frames over this process and some worker processes.

Threads would not do: half of a frame's time is spent holding the interpreter's lock. This process
also reads, surveys and stores, and detects only when it would otherwise wait, so the load evens out
by itself.
"""

import logging
import signal
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from pvscout.capture.frame import Frame
from pvscout.capture.notices import held_notices, warn_once
from pvscout.capture.postponed import with_degrees
from pvscout.runtime.cores import (
    keep_libraries_on_one_core,
    return_freed_memory,
    reuse_freed_memory,
)
from pvscout.vision.detections import Detections
from pvscout.vision.detector import Detector, working_picture
from pvscout.vision.settings import VisionSettings

if TYPE_CHECKING:
    from multiprocessing.connection import Connection
    from multiprocessing.process import BaseProcess

_JOBS_PER_WORKER = 3  # enough to outlast a detection in this process
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Job:
    frame: Frame
    """Has its degrees once `found` is there."""
    found: Detections | None = None
    steps_before: int = 0


@dataclass(eq=False)
class _Worker:
    process: "BaseProcess"
    pipe: "Connection"
    jobs: deque[Job] = field(default_factory=deque)


class Detectors:
    """Use from one thread, and close it. The results do not depend on the number of workers."""

    def __init__(self, settings: VisionSettings, threads: int = 1, helpers: int = 0) -> None:
        self._settings, self._threads = settings, threads
        self._own: Detector | None = Detector(settings, threads)
        self.steps_before = 0
        """What `Detector.detect` is told with the frames that are given from now on."""
        self._waiting: deque[Job] = deque()
        self._workers: list[_Worker] = []
        with suppress(OSError):  # where no more processes are allowed, fewer will do
            for _ in range(helpers):
                self._workers.append(_start(settings, self._workers))

    def detect(self, frame: Frame) -> Detections:
        """One frame, here and now."""
        return self._detect(frame, self.steps_before)

    def _detect(self, frame: Frame, steps_before: int) -> Detections:
        self._own = self._own or Detector(self._settings, self._threads)
        return self._own.detect(frame, steps_before)

    def close(self) -> None:
        """End the workers and free the networks' memory. A later frame loads them again."""
        self._own = None
        while self._workers:
            self._stop(self._workers[0])
        return_freed_memory()

    def submit(self, frame: Frame) -> Job:
        self._waiting.append(job := Job(frame, steps_before=self.steps_before))
        self.tend()
        return job

    def result(self, job: Job) -> Detections:
        while job.found is None:
            if self._waiting:
                own = self._waiting.popleft()
                own.frame = with_degrees(own.frame)
                own.found = self._detect(own.frame, own.steps_before)
            self.tend(until=None if self._waiting else job)
        return job.found

    def tend(self, until: Job | None = None) -> None:
        """Take the workers' results and give them more. Call it often, so that they never idle."""
        for worker in self._workers.copy():
            try:
                while worker.jobs and (until in worker.jobs or worker.pipe.poll()):
                    found, converted, notices = worker.pipe.recv()
                    job = worker.jobs.popleft()
                    job.frame = converted or job.frame
                    for notice in notices:
                        warn_once(notice)
                    found.grey, job.found = working_picture(job.frame)[0], found
                while self._waiting and len(worker.jobs) < _JOBS_PER_WORKER:
                    worker.jobs.append(job := self._waiting.popleft())
                    worker.pipe.send(job)
            except (EOFError, OSError):
                _log.warning("a helper process has ended; its frames are inspected without it")
                self._stop(worker)

    def _stop(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        self._waiting.extendleft(reversed(worker.jobs))
        worker.process.kill()
        worker.pipe.close()
        worker.process.join()


def _start(settings: VisionSettings, others: list[_Worker]) -> _Worker:
    import multiprocessing

    # A fork shares the loaded libraries and is ready at once, but is unsafe beside other threads.
    threads = Path("/proc/self/task")
    forks = sys.platform == "linux" and threads.is_dir() and len(list(threads.iterdir())) == 1
    context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    inherited = [ours, *(other.pipe for other in others)] if forks else []
    process = context.Process(target=_serve, args=(settings, theirs, inherited), daemon=True)
    with theirs:
        process.start()
    return _Worker(process, ours)


def _serve(settings: VisionSettings, pipe: "Connection", inherited: "list[Connection]") -> None:
    """A worker's main loop. It ends when the pipe closes, whatever became of the main process."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    for other in inherited:
        other.close()
    keep_libraries_on_one_core()
    reuse_freed_memory()
    jobs: SimpleQueue[Job | None] = SimpleQueue()

    def receive() -> None:
        with suppress(EOFError, OSError):
            while True:
                jobs.put(pipe.recv())
        jobs.put(None)

    threading.Thread(target=receive, daemon=True).start()
    # The main process then takes the frame over, and raises the error if it meets it too.
    with suppress(Exception):
        detector = Detector(settings)
        while job := jobs.get():
            with held_notices() as notices:
                converted = with_degrees(job.frame)
            found = detector.detect(converted, job.steps_before)
            found.grey = found.grey[:0]  # quicker made again than sent
            pipe.send((found, None if converted is job.frame else converted, notices))
