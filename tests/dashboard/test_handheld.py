from base64 import b64decode
from dataclasses import replace

import cv2
import numpy as np
import pytest

from pvscout.dashboard import handheld
from pvscout.dashboard.scene import Scene, judge
from pvscout.survey.update import FindingUpdate, SurveyUpdate
from pvscout.vision.detections import Detections
from tests.dashboard.samples import ANY_PORT, close_up
from tests.store.samples import finding


@pytest.fixture
def view():
    callbacks = dict.fromkeys(("on_start", "on_stop", "on_snapshot", "is_recording"), bool)
    with handheld.HandheldView(ANY_PORT, device="walker", **callbacks) as served:
        yield served


def test_a_picture_is_made_only_when_asked_for_and_only_once(view, http, monkeypatch):
    made = []
    monkeypatch.setattr(handheld, "Scene", lambda *parts: made.append(1) or Scene(*parts))
    for _ in range(50):
        view.show(*close_up(), None)
    assert not made
    for _ in range(2):
        assert http.get(view.url + "api/live").json()["scene"]["size_wh"] == [160, 120]
    assert made == [1]
    assert "scene" not in http.get(view.url + "api/live?after=50").json()


def test_a_finding_is_told_while_its_module_is_in_view_and_until_withdrawn(view, http):
    def level(module_ids, *findings):
        update = SurveyUpdate(module_ids, [FindingUpdate(one) for one in findings])
        view.show(*close_up(faulty=False), update)
        return http.get(view.url + "api/live").json()["scene"]["verdict"]["level"]

    assert level(["m1", "m2"], finding(severity=3)) == "urgent"
    assert level(["m2", "m3"]) == "clear"
    assert level(["m0", "m1"]) == "urgent"
    assert level(["m0", "m1"], finding(revision=2, withdrawn=True)) == "clear"


def test_a_finding_stays_outlined_when_its_module_proves_to_be_another(view, http):
    def scene(module_ids, *findings, **others):
        update = SurveyUpdate(module_ids, [FindingUpdate(one) for one in findings], **others)
        view.show(*close_up(faulty=False), update)
        shown = http.get(view.url + "api/live").json()["scene"]
        return shown["verdict"]["level"], [outline[0] for outline in shown["faulty"]]

    assert scene(["m1", "m2"], finding(1)) == ("fault", [20])
    assert scene(["m2", "m0"], merged_ids={"m1": "m0"}) == ("fault", [90])
    assert scene(["m2", "m0"], finding(5, module_id="m0", withdrawn=True)) == ("fault", [90])


def test_modules_that_are_the_warmest_thing_in_view_leave_room_on_the_scale():
    frame, seen = close_up(faulty=False)
    frame = replace(frame, pixels=np.where(frame.pixels > 50, np.float32(20), frame.pixels))
    low, high = Scene(frame, seen, judge(frame, seen)).payload((0, 0))["temperatures"]["scale_c"]
    assert 0.5 < (40 - low) / (high - low) < 0.7


def test_no_module_in_view_is_no_all_clear():
    frame, seen = close_up()
    assert judge(frame, Detections(seen.grey)).level == "nothing"


@pytest.mark.parametrize("radiometric", [True, False])
def test_a_hotspot_with_no_whole_module_has_kelvin_only_if_measured(radiometric):
    frame, seen = close_up(radiometric=radiometric)
    loose = Detections(seen.grey, hotspots=[replace(seen.hotspots[0], module_index=None)])
    verdict = judge(frame, loose)
    assert verdict.title == "Hot spot"
    assert ("+22.0 K" in verdict.detail) == radiometric
    assert (Scene(frame, loose, verdict).payload((1, 1))["temperatures"] is None) != radiometric


def test_colours_agree_with_the_scale():
    frame, seen = close_up()
    payload = Scene(frame, seen, judge(frame, seen)).payload((0, 0))
    jpeg = np.frombuffer(b64decode(payload["picture"].partition(",")[2]), np.uint8)
    colour = cv2.imdecode(jpeg, cv2.IMREAD_COLOR)[35, 40].astype(int)
    palette = cv2.applyColorMap(np.arange(256, dtype=np.uint8), cv2.COLORMAP_INFERNO).reshape(-1, 3)
    share = np.abs(palette - colour).sum(axis=1).argmin() / 255
    low, high = payload["temperatures"]["scale_c"]
    assert low + share * (high - low) == pytest.approx(62, abs=1.5)


def test_an_even_scene_has_a_scale_and_a_maximum():
    frame, seen = close_up()
    frame, seen = replace(frame, pixels=np.full((120, 160), 20, np.float32)), Detections(seen.grey)
    shown = Scene(frame, seen, judge(frame, seen)).payload((0.5, 0.5))["temperatures"]
    assert (shown["scale_c"], shown["max_c"], shown["max_on_modules"]) == ((18, 22), 20, False)
