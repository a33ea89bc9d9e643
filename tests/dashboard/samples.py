"""Small inputs for the pages and the report."""

import json

import cv2
import numpy as np

from pvscout.capture.frame import Frame, Pose
from pvscout.dashboard.settings import WebSettings
from pvscout.store.inspection import Inspection
from pvscout.survey.update import FindingUpdate, SurveyUpdate
from pvscout.vision.detections import Detections, Hotspot, ModuleView
from tests.store.samples import finding, module, record

ANY_PORT = WebSettings(port=0)
MARKUP = "=1+1<img src=x onerror=\"document.title='run'\"><b id=injected>"
MODULE_SIZE_DEG = 1.2e-5, 1.8e-5


def picture(width=40, suffix=".jpg"):
    return cv2.imencode(suffix, np.full((30, width), 90, np.uint8))[1].tobytes()


def message(item):
    """The topic and the payload of a finding."""
    return f"pvscout/{item.device}/findings", json.dumps(item.payload()).encode()


def report(level, device="drone", **values):
    """The topic and the payload of `stats` or `position`."""
    stamp = {"device": device, "inspection": "i", "time": "2026-06-01T12:00:00+00:00"}
    return f"pvscout/{device}/{level}", json.dumps(stamp | values).encode()


def corners(column, row=0, lon=-92.25, lat=38.5):
    width, height = MODULE_SIZE_DEG
    steps = ((0, 0), (0.95, 0), (0.95, 0.95), (0, 0.95))
    return tuple((lon + (column + x) * width, lat + (row + y) * height) for x, y in steps)


def small_plant(folder, **metadata):
    """An open inspection of twenty modules in a row, three of them with a finding."""

    def at(column, **values):
        lon, lat = np.mean(corners(column), axis=0).tolist()
        return finding(column, lon=lon, lat=lat, table="T1", row=1, column=column, **values)

    findings = [
        at(2, class_name="soiling", severity=1),
        at(9, severity=3, delta_t_k=44.2, max_c=91.0, power_loss_w=240, action="Replace it."),
        at(15, class_name="diode", delta_t_k=4.5, max_c=50.0, power_loss_w=133),
    ]
    modules = [
        module(f"m{n}", corners_lonlat=corners(n), finding_id=f"f{n}" if n in (2, 9, 15) else None)
        for n in range(20)
    ]
    inspection = Inspection.create(folder, "drone", metadata=metadata)
    for lon in (-92.25, -92.2497):
        record(inspection, pose=Pose(38.49996, lon))
    crop = picture(20, ".png")
    updates = [
        FindingUpdate(one.model_copy(update={"inspection": inspection.id}), picture(), None, crop)
        for one in findings
    ]
    inspection.apply(SurveyUpdate(findings=updates, modules=modules))
    inspection.finish()
    return inspection


def close_up(*, faulty=True, radiometric=True):
    """Two modules at 40 °C on ground at 70 °C. If `faulty`, the left has a cell at 62 °C."""
    pixels = np.full((120, 160), 70, np.float32)
    views, hotspots = [], []
    for left in (20, 90):
        pixels[10:111, left : left + 51] = 40
        xy = np.float32([[left, 10], [left + 50, 10], [left + 50, 110], [left, 110]])
        views.append(ModuleView(xy, 40, 40, 40, 0, 0, (left + 25, 60)))
    if faulty:
        pixels[30:41, 35:46] = 62
        views[0].anomalous, views[0].class_name = True, "cell"
        outline = np.float32([[35, 30], [45, 30], [45, 40], [35, 40]])
        hotspots.append(Hotspot(outline, 0, 62, 62, 40, 130, 0.9))
    grey = (pixels * 3).astype(np.uint8)
    frame = Frame(pixels if radiometric else grey, radiometric, "camera")
    return frame, Detections(grey, modules=views, hotspots=hotspots)
