"""The survey behind the shipped models, on real frames."""

import json
from dataclasses import replace
from itertools import chain, pairwise

import cv2
import numpy as np
import pytest

from pvscout.capture.files import read_frame
from pvscout.common.quadrilaterals import as_corners, centres
from pvscout.survey.geometry import covering_pairs, one_to_one
from pvscout.vision.detector import Detector
from tests.survey.flying import Results, doubled_modules
from tests.survey.restarting import inspect_with_stops, share_kept
from tests.survey.site.sites import addresses_by_view, flown_against, same_addresses

LABELLED = range(301, 313)


@pytest.fixture(scope="module")
def detector():
    return Detector()


def missouri(data, number):
    return read_frame(data / f"flight-missouri/thermal/DJI_{number}_T.JPG")


def labels(data, number):
    text = (data / f"flight-missouri/labels/DJI_{number}_T.json").read_text()
    return {shape["group_id"]: np.array(shape["points"]) for shape in json.loads(text)["shapes"]}


def survey(detector, frames):
    results, detected = Results(), []
    for frame in frames:
        detected.append(detector.detect(frame))
        results.observe(frame, detected[-1])
    return results.finish(), detected


def ids_of_labels(data, numbers, results, detected):
    """For each frame, the id of each labelled module that was found."""
    found = []
    for number, names, detections in zip(numbers, results.ids, detected, strict=True):
        truth = labels(data, number)
        outlines, keys = as_corners([v.corners_xy for v in detections.modules]), list(truth)
        i, j = one_to_one(
            *covering_pairs(outlines, centres(as_corners(list(truth.values()))), 0.35)
        )
        found.append(dict.fromkeys(truth) | {keys[b]: names[a] for a, b in zip(i, j, strict=True)})
    return found


def links_kept(data, detector, numbers, tagged):
    """Their share. A module that the detector missed counts as a lost link."""
    frames = [missouri(data, number) for number in numbers]
    if not tagged:
        frames = [replace(frame, pose=None, time=None, focal_px=None) for frame in frames]
    found = ids_of_labels(data, numbers, *survey(detector, frames))
    links = [(a[key], b[key]) for a, b in pairwise(found) for key in a.keys() & b.keys() - {None}]
    return sum(a is not None and a == b for a, b in links) / len(links)


def plant_cell(frame, corners):
    grey, centre = frame.pixels.astype(np.float32), corners.mean(axis=0) + np.array([8, 3])
    spot = np.zeros_like(grey)
    cv2.rectangle(spot, (centre - 2).round().astype(int), (centre + 2).round().astype(int), 60, -1)
    return replace(
        frame, pixels=(grey + cv2.GaussianBlur(spot, (0, 0), 0.7)).clip(0, 255).astype(np.uint8)
    )


@pytest.mark.parametrize(("numbers", "tagged"), [(LABELLED, True), (LABELLED[::2], False)])
def test_labelled_links_keep_their_id(data, detector, numbers, tagged):
    assert links_kept(data, detector, numbers, tagged) >= 0.975


def planted_survey(data, detector):
    """The findings on each of eight modules given a hot cell, and the other findings."""
    truths = [labels(data, number) for number in LABELLED]
    keys = sorted(
        key for key in set().union(*truths) - {None} if sum(key in t for t in truths) >= 3
    )
    chosen, frames = keys[5 :: len(keys) // 8][:8], []
    for number, truth in zip(LABELLED, truths, strict=True):
        frame = missouri(data, number)
        for key in truth.keys() & chosen:
            frame = plant_cell(frame, truth[key])
        frames.append(frame)
    results, detected = survey(detector, frames)
    found = ids_of_labels(data, LABELLED, results, detected)
    ids = [{names.get(key) for names in found} - {None} for key in chosen]
    counts = [sum(finding.module_id in names for finding in results.findings) for names in ids]
    return counts, len(results.findings) - sum(counts)


def test_planted_faults_give_one_finding_each_and_few_others(data, detector):
    counts, others = planted_survey(data, detector)
    assert counts == [1] * 8
    assert others <= 8  # the frames have real faults and weeds too


def test_two_passes_draw_no_module_twice_and_report_the_damaged_ones_once(data, detector):
    numbers = [*range(206, 218), *range(328, 338)]
    results, detected = survey(detector, (missouri(data, number) for number in numbers))
    first, second = (
        {name for ids in part for name in ids} for part in (results.ids[:12], results.ids[12:])
    )
    assert len(first & second) > 30
    assert doubled_modules(results) <= 0.01 * len(results.modules)
    addresses = [(m.table, m.row, m.column) for m in results.modules.values() if m.table]
    assert len(set(addresses)) >= 0.99 * len(addresses) > 0
    at = numbers.index(333)
    outlines = as_corners([view.corners_xy for view in detected[at].modules])
    damaged, _ = covering_pairs(outlines, np.array([600 + 99j, 76 + 213j, 128 + 214j, 80 + 262j]))
    # Some lie in a string, whose finding covers them.
    covering = [results.modules[results.ids[at][index]].finding_id for index in damaged]
    assert len(covering) == 4
    assert set(covering) <= {finding.id for finding in results.findings}
    reported = [finding.module_id for finding in results.findings if finding.module_id]
    assert len(set(reported)) == len(reported)


@pytest.fixture(scope="module")
def two_passes(data, detector):
    frames = (missouri(data, number) for number in (*range(199, 211), *range(337, 349)))
    return [(frame, detector.detect(frame)) for frame in frames]


@pytest.mark.parametrize("live", [True, False])
def test_kills_change_no_finding_and_no_count(two_passes, tmp_path, live):
    findings, modules = inspect_with_stops(tmp_path / "whole", two_passes, live=live)
    again = inspect_with_stops(tmp_path, two_passes, [5, 14, 18], live=live)
    assert (share_kept(findings, again[0]), len(again[1])) == (1, len(modules))


@pytest.mark.parametrize("off_m", [4j, -4j])
def test_two_passes_share_addresses_through_a_site_plan(two_passes, tmp_path, off_m):
    names = chain.from_iterable(flown_against(None, two_passes).ids)
    first, second = (
        {
            next(names): address
            for address in addresses_by_view(flown_against(tmp_path / "site", *flight))
        }
        for flight in ((two_passes[:12], 0), (two_passes[12:], off_m))
    )
    same, shared = same_addresses(first, second)
    assert same >= 0.99 * shared > 20


@pytest.mark.parametrize("folder", ["plant-india", "other-plants/india-ironbow"])
def test_real_glint_makes_no_string_of_the_rows_around_it(data, detector, folder):
    for frame in map(read_frame, sorted((data / folder).iterdir())):
        results = Results()
        results.observe(frame, detector.detect(frame))
        assert {f.modules_affected for f in results.finish().findings} <= {1}, frame.source


GLINTS_XY = {
    "1e335257": (205, 509),
    "73cd34c2": (207, 484),
    "9617b624": (208, 474),
    "f8526f8a": (448, 213),
}


@pytest.mark.parametrize("name", GLINTS_XY)
def test_real_glint_is_seen_as_glint_and_not_reported(data, detector, name):
    frame = read_frame(next((data / "plant-india").glob(f"{name}*")))
    detections = Results().observe(frame, detector.detect(frame)).detections
    lit = [
        view
        for view in detections.modules
        if np.linalg.norm(view.corners_xy.mean(axis=0) - GLINTS_XY[name]) < 70
    ]
    usual_c = np.median([view.level for view in detections.modules])
    assert max(view.peak for view in lit) > usual_c + 4
    is_mostly_out_of_view = GLINTS_XY[name][1] > frame.size_wh[1] - 10
    assert is_mostly_out_of_view or any(view.under_glint for view in lit)
    assert not any(view.anomalous for view in lit)


def test_pictures_of_like_rows_in_other_places_share_no_id(data, detector):
    frames = (missouri(data, number) for number in (228, 238, 252, 262, 280, 290, 303, 314))
    results, _ = survey(detector, (replace(frame, pose=None, time=None) for frame in frames))
    ids = [name for names in results.ids for name in names]
    assert len(set(ids)) == len(ids) > 500
