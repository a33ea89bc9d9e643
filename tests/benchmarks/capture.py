"""Time to read each kind of file, and module recall in each palette.

Run from the project's root: python -m tests.benchmarks.capture
"""

import tempfile
import time
from pathlib import Path

import cv2

from pvscout.capture.files import read_frame
from tests import needs
from tests.capture.recolouring import PALETTES, module_recall, recoloured

SAMPLES = ("DJI_XT2.jpg", "DJI_H20T.jpg", "duo_pro_r_radiometric.tiff", "SampleCSQ.csq")


def read_ms(path, repeats=10):
    read_frame(path)
    start_s = time.process_time()
    for _ in range(repeats):
        read_frame(path)
    return (time.process_time() - start_s) / repeats * 1000


def main():
    cv2.setNumThreads(1)
    data = needs.data_folder()
    grey = data / "flight-missouri/thermal/DJI_333_T.JPG"
    for path in (grey, *(data / "camera-files" / name for name in SAMPLES)):
        print(f"{path.name:<28} {read_ms(path):5.1f} ms")
    labels = sorted((data / "flight-missouri/labels").glob("*.json"))
    with tempfile.TemporaryDirectory() as folder:
        for palette in PALETTES:
            recall = module_recall(labels, palette, Path(folder))
            path = Path(folder, "timed.jpg")
            cv2.imwrite(str(path), recoloured(read_frame(grey).pixels, palette))
            print(f"{palette:<28} {read_ms(path):5.1f} ms  recall {recall:.1%}")


if __name__ == "__main__":
    main()
