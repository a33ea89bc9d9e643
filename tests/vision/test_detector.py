from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscout.capture.files import read_frame
from pvscout.capture.frame import Frame
from pvscout.simulate.flight import SimulatedFlight
from pvscout.vision.crops import cut_crop
from pvscout.vision.detector import Detector
from pvscout.vision.drawing import annotate
from pvscout.vision.settings import VisionSettings

NOT_SOLAR = (
    "DJI_20220602143532_0191_T.JPG DJI_H20T.jpg DJI_XT2.jpg FLIR_E40.jpg H20T_2.jpg IR_2412.jpg "
    "SampleSEQ.seq SampleCSQ.csq ax8.jpg duo_pro_r.fff duo_pro_r_preview.jpg e40bx.jpg e60.jpg "
    "duo_pro_r_radiometric.tiff example.irg flir_one.jpg flir_vue_pro_640.jpg i7.jpg t420_le.fff "
    "t420_sky.jpg"
)


@pytest.fixture(scope="module")
def detector():
    return Detector()


@pytest.fixture(scope="module")
def hot_cell():
    """A simulated frame with one cell 15 K warmer, and where that is."""
    flight = SimulatedFlight(fault_share=0, glints=False)
    frame, outlines = flight.frame(8), list(flight.outlines(8).values())
    corners = min(outlines, key=lambda outline: np.abs(outline.mean(axis=0) - 280).sum())
    x, y = corners.mean(axis=0).astype(int)
    pixels = frame.pixels.copy()
    pixels[y - 2 : y + 3, x - 2 : x + 3] += 15
    return replace(frame, pixels=pixels), (x, y), len(outlines)


def faulty_at(detections, point_xy):
    point = tuple(map(float, point_xy))
    return [
        view
        for view in detections.modules
        if view.anomalous and cv2.pointPolygonTest(view.corners_xy, point, False) > 0
    ]


def test_a_hot_cell_is_found_and_measured_in_degrees(detector, hot_cell):
    frame, spot_xy, module_count = hot_cell
    detections = detector.detect(frame)
    assert len(detections.modules) == pytest.approx(module_count, rel=0.05)
    (view,) = faulty_at(detections, spot_xy)
    assert view.class_name == "cell"
    assert view.peak == pytest.approx(
        cut_crop(frame.pixels, view.corners_xy, (48, 80)).max(), abs=1
    )
    assert view.peak - view.level == pytest.approx(15, abs=1.5)
    (hotspot,) = (
        h for h in detections.hotspots if h.module_index == detections.modules.index(view)
    )
    assert hotspot.polygon_xy.mean(axis=0) == pytest.approx(spot_xy, abs=2)
    assert annotate(detections).shape == (512, 640, 3)


@pytest.mark.parametrize("zoom", [0.6, 2, 4])
def test_the_fault_is_found_at_other_resolutions(detector, hot_cell, zoom):
    frame, spot_xy, _ = hot_cell
    pixels = cv2.resize(frame.pixels, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    assert faulty_at(detector.detect(replace(frame, pixels=pixels)), np.multiply(spot_xy, zoom))


def test_raw_counts_of_unknown_scale_show_the_same_fault(detector, hot_cell):
    frame, spot_xy, _ = hot_cell
    counts = replace(frame, pixels=frame.pixels * 40 + 7000, radiometric=False)
    assert faulty_at(detector.detect(counts), spot_xy)


@pytest.mark.parametrize("index", [8, 20, 40])
def test_degrees_raw_counts_and_a_hot_road_give_the_same_verdicts(detector, index):
    flight = SimulatedFlight(fault_share=0.05, glints=False)
    frame = flight.frame(index)
    counts = replace(frame, pixels=frame.pixels * 45 + 18000, radiometric=False)
    road = np.random.default_rng(0).normal(75, 1, (512, 64)).astype(np.float32) * 45 + 18000
    beside_road = replace(counts, pixels=np.hstack([counts.pixels, road]))
    centres = [
        np.array([v.corners_xy.mean(axis=0) for v in detector.detect(each).modules if v.anomalous])
        for each in (frame, counts, beside_road)
    ]
    # A module that the frame's right edge cuts ends at the road instead.
    in_degrees, *others = (xy[xy[:, 0] < 600] for xy in centres)
    assert len(in_degrees)
    for other in others:
        assert len(other) == len(in_degrees)
        assert np.linalg.norm(other[:, None] - in_degrees, axis=2).min(axis=1).max() < 4


@pytest.mark.parametrize("share", [0.1, 0.2, 0.3])
def test_a_hot_cell_on_a_slightly_cut_module_is_reported(detector, hot_cell, share):
    frame, (x, y), _ = hot_cell
    (view,) = faulty_at(detector.detect(frame), (x, y))
    left, right = view.corners_xy[:, 0].min(), view.corners_xy[:, 0].max()
    cut = replace(frame, pixels=frame.pixels[:, : int(right - share * (right - left))].copy())
    (hotspot,) = detector.detect(cut).hotspots
    assert hotspot.polygon_xy.mean(axis=0) == pytest.approx((x, y), abs=3)


def test_a_small_spot_keeps_its_temperature_although_the_crop_flattens_it(detector, hot_cell):
    frame, (x, y), _ = hot_cell
    pixels = cv2.resize(frame.pixels, None, fx=2, fy=2)
    pixels[2 * y : 2 * y + 2, 2 * x : 2 * x + 2] += 20
    (view,) = faulty_at(detector.detect(replace(frame, pixels=pixels)), (2 * x, 2 * y))
    assert view.peak == pytest.approx(pixels[2 * y : 2 * y + 2, 2 * x : 2 * x + 2].max())


def test_the_screening_network_spares_most_suspects_and_changes_no_verdict(data, monkeypatch):
    frames = [read_frame(path) for path in sorted((data / "plant-india").iterdir())[:4]]
    screened, unscreened = Detector(), Detector()
    unscreened.limits = replace(unscreened.limits, screen_log_odds=-np.inf)

    def asked_and_flagged(detector):
        counts, logits = [], detector.verdict_network.logits
        monkeypatch.setattr(
            detector.verdict_network, "logits", lambda x: counts.append(len(x)) or logits(x)
        )
        flagged = [view.anomalous for frame in frames for view in detector.detect(frame).modules]
        return sum(counts), flagged

    (few, flagged), (many, all_flagged) = map(asked_and_flagged, (screened, unscreened))
    assert 0 < few < many / 2
    assert flagged == all_flagged


def test_burned_in_text_is_no_fault(detector, hot_cell):
    frame, (x, y), _ = hot_cell
    overlay = np.zeros(frame.pixels.shape, bool)
    overlay[y - 5 : y + 6, x - 5 : x + 6] = True
    assert not faulty_at(detector.detect(replace(frame, overlay=overlay)), (x, y))


def test_the_saliency_segmenter_finds_the_same_spot(hot_cell):
    frame, spot_xy, _ = hot_cell
    hotspots = Detector(VisionSettings(hotspots="saliency")).detect(frame).hotspots
    assert any(np.abs(h.polygon_xy.mean(axis=0) - spot_xy).max() < 3 for h in hotspots)


@settings(max_examples=15)
@given(st.integers(1, 400), st.integers(1, 400), st.sampled_from([0, 0.1, 30]))
def test_noise_of_any_size_gives_no_fault(detector, height, width, spread):
    pixels = np.random.default_rng(0).normal(30, spread, (height, width)).astype(np.float32)
    detections = detector.detect(Frame(pixels, radiometric=True, source="noise"))
    assert not detections.hotspots
    assert not any(view.anomalous for view in detections.modules)


@pytest.mark.parametrize("name", NOT_SOLAR.split())
def test_pictures_without_modules_give_no_fault(detector, data, name):
    detections = detector.detect(read_frame(data / "camera-files" / name))
    assert not detections.hotspots
    assert not any(view.anomalous for view in detections.modules)
