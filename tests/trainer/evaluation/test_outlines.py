from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscout.models.manifest import Credit
from pvscout.vision.detections import Detections, Hotspot, ModuleView
from pvscout_train.datasets.frames import LabelledFrame
from pvscout_train.evaluation.frames import compare_frame, segmentation_scores
from pvscout_train.evaluation.outlines import match_outlines, polygon_iou
from tests.trainer.labelled_sets import corners


def box(left, top, width=20, height=40):
    return np.array(corners(left, top, left + width, top + height), np.float32)


@given(st.floats(0, 19), st.floats(0, 39), st.floats(0, 6.3))
def test_iou_of_shifted_boxes_at_any_angle(dx, dy, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    overlap = (20 - dx) * (40 - dy)
    measured = polygon_iou(box(0, 0) @ turn, box(dx, dy)[::-1] @ turn)
    assert measured == pytest.approx(overlap / (1600 - overlap), abs=0.012)


def test_iou_of_a_concave_and_of_a_flat_polygon():
    ell = np.array([[0, 0], [10, 0], [10, 20], [20, 20], [20, 40], [0, 40]])
    assert polygon_iou(ell, box(0, 0)) == pytest.approx(0.75, abs=0.01)
    assert polygon_iou(box(0, 0, 0), box(0, 0)) == 0


def test_a_label_takes_its_best_outline_only():
    match = match_outlines([box(4, 0), box(1, 0), box(110, 0)], [box(100, 0), box(0, 0)])
    assert (match.pairs, match.extra, match.missed) == ([(1, 1)], [0, 2], [0])
    assert match_outlines([box(110, 0)], [box(100, 0)], iou=0.3).pairs == [(0, 0)]
    assert match_outlines([], [box(0, 0)]).missed == [0]
    assert match_outlines(np.zeros((0, 4, 2)), []).pairs == []


def test_frame_scores_leave_out_modules_at_the_edge():
    labels = LabelledFrame(
        *(Path("a.png"), "test", 0, (200, 100)),
        modules_xy=[box(10, 10), box(40, 10), box(0, 55)],
        hotspots_xy=[box(12, 12, 9, 9), box(42, 12, 9, 9)],
        modules_labelled=True,
        hotspots_labelled=True,
        hotspots_boxed=[False, False],
        credit=Credit(name="made up"),
    )
    views = [ModuleView(box(x, 10), 0, 0, 0, 0, 0, (0, 0)) for x in (10, 100, 130, 160)]
    spots = [Hotspot(box(12, 12, 9, 4), 0, 0, 0, 0, 0, 1)]
    detections = Detections(np.zeros((100, 200), np.uint8), modules=views, hotspots=spots)
    scores = segmentation_scores([compare_frame(labels, detections)])
    modules, hotspots = scores["modules"], scores["hotspots"]
    assert (modules["recall"], modules["precision"], modules["iou"]) == (0.5, 0.25, 1.0)
    assert (hotspots["recall"], hotspots["precision"], hotspots["iou"]) == (0.5, 1.0, 0.25)
