"""Time to read each kind of file, and module recall in each palette.

Run from the project's root: python -m tests.benchmarks.capture
"""

import tempfile
import time
from itertools import product
from pathlib import Path
from statistics import median

import cv2
from threadpoolctl import threadpool_limits

from pvscout.capture.files import read_frame
from pvscout.runtime.cores import reuse_freed_memory
from tests import needs
from tests.capture.recolouring import PALETTES, module_recall, recoloured

SAMPLES = ("DJI_XT2.jpg", "DJI_H20T.jpg", "duo_pro_r_radiometric.tiff", "SampleCSQ.csq")


def read_ms(paths, rounds=41):
    """The median for each. They take turns, since a shared host's speed drifts."""
    times_ms = {path: [] for path in paths}
    for _, path in product(range(rounds), paths):
        start_s = time.process_time()
        read_frame(path)
        times_ms[path].append((time.process_time() - start_s) * 1000)
    return {path: median(each) for path, each in times_ms.items()}


def main():
    cv2.setNumThreads(1)
    threadpool_limits(1)  # the commands do this and the next too
    reuse_freed_memory()
    data = needs.data_folder()
    grey = data / "flight-missouri/thermal/DJI_333_T.JPG"
    for path, ms in read_ms([grey, *(data / "camera-files" / name for name in SAMPLES)]).items():
        print(f"{path.name:<28} {ms:5.1f} ms")
    labels = sorted((data / "flight-missouri/labels").glob("*.json"))
    with tempfile.TemporaryDirectory() as folder:
        paths = {Path(folder, f"timed-{palette}.jpg"): palette for palette in PALETTES}
        for path, palette in paths.items():
            cv2.imwrite(str(path), recoloured(read_frame(grey).pixels, palette))
        for path, ms in read_ms(paths).items():
            recall = module_recall(labels, paths[path], Path(folder))
            print(f"{paths[path]:<28} {ms:5.1f} ms  recall {recall:.1%}")


if __name__ == "__main__":
    main()
