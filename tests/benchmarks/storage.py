"""CPU time of storing and exporting, and a simulated power cut.

python -m tests.benchmarks.storage [--power-cut]     (the power cut needs root and loop devices)
"""

import random
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pvscout.capture.frame import Frame, Pose
from pvscout.store.exports import write_exports
from pvscout.store.inspection import Inspection
from pvscout.survey.update import SurveyUpdate
from pvscout.vision.detections import Detections, ModuleView
from tests.store.samples import GREY, finding, module, update_of

FRAMES = 300


def flight():
    """100 modules a frame, all revised and a fifth of them new; a finding in every fifth frame."""
    rng = np.random.default_rng(0)
    for number in range(FRAMES):
        corners = rng.uniform(0, 640, (100, 4, 2)).astype(np.float32)
        views = [ModuleView(xy, 1, 2, 2, 1, 0.1, (1, 1)) for xy in corners]
        update = SurveyUpdate() if number % 5 else update_of(finding(number), thermal=bytes(20_000))
        update.module_ids = [f"m{20 * number + n}" for n in range(100)]
        places = rng.uniform(0, 1, (100, 4, 2)).round(8).tolist()
        update.modules = [
            module(name, corners_lonlat=tuple(map(tuple, place)))
            for name, place in zip(update.module_ids, places, strict=True)
        ]
        update.merged_ids = {} if number % 50 else {f"m{20 * number}": f"m{20 * number + 1}"}
        yield Frame(GREY, False, "a.jpg", pose=Pose(1, 2)), Detections(GREY, modules=views), update


def measure(folder):
    frames = list(flight())
    with Inspection.create(folder, "drone") as inspection:
        start = time.process_time()
        for results in frames:
            inspection.record(*results)
        middle = time.process_time()
        write_exports(inspection)
        end = time.process_time()
        print(f"record: {1e3 * (middle - start) / FRAMES:.2f} ms a frame")
        print(f"exports: {1e3 * (end - middle):.0f} ms for {inspection.module_count()} modules")


@contextmanager
def mounted(image, folder):
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-o", "loop", image, folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=True)


def cut_power(folder):
    """A copy of a mounted disk's image lacks all that the kernel has not yet written to it."""
    disk, after_cut = folder / "disk.img", folder / "cut.img"
    subprocess.run(["mkfs.ext4", "-q", disk, "200M"], check=True, stdout=subprocess.DEVNULL)
    cuts, findings, frames_lost = random.Random(0).sample(range(FRAMES), 20), 0, []
    with mounted(disk, folder / "live") as live, Inspection.create(live / "out", "drone") as flying:
        for number, results in enumerate(flight()):
            flying.record(*results)
            findings += len(results[2].findings)
            if number in cuts:
                subprocess.run(["cp", "--sparse=always", disk, after_cut], check=True)
                with (
                    mounted(after_cut, folder / "rebooted") as rebooted,
                    Inspection.resume(rebooted / "out", "drone") as resumed,
                ):
                    assert resumed.id == flying.id
                    assert resumed.database.rows("PRAGMA integrity_check") == [("ok",)]
                    assert len(resumed.findings()) == resumed.outbox.count(["finding"]) == findings
                    frames_lost.append(number + 1 - resumed.frame_count())
    print(f"{len(cuts)} power cuts: no finding lost; plain frames lost: {frames_lost}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (cut_power if "--power-cut" in sys.argv else measure)(Path(scratch))
