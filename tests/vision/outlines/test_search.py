"""The shipped U-Net on simulated frames: any unit, any size, and what it could not outline."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from pvscout.common.quadrilaterals import centres
from pvscout.simulate.flight import SimulatedFlight
from pvscout.survey.settings import SurveySettings
from pvscout.survey.survey import Survey
from pvscout.vision.detector import Detector
from pvscout.vision.outlines.coverage import drawn

FLIGHT = SimulatedFlight(fault_share=0, glints=False)
FRAME, TRUE_XY = FLIGHT.frame(8), np.array(list(FLIGHT.outlines(8).values()), np.float32)


@pytest.fixture(scope="module")
def detector():
    return Detector()


def recall(detections, true_xy, within_px=4):
    found = centres(np.array([view.corners_xy for view in detections.modules]))
    return (np.abs(centres(true_xy)[:, None] - found).min(axis=1) < within_px).mean()


def warnings(frame, detections):
    return Survey(SurveySettings(), "drone", "i1").observe(frame, detections).warnings


def test_ground_forty_kelvin_hotter_hides_no_module(detector):
    all_xy = np.array([*TRUE_XY, *FLIGHT.outlines(8, cut=True).values()], np.float32)
    tables = cv2.morphologyEx(drawn(all_xy, (512, 640), 1), cv2.MORPH_CLOSE, np.ones((5, 5)))
    ground = cv2.GaussianBlur((tables == 0).astype(np.float32), (0, 0), 0.8)
    counts = (FRAME.pixels + 55 * ground) * 45 + 18000
    assert recall(detector.detect(replace(FRAME, pixels=counts, radiometric=False)), TRUE_XY) > 0.97


def test_a_large_picture_is_searched_in_tiles_without_seams(detector):
    large = replace(FRAME, pixels=np.tile(FRAME.pixels, (4, 4)))
    true_xy = np.concatenate(
        [np.add(TRUE_XY, (640 * x, 512 * y)) for x in range(4) for y in range(4)]
    )
    assert recall(detector.detect(large), true_xy.astype(np.float32)) > 0.97


def test_blurred_out_modules_are_reported_as_not_inspected(detector):
    sharp = detector.detect(FRAME)
    assert sharp.outlined_share > 0.97
    assert "modules_missed" not in warnings(FRAME, sharp)

    pixels = FRAME.pixels.copy()
    pixels[:, 320:] = cv2.GaussianBlur(pixels, (0, 0), 9)[:, 320:]
    frame = replace(FRAME, pixels=pixels)
    blurred = detector.detect(frame)
    assert 0.3 < blurred.outlined_share < 0.85
    assert "modules_missed" in warnings(frame, blurred)
    assert np.median(np.concatenate(blurred.missed_xy)[:, 0]) > 320


def test_a_frame_without_modules_has_no_share(detector):
    noise = np.random.default_rng(0).normal(30, 2, (64, 80)).astype(np.float32)
    ground = replace(FRAME, pixels=cv2.resize(noise, (640, 512), interpolation=cv2.INTER_CUBIC))
    assert detector.detect(ground).outlined_share is None


def test_an_earlier_frames_size_spares_the_search_and_a_wrong_one_does_no_harm(
    detector, monkeypatch
):
    small = cv2.resize(np.tile(FRAME.pixels, (2, 2)), (640, 512), interpolation=cv2.INTER_AREA)
    far = replace(FRAME, pixels=small)
    searched = detector.detect(far)
    assert searched.enlargement_steps > 0
    passes, run = [], detector.segmenter.all_maps
    monkeypatch.setattr(detector.segmenter, "all_maps", lambda grey: passes.append(1) or run(grey))
    again = detector.detect(far, searched.enlargement_steps)
    assert len(passes) == 1
    assert len(again.modules) >= 0.99 * len(searched.modules)
    near = detector.detect(FRAME, 3)
    assert (near.enlargement_steps, recall(near, TRUE_XY)) == (
        0,
        recall(detector.detect(FRAME), TRUE_XY),
    )
