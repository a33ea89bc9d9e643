"""From views to findings: votes, revisions, warm modules, glint, close-ups and pictures."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscout.capture.frame import Frame, Pose
from pvscout.simulate.flight import SimulatedFlight
from pvscout.survey.evidence.pictures import Cutout
from pvscout.survey.settings import SurveySettings
from pvscout.survey.survey import Survey
from pvscout.vision.detections import Hotspot
from tests.survey.flying import Results, outlined

CELL = 5 * 48 + 12 + 6  # a module that frames 5 to 8 show


@cache
def healthy():
    return SimulatedFlight(passes=2, fault_share=0, glints=False)


def paint(frame, corners, kelvin, size=1.0):
    mask = np.zeros(frame.pixels.shape, np.uint8)
    cv2.fillConvexPoly(mask, (size * corners + (1 - size) * corners.mean(0)).round().astype(int), 1)
    frame.pixels[mask > 0] += kelvin


def shot(index, heat=None, size=0.25, **changes):
    frame, outlines = healthy().frame(index), healthy().outlines(index)
    for key, kelvin in (heat or {}).items():
        paint(frame, outlines[key], kelvin, size)
    return replace(frame, **changes), list(outlines.values())


def survey_of(*shots, survey_settings=None):
    results = Results(survey_settings)
    for frame, outlines in shots:
        results.observe(frame, outlined(frame, outlines))
    return results


def hotspot_at(frame, x, y):
    polygon = np.array([[x - 5, y - 5], [x + 5, y - 5], [x + 5, y + 5], [x - 5, y + 5]], np.float32)
    return Hotspot(polygon, None, 70.0, 66.0, 45.0, 140.0, 0.9)


def test_a_single_picture_gives_a_graded_finding_with_pictures():
    photo = np.full((1500, 2000, 3), 90, np.uint8)
    results = survey_of(
        shot(6, {CELL: 20}, visible=photo), survey_settings=SurveySettings(irradiance_w_m2=800)
    ).finish()
    (sent,) = results.sent
    finding = sent.finding
    assert (finding.class_name, finding.severity, finding.views) == ("cell", 2, 1)
    assert finding.delta_t_k == pytest.approx(20, abs=2)
    assert finding.delta_t_1000_k == pytest.approx(finding.delta_t_k * 1.25, abs=0.1)
    assert finding.max_c == pytest.approx(64, abs=2)
    assert results.modules[finding.module_id].finding_id == finding.id
    shapes = [
        cv2.imdecode(np.frombuffer(picture, np.uint8), cv2.IMREAD_UNCHANGED).shape
        for picture in (sent.thermal_jpeg, sent.visible_jpeg, sent.crop_png)
    ]
    assert shapes[0][:2] == pytest.approx((300, 400), abs=3)
    assert shapes[1:] == [(720, 960, 3), (80, 48)]


def test_without_radiometry_or_pose_nothing_is_made_up():
    frame, outlines = shot(6, {CELL: 20}, pose=None)
    grey = np.clip((frame.pixels - 25) * 5, 0, 255).astype(np.uint8)
    picture = replace(frame, pixels=grey, radiometric=False)
    lit = SurveySettings(irradiance_w_m2=800)
    (finding,) = survey_of((picture, outlines), survey_settings=lit).finish().findings
    assert finding.severity == 2
    unknown = ("delta_t_k", "delta_t_1000_k", "max_c", "lat", "lon", "position_error_m")
    assert [getattr(finding, name) for name in unknown] == [None] * 6


def test_gps_without_camera_angles_gives_the_cameras_place_and_says_how_rough_it_is():
    results = survey_of(shot(6, {CELL: 20}, pose=Pose(lat=37, lon=-3, height_m=35))).finish()
    (finding,) = results.findings
    assert (finding.lat, finding.lon, finding.position_error_m) == (37, -3, 37)
    assert not any(module.corners_lonlat for module in results.modules.values())


def test_a_finding_is_sent_with_its_second_view_and_revised_at_the_end():
    results = survey_of(shot(5, {CELL: 20}))
    assert not results.sent
    for index in (6, 7):
        frame, outlines = shot(index, {CELL: 20})
        results.observe(frame, outlined(frame, outlines))
        assert [sent.finding.revision for sent in results.sent] == [1]
    (finding,) = results.finish().findings
    assert (finding.revision, finding.views, finding.row, finding.column) == (2, 3, 2, 7)


def test_a_spot_in_one_view_of_several_is_no_finding():
    assert not survey_of(shot(5), shot(6, {CELL: 20}), shot(7)).finish().sent


def test_a_fault_missed_in_one_view_still_is_one():
    results = survey_of(shot(5, {CELL: 20}), shot(6), shot(7, {CELL: 20}))
    assert len(results.finish().findings) == 1


def test_later_views_withdraw_a_finding():
    results = survey_of(shot(5, {CELL: 20}), shot(6, {CELL: 20}), *map(shot, (7, 6, 5, 6, 7)))
    results.finish()
    assert [(s.finding.revision, s.finding.withdrawn) for s in results.sent] == [
        (1, False),
        (2, True),
    ]
    assert not any(module.anomalous for module in results.modules.values())


def test_a_near_module_in_a_large_frame_is_pictured_from_a_shrunk_cutout():
    pixels = np.zeros((1080, 1920), np.uint8)
    pixels[400:700, 900:1080] = 200
    corners = np.array([900 + 400j, 1080 + 400j, 1080 + 700j, 900 + 700j]) - 0.5 - 0.5j
    cutout = Cutout.of(Frame(pixels, False, "x"), corners, 1.0, is_module=True)
    assert cutout.pixels.shape[1] < 600
    crop = cv2.imdecode(np.frombuffer(cutout.crop_png(), np.uint8), cv2.IMREAD_GRAYSCALE)
    assert crop[1:-1, 1:-1].min() == 200


def test_glint_on_top_of_a_fault_does_not_set_its_temperature():
    results = survey_of(shot(5, {CELL: 15}), shot(6, {CELL: 60}), shot(7, {CELL: 15}))
    (finding,) = results.finish().findings
    assert finding.delta_t_k < 17


@pytest.mark.parametrize(
    ("warm", "expected"),
    [
        pytest.param([CELL], [1], id="one module"),
        pytest.param([CELL, CELL + 1], [1, 1], id="two are not a string"),
        pytest.param(range(CELL - 2, CELL + 3), [5], id="a string"),
    ],
)
def test_warm_modules_are_found_against_their_neighbours(warm, expected):
    findings = survey_of(shot(6, dict.fromkeys(warm, 4), size=1)).finish().findings
    assert [finding.modules_affected for finding in findings] == expected
    for finding in findings:
        assert (finding.class_name, finding.severity) == ("offline_module", 2)
        assert finding.delta_t_k == pytest.approx(4, abs=0.8)


@pytest.mark.parametrize(
    ("warm", "overgrown", "expected"),
    [(1, 1, {"vegetation"}), (5, 5, {"vegetation"}), (5, 1, {"offline_module"})],
)
def test_modules_that_are_warm_behind_weeds_are_no_open_string(warm, overgrown, expected):
    keys = range(CELL - 2, CELL - 2 + warm)
    frame, outlines = shot(6, dict.fromkeys(keys, 4), size=1)
    detections, results = outlined(frame, outlines), Results()
    for key, view in zip(healthy().outlines(6), detections.modules, strict=True):
        view.under_weeds = key in keys[:overgrown]
    results.observe(frame, detections)
    assert {finding.class_name for finding in results.finish().findings} == expected


def test_a_table_at_another_tilt_vignetting_and_shade_are_not_warm_modules():
    table = {key: 5 for key in healthy().outlines(6) if key // 48 == CELL // 48}
    tilted, vignetted = shot(6, table, size=1), shot(6)
    x, y = np.meshgrid(np.arange(640) - 320, np.arange(512) - 256)
    vignetted[0].pixels[:] -= 9 * (x * x + y * y) / 410**2
    shaded = shot(6, {key: -5 for key in table if key % 48 >= 36}, size=1)
    for case in (tilted, vignetted, shaded):
        assert not survey_of(case).finish().sent


def test_glint_is_told_from_a_single_picture_and_cleared_in_the_frame():
    frame, outlines = shot(6)
    x, y = np.meshgrid(np.arange(640), np.arange(512))
    corner = healthy().outlines(6)[CELL][0]
    frame.pixels[:] += 15 * np.exp(-((x - corner[0]) ** 2 + (y - corner[1]) ** 2) / (2 * 14**2))
    halo = shot(6, {CELL: 40, CELL - 12: 6, CELL + 12: 4, CELL + 1: 2.5}, size=1)
    paint(halo[0], healthy().outlines(6)[CELL], 25, 0.55)  # domed, as no open module is
    for picture, corners in ((frame, outlines), halo):
        results, detections = Results(), outlined(picture, corners)
        before = [dict(vars(view)) for view in detections.modules]
        update = results.observe(picture, detections)
        assert not any(view.anomalous for view in update.detections.modules)
        assert [vars(view) for view in detections.modules] == before
        assert not results.finish().sent


def test_what_looks_like_glint_but_stays_on_its_module_is_a_fault():
    heat = {CELL: 12, CELL - 12: 5, CELL + 12: 5}
    results = survey_of(*(shot(index, heat, size=1) for index in (5, 6, 7))).finish()
    assert (2, 7) in [(finding.row, finding.column) for finding in results.findings]


def close_up(seed, shift=0, **options):
    glass = cv2.resize(np.random.default_rng(seed).normal(45, 1, (40, 80)), (640, 320))
    frame = Frame(glass[:240, shift : shift + 320].astype(np.float32), True, f"{seed}", **options)
    detections = outlined(frame, [])
    detections.hotspots = [hotspot_at(frame, 250 - shift, 100)]
    return frame, detections


def test_each_unrelated_close_up_gives_its_own_finding():
    results = Results()
    for seed in range(3):
        results.observe(*close_up(seed))
    findings = results.finish().findings
    assert [(f.source, f.module_id, f.delta_t_k) for f in findings] == [
        (s, None, 25) for s in "012"
    ]


def test_a_close_up_video_gives_one_finding_while_it_runs():
    results = Results()
    for index in range(50):
        results.observe(*close_up(0, 4 * index, stream_index=index, stream_time_s=index / 9))
    assert len(results.findings) == 1
    assert [finding.views for finding in results.finish().findings] == [50]


def test_a_hotspot_seen_only_from_close_by_goes_to_the_module_known_from_afar():
    results = survey_of(shot(6))
    for _ in range(3):
        frame, _ = shot(6)
        detections = outlined(frame, [])
        detections.hotspots = [hotspot_at(frame, *healthy().outlines(6)[CELL].mean(0))]
        results.observe(frame, detections)
    assert [(f.row, f.column) for f in results.finish().findings] == [(2, 7)]


def test_a_hotspot_on_a_cut_module_does_not_double_that_modules_finding():
    results, cut_views = Results(), 0
    for index in range(2, 11):
        frame, outlines = healthy().frame(index), healthy().outlines(index)
        if CELL in outlines:
            paint(frame, outlines[CELL], 20, 0.25)
        # The first and the last view of it are as if the frame's edge had cut it.
        views = [i for i in range(2, 11) if CELL in healthy().outlines(i)]
        place = outlines.pop(CELL).mean(0) if index in (views[0], views[-1]) else None
        detections = outlined(frame, list(outlines.values()))
        if place is not None:
            detections.hotspots, cut_views = [hotspot_at(frame, *place)], cut_views + 1
        results.observe(frame, detections)
    assert cut_views == 2
    assert [bool(f.module_id) for f in results.finish().all_findings.values()] == [True]


def test_finding_ids_are_safe_and_distinct_whatever_the_names():
    frame, outlines = shot(6, {CELL: 20})
    ids = set()
    for inspection in ("a/b", "a#b", "é" * 300):
        survey = Survey(SurveySettings(), "drone", inspection)
        survey.observe(frame, outlined(frame, outlines))
        ids.add(survey.finish().findings[0].finding.id)  # Finding checks the characters
    assert len(ids) == 3


number = st.one_of(st.none(), st.floats(-200, 200), st.sampled_from([np.nan, np.inf, -90.0]))


@settings(max_examples=40)
@given(
    size_wh=st.sampled_from([(1, 1), (8, 8), (32, 24), (300, 2), (160, 120)]),
    poses=st.lists(st.builds(Pose, *[number] * 8), min_size=2, max_size=3),
    boxes=st.lists(st.tuples(*[st.floats(0, 1)] * 4), max_size=8),
    stream=st.booleans(),
)
def test_any_frame_pose_and_outline_is_survived(size_wh, poses, boxes, stream):
    pixels = np.random.default_rng(0).uniform(20, 60, size_wh[::-1]).astype(np.float32)
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    outlines = [(square * (w, h) + (x, y)) * size_wh for x, y, w, h in boxes]
    results = Results()
    for index, pose in enumerate(poses):
        frame = Frame(
            pixels, True, "x", pose=pose, focal_px=200, stream_index=index if stream else None
        )
        update = results.observe(frame, outlined(frame, outlines))
        assert len(update.module_ids) == len(boxes)
    for module in results.finish().modules.values():
        assert np.isfinite(module.corners_lonlat or 0).all()
