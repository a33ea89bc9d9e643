import csv

import numpy as np
import pytest

from pvscout.capture.files import read_frame
from pvscout.common.quadrilaterals import as_corners
from pvscout.survey.evidence.warmth import Neighbourhood, warm_modules
from pvscout.vision.detections import ModuleView
from pvscout.vision.detector import Detector
from pvscout.vision.outlines.coverage import drawn
from tests.survey.flying import Results

UNIT = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
# Rack, row and column: two racks in line with a module's width between them, and one further down.
PLACES = np.indices((3, 2, 10)).reshape(3, -1).T
ORIGINS = np.array([(0, 0), (11, 0), (11, 4)])
CORNERS = np.float32([(UNIT + (c, r) + ORIGINS[rack]) * (20, 36) + 20 for rack, r, c in PLACES])
STRING, RACK_IN_LINE, OTHER_RACK = [*range(2, 10)], [*range(20, 40)], [*range(40, 60)]


def found_warm(warm):
    levels = np.random.default_rng(0).normal(100, 1, len(PLACES))
    levels[warm] += 40
    pixels = np.zeros((300, 480), np.float32)
    for outline, level in zip(CORNERS, levels, strict=True):
        pixels[drawn(outline[None], pixels.shape, 1) > 0] = level
    views = [ModuleView(c, v, v, v, 0, 0, (0, 0)) for c, v in zip(CORNERS, levels, strict=True)]
    around = Neighbourhood.of(as_corners(CORNERS), views)
    return np.flatnonzero(warm_modules(around, pixels, None, 1.0)).tolist()


@pytest.mark.parametrize(
    ("warm", "found"),
    [
        (STRING, STRING),
        (STRING + RACK_IN_LINE, STRING + RACK_IN_LINE),
        (STRING + OTHER_RACK, STRING),
        (RACK_IN_LINE, []),
    ],
)
def test_a_wholly_warm_rack_counts_only_where_it_carries_a_string_on(warm, found):
    assert found_warm(warm) == found


def test_real_warm_strings_are_found_in_one_picture_without_temperatures(data):
    """Its modules are 6 pixels wide, so many get no outline."""
    folder, name = data / "hotspot-boxes", "110b450c-b856-4c6a-9431-03edb705ca8a.jpg"
    with (folder / "_annotations.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["filename"] == name]
    boxes = np.float32([[row[key] for key in ("xmin", "ymin", "xmax", "ymax")] for row in rows])
    frame = read_frame(folder / name)
    views = Results().observe(frame, Detector().detect(frame)).detections.modules
    middles = np.array([view.corners_xy.mean(axis=0) for view in views])[:, None]
    is_boxed = ((boxes[:, :2] < middles) & (middles < boxes[:, 2:])).all(axis=2).any(axis=1)
    is_flagged = np.array([view.anomalous for view in views])
    assert is_flagged[is_boxed].mean() >= 0.7
    assert is_flagged[~is_boxed].mean() <= 0.03
