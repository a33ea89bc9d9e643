"""How far the live service falls behind a 1080p colour stream at 30 frames a second.

taskset -c 1 python -m tests.benchmarks.live_lag WORK_DIR [--palette jet] [--seconds 60]

A simulated flight is encoded once, into WORK_DIR, and then sent in real time. Each frame carries
its number, so its true age is known. The sender shares the core, and only copies bytes.
"""

import argparse
import subprocess
import sys
import tempfile
import threading
import time
from datetime import datetime, timezone
from pathlib import Path

import cv2
import numpy as np

from pvscout.capture.live import LiveCapture
from pvscout.runtime.cores import keep_libraries_on_one_core, lasting_objects
from pvscout.runtime.live_service import Service
from pvscout.runtime.settings import Settings
from pvscout.simulate.flight import SimulatedFlight
from tests.capture.paced_stream import PacedStream, number_in, numbered
from tests.capture.recolouring import PALETTES, recoloured
from tests.flights import grey

_FPS, _LOOP_FRAMES, _LIMIT_S = 30, 300, 0.5


def encoded(folder, palette, seconds):
    """Ten seconds of H.264 at 8 Mbit/s, repeated with running timestamps."""
    loop, whole = folder / f"{palette}.mp4", folder / f"{palette}-{seconds}.ts"
    if not loop.exists():
        flight = SimulatedFlight(passes=1, length_m=60, fps=_FPS, fault_share=0.03)
        source = f"-f rawvideo -pix_fmt bgr24 -s 1920x1080 -r {_FPS} -i -"
        codec = "-c:v libx264 -preset superfast -tune zerolatency -b:v 8M -g 30 -pix_fmt yuv420p"
        command = ["ffmpeg", "-v", "error", *source.split(), *codec.split(), "-threads", "1", loop]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
            for number in range(_LOOP_FRAMES):
                wide = cv2.resize(grey(flight.frame(number))[76:436], (1920, 1080))
                encoder.stdin.write(recoloured(numbered(wide, number), palette).tobytes())
    if not whole.exists():
        repeats = str(seconds * _FPS // _LOOP_FRAMES + 1)
        command = ["ffmpeg", "-v", "error", "-stream_loop", repeats, "-i", loop, "-c", "copy"]
        subprocess.run([*command, whole], check=True)
    return whole


def measure(video, seconds, out):
    """For each inspected frame: true age when taken, age by its stamp, true age when stored."""
    rows, stop = [], threading.Event()
    with PacedStream(video, _FPS) as stream:
        camera = {"type": "rtsp", "url": stream.url}
        settings = Settings.model_validate({"out": out, "camera": camera})
        with Service(settings) as service, LiveCapture(settings.camera) as capture:
            process = service.session.pipeline.process

            def timed(frame):
                taken_s, taken = time.monotonic(), datetime.now(timezone.utc)
                result = process(frame)
                # Numbers repeat every ten seconds; a lag that long shows in the rows before.
                sent = stream.sent_s[number_in(frame.pixels) :: _LOOP_FRAMES]
                sent_s = max(at_s for at_s in sent if at_s <= taken_s)
                stamped_s = (taken - frame.time).total_seconds()
                rows.append((taken_s - sent_s, stamped_s, time.monotonic() - sent_s))
                if taken_s - stream.sent_s[0] > seconds:
                    stop.set()
                return result

            service.session.pipeline.process = timed
            start_s, start_cpu_s = time.monotonic(), time.process_time()
            service.run(capture, stop)
            share = (time.process_time() - start_cpu_s) / (time.monotonic() - start_s)
            print(
                f"{len(rows)} frames inspected, {capture.dropped} dropped, reopened "
                f"{capture.reopened} times, {service.session.inspection.module_count()} modules; "
                f"{share:.0%} of a core; notices: {list(capture.notices)}"
            )
    return np.array(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--palette", choices=PALETTES, default="ironbow")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--encode-only", action="store_true")
    options = parser.parse_args()
    with lasting_objects():  # as `pvscout run` starts
        keep_libraries_on_one_core()
    options.folder.mkdir(parents=True, exist_ok=True)
    video = encoded(options.folder, options.palette, options.seconds)
    if options.encode_only:
        return
    with tempfile.TemporaryDirectory() as out:
        taken_s, stamped_s, stored_s = measure(video, options.seconds, out)
    for name, values in (
        ("age when converted", taken_s),
        ("age when inspected and stored", stored_s),
        ("true age less stamped age", taken_s - stamped_s),
    ):
        median, high, most = np.percentile(values, (50, 99, 100))
        where = f"frame {values.argmax()}"
        print(f"{name}: median {median:.3f} s, 99% {high:.3f} s, most {most:.3f} s ({where})")
    sys.exit(int(stored_s.max() > _LIMIT_S))


if __name__ == "__main__":
    main()
