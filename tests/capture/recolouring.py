"""Module recall on the Missouri flight in each palette, for the test and the benchmark."""

import json
from functools import cache

import cv2
import numpy as np

from pvscout.capture.files import read_frame
from pvscout.capture.settings import FileSettings

PALETTES = ("white-hot", "black-hot", "ironbow", "inferno", "plasma", "hot", "rainbow", "jet")
# On purpose none of the reader's own ironbows.
_IRONBOW_RGB = [
    (0, 0, 0),
    (40, 0, 130),
    (150, 0, 150),
    (225, 70, 20),
    (255, 170, 0),
    (255, 255, 230),
]


def recoloured(grey, palette):
    if palette.endswith("-hot"):
        return cv2.cvtColor(255 - grey if palette == "black-hot" else grey, cv2.COLOR_GRAY2BGR)
    if palette == "ironbow":
        places, channels = np.linspace(0, 255, 6), np.array(_IRONBOW_RGB).T[::-1]
        table = np.stack([np.interp(range(256), places, channel) for channel in channels], axis=1)
        return table.astype(np.uint8)[grey]
    return cv2.applyColorMap(grey, getattr(cv2, f"COLORMAP_{palette.upper()}"))


@cache
def _detector():
    from pvscout.vision.detector import Detector

    return Detector()


def _overlap(a, b):
    shared = cv2.intersectConvexConvex(a, b)[0]
    return shared / (cv2.contourArea(a) + cv2.contourArea(b) - shared)


def module_recall(label_paths, palette, folder, quality=90):
    """The share of labelled modules found at IoU 0.5, after recolouring and saving as JPEG."""
    settings = FileSettings(palette="black-hot" if palette == "black-hot" else "auto")
    hits = []
    for labels in label_paths:
        grey = read_frame(labels.parents[1] / "thermal" / f"{labels.stem}.JPG").pixels
        path = folder / "recoloured.jpg"
        cv2.imwrite(str(path), recoloured(grey, palette), [cv2.IMWRITE_JPEG_QUALITY, quality])
        modules = _detector().detect(read_frame(path, settings)).modules
        found = np.array([module.corners_xy for module in modules], np.float32).reshape(-1, 4, 2)
        for shape in json.loads(labels.read_text())["shapes"]:
            truth = cv2.convexHull(np.array(shape["points"], np.float32))
            near = np.linalg.norm(found.mean(axis=1) - truth.mean(axis=0), axis=1) < 30
            hits.append(any(_overlap(truth, corners) >= 0.5 for corners in found[near]))
    return float(np.mean(hits))
