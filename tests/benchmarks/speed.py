"""pvscout, a release and the peer side by side: every figure of docs/speed.md, on Linux.

    python -m tests.benchmarks.speed yolo11n-seg.onnx [--release COMMIT]

Each figure is of a whole `pvscout inspect` process with default settings, from its start until it
has written everything and exited. The exit status is 1 if a target is missed.
"""

import argparse
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import count, product
from pathlib import Path

from pvscout.simulate.camera import FOCAL_PX, SIZE_WH
from pvscout.simulate.flight import SimulatedFlight
from tests import flights, needs

PARTS = ("stills", "raw", "cores", "long", "video")
RAW_FRAMES, RAW_COPIES = ("japan-hot-ground", "michigan-1", "michigan-2", "michigan-3"), 25
CORES = sorted(os.sched_getaffinity(0))
HFOV_DEG = round(2 * math.degrees(math.atan(SIZE_WH[0] / 2 / FOCAL_PX)), 2)
# The command reports its own peak, since the kernel's figure for a child includes its parent's.
# As it ends each helper process, it reports the memory that this one does not share with it.
INSPECT = """
import atexit, os, sys
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
def kill(pid, number, kill=os.kill):
    print(open(f"/proc/{pid}/smaps_rollup").read(), file=sys.stderr)
    kill(pid, number)
os.kill = kill
import runpy
runpy.run_module("pvscout", run_name="__main__")
"""


@dataclass
class Run:
    out: Path
    frames: int
    total_s: float
    first_result_s: float
    peak_mb: float

    @property
    def ms(self):
        return 1000 * self.total_s / self.frames

    @property
    def running_ms(self):
        """With the start-up left out, but not the writing of the results."""
        return 1000 * (self.total_s - self.first_result_s) / (self.frames - 1)


def pinned(cores, *command):
    return ["taskset", "-c", ",".join(map(str, cores)), sys.executable, *map(str, command)]


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


class Benchmark:
    def __init__(self, options, scratch):
        self.options, self.scratch, self.missed = options, scratch, 0
        self.flight = needs.data_folder() / "flight-missouri" / "thermal"
        self._numbers = count()

    def peer_ms(self):
        script = Path(__file__).with_name("peer.py")
        wall, cpu = subprocess.check_output(pinned(CORES[:1], script, self.options.peer)).split()
        return float(cpu if self.options.cpu_time else wall)

    @cached_property
    def release(self):
        """The environment in which `inspect` is the release's."""
        root, folder = Path(__file__).parents[2], self.scratch / "release"
        folder.mkdir()
        code = subprocess.check_output(["git", "archive", self.options.release, "edge"], cwd=root)
        subprocess.run(["tar", "x"], input=code, cwd=folder, check=True)
        environment = {**os.environ, "PYTHONPATH": str(folder / "edge")}
        self.inspect(min(self.flight.iterdir()), env=environment)  # compiles the bytecode
        return environment

    def inspect(self, path, *options, cores=CORES[:1], env=None):
        out = self.scratch / f"out-{next(self._numbers)}"
        arguments = ("inspect", path, "--out", out, "--threads", len(cores), *options)
        start_s, first_result_s, said = time.perf_counter(), None, ""
        with subprocess.Popen(
            pinned(cores, "-c", INSPECT, *arguments),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            env=env,
        ) as process:

            def clock_s():
                by_cpu = self.options.cpu_time
                return cpu_seconds(process.pid) if by_cpu else time.perf_counter() - start_s

            for line in process.stderr:
                said += line
                if first_result_s is None and line.startswith("frame 1 of"):
                    first_result_s = clock_s()
            total_s = clock_s()
        assert process.returncode == 0, said
        with (out / "frames.jsonl").open("rb") as lines:
            frames = sum(1 for _ in lines)
        assert said.count("Private_Dirty") == len(cores) - 1, "a helper's memory was not read"
        peak_mb = 1024e-6 * sum(
            map(int, re.findall(r"(?:VmHWM|Private_(?:Clean|Dirty)):\s*(\d+)", said))
        )
        return Run(out, frames, total_s, first_result_s, peak_mb)

    def median_run(self, *arguments, **options):
        runs = [self.inspect(*arguments, **options) for _ in range(self.options.repeats)]
        return sorted(runs, key=lambda run: run.total_s)[len(runs) // 2]

    def beside_release(self, *arguments):
        """The median run of each. They take turns, since a shared host's speed drifts."""
        turns = range(self.options.repeats)
        pairs = [[self.inspect(*arguments, env=env) for env in (None, self.release)] for _ in turns]
        return [
            sorted(runs, key=lambda run: run.ms)[len(runs) // 2]
            for runs in zip(*pairs, strict=True)
        ]

    def show(self, title, figure, target="", met=None):
        self.missed += met is False
        verdict = {True: "met", False: "MISSED", None: ""}[met]
        print(f"{title:<50}{figure:>24}  {target:<12}{verdict}".rstrip(), flush=True)

    def compare(self, title, most_share, *arguments):
        run, released = self.beside_release(*arguments)
        share, peer_ms = run.ms / released.ms, self.peer_ms()
        self.show(f"{title}, {run.frames} frames", f"{run.ms:.1f} ms")
        self.show("  without the start-up", f"{run.running_ms:.1f} ms")
        figure = f"{released.ms:.1f} ms, x {share:.2f}"
        self.show(
            f"  against {self.options.release}", figure, f"<= {most_share}", share <= most_share
        )
        self.show(
            "  against the peer's inference alone", f"{peer_ms:.1f} ms, 1/{peer_ms / run.ms:.1f}"
        )
        self.show_footprint(run)
        return run

    def show_footprint(self, run, most_mb=200):
        self.show("  first result", f"{run.first_result_s:.2f} s", "<= 2", run.first_result_s <= 2)
        self.show("  peak memory", f"{run.peak_mb:.0f} MB", f"< {most_mb}", run.peak_mb < most_mb)

    def raw(self):
        """Each real frame many times over. A last byte keeps a copy from counting as the same."""
        folder = self.scratch / "raw"
        folder.mkdir()
        for name, copy in product(RAW_FRAMES, range(RAW_COPIES)):
            content = (needs.data_folder() / "new-plants" / f"{name}.jpg").read_bytes()
            (folder / f"{name}-{copy:02d}.jpg").write_bytes(content + bytes([copy]))
        self.compare("Raw DJI frames", 0.75, folder)

    def cores(self, one):
        two = self.median_run(self.flight, cores=CORES[:2])
        gain = one.running_ms / two.running_ms
        self.show(
            "Two cores against one, without the start-up", f"x {gain:.2f}", ">= 1.6", gain >= 1.6
        )
        self.show("  with the start-up", f"x {one.ms / two.ms:.2f}")
        self.show_footprint(two, most_mb=300)
        with ThreadPoolExecutor(2) as pool:
            pair = list(pool.map(lambda core: self.inspect(self.flight, cores=[core]), CORES[:2]))
        ceiling = sum(one.running_ms / run.running_ms for run in pair)
        self.show("  this machine's limit: two separate processes", f"x {ceiling:.2f}")

    def long(self):
        short, long = (
            self.inspect(flights.write_longer_flight(self.flight, self.scratch / f"x{n}", n))
            for n in (10, self.options.copies)
        )
        for title, now, before, unit, most in (
            (f"{long.frames} frames against {short.frames}", long.ms, short.ms, "ms", 0.05),
            ("  peak memory", long.peak_mb, short.peak_mb, "MB", 0.15),
        ):
            growth = now / before - 1
            self.show(title, f"{now:.1f} {unit}, {growth:+.1%}", f"<= {most:+.0%}", growth <= most)

    def video(self):
        video = self.options.video or self.scratch / "flight.mp4"
        if not video.exists():
            video.parent.mkdir(parents=True, exist_ok=True)
            flight = SimulatedFlight(passes=1, length_m=45, fps=30, fault_share=0.03)
            flights.write_flight_video(video, flight)
        every_frame = self.scratch / "every-frame.yaml"
        every_frame.write_text("pipeline: {key_frame_interval_s: 0}")
        run = self.compare("Video", 1.0, video, "--hfov-deg", HFOV_DEG)
        full = self.inspect(video, "--hfov-deg", HFOV_DEG, "--config", every_frame)
        self.show("  with every frame in full", f"{full.ms:.1f} ms")
        total = len(flights.read_lines(full.out / "findings.jsonl"))
        lost = len(flights.faults_missing_from(run.out, full.out))
        added = len(flights.faults_missing_from(full.out, run.out))
        figure, same = f"{total - lost} of {total}, {added} more", total > 0 == lost + added
        self.show("  its faults that the key frames give too", figure, "the same", same)

    def run(self, parts):
        self.inspect(min(self.flight.iterdir()), cores=CORES[:2])  # compiles the bytecode
        if {"stills", "cores"} & set(parts):
            one = self.compare("Stills", 0.75, self.flight)
        if "raw" in parts:
            self.raw()
        if "cores" in parts and len(CORES) > 1 and not self.options.cpu_time:
            self.cores(one)
        if "long" in parts:
            self.long()
        if "video" in parts:
            self.video()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peer", type=Path, help="YOLO11n-seg at 640x512, exported to ONNX")
    parser.add_argument("--release", default="75abbf8", help="the commit to compare with")
    parser.add_argument("--copies", type=int, default=100, help="of the flight, in the long one")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--repeats", type=int, default=3, help="of the short runs; the median counts"
    )
    parser.add_argument(
        "--video", type=Path, help="where to keep the simulated video for next time"
    )
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine; one core only")
    options = parser.parse_args()
    processor = re.findall(r"(?i)model(?: name)?\s*: (\D.*)", Path("/proc/cpuinfo").read_text())
    clock = "processor" if options.cpu_time else "wall-clock"
    print(
        f"{''.join(processor[:1])}, {len(CORES)} cores, load {os.getloadavg()[0]:.1f}, {clock} time"
    )
    with tempfile.TemporaryDirectory(prefix="pvscout-speed-") as scratch:
        # pip compiles what it installs; uv and an editable install do not.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = f"{scratch}/bytecode"
        benchmark = Benchmark(options, Path(scratch))
        benchmark.run(options.only)
    sys.exit(1 if benchmark.missed else 0)


if __name__ == "__main__":
    main()
