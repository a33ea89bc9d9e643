"""Times the pipeline as the live service runs it, on simulated 640x512 frames.

Each frame is read from a JPEG file, which stands in for a camera's or a video's decoder.
"""

import re
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from pvscout.capture.files import read_frames
from pvscout.capture.frame import Frame
from pvscout.capture.overlay import OverlayWatch
from pvscout.capture.recordings import Recording
from pvscout.runtime.pipeline import Result
from pvscout.runtime.running_inspection import Session
from pvscout.runtime.settings import Settings
from pvscout.simulate.flight import SimulatedFlight
from pvscout.vision.detector import working_picture

STAGES = ("read", "track", "detect", "survey", "store", "annotate")
_VIDEO_FPS = 30


@dataclass(frozen=True)
class Timing:
    frames: int
    key_frames: int
    modules_per_frame: float
    stage_ms: dict[str, float]
    """Processor time for each frame, on average."""
    fps: float
    latency_p95_ms: float


def measure(settings: Settings, frames: int, *, video: bool) -> Timing:
    """The time taken to draw the frames is left out, and so is one frame to warm up."""
    fps = _VIDEO_FPS if video else None
    passes = 1
    while len(flight := SimulatedFlight(passes=passes, fps=fps)) <= frames:
        passes *= 2
    # The flight starts at the plant's edge; video begins further in, where modules fill the view.
    first = min(5 * _VIDEO_FPS, len(flight) - frames - 1) if video else 0
    with tempfile.TemporaryDirectory(prefix="pvscout-bench-") as folder:
        unconnected = settings.model_copy(update={"out": Path(folder), "mqtt": None})
        with Session(unconnected, live=True, metadata={"simulated": True}) as session:
            pipeline, file, watch = session.pipeline, Path(folder) / "frame.jpg", OverlayWatch()

            def process(drawn: Frame) -> tuple[Result, float]:
                cv2.imwrite(str(file), working_picture(drawn)[0])
                start_s, start_ns = time.perf_counter(), time.thread_time_ns()
                (read,) = read_frames(Recording(file), settings.files, watch)
                pipeline.cpu_ns["read"] += time.thread_time_ns() - start_ns
                result = pipeline.process(replace(drawn, pixels=read.pixels, radiometric=False))
                return result, time.perf_counter() - start_s

            process(flight.frame(first))
            pipeline.cpu_ns.clear()
            latencies_s, key_frames, modules = [], 0, 0
            for index in range(first + 1, first + 1 + frames):
                result, latency_s = process(flight.frame(index))
                latencies_s.append(latency_s)
                key_frames += result.is_key
                modules += len(result.detections.modules)
    return Timing(
        frames=frames,
        key_frames=key_frames,
        modules_per_frame=round(modules / frames, 1),
        stage_ms={stage: round(pipeline.cpu_ns[stage] / 1e6 / frames, 2) for stage in STAGES},
        fps=round(frames / sum(latencies_s), 1),
        latency_p95_ms=round(1000 * float(np.percentile(latencies_s, 95)), 1),
    )


def peak_memory_mb() -> float:
    """Of this process, resident."""
    if sys.platform == "linux":
        # getrusage would count the peak of the process that started this one.
        status = Path("/proc/self/status").read_text()
        peak_bytes = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    elif sys.platform == "win32":
        import psutil

        peak_bytes = psutil.Process().memory_info().peak_wset
    else:
        import resource

        peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(peak_bytes / 1e6, 1)
