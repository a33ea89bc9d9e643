"""Turns each frame's detections into modules and findings. Frames are not yet linked."""

import re
from collections.abc import Iterable
from datetime import datetime

import cv2

from pvscout.capture.frame import Frame
from pvscout.survey.finding import Finding
from pvscout.survey.settings import SurveySettings
from pvscout.survey.update import FindingUpdate, ModuleRecord, SurveyUpdate
from pvscout.vision.detections import Detections


class Survey:
    def __init__(
        self,
        settings: SurveySettings,
        device: str,
        inspection: str,
        *,
        earlier_findings: Iterable[Finding] = (),
        earlier_modules: Iterable[ModuleRecord] = (),
    ) -> None:
        self._device, self._inspection = device, inspection
        self._count = max((int(module.id[1:]) for module in earlier_modules), default=0)

    def observe(self, frame: Frame, detections: Detections) -> SurveyUpdate:
        update = SurveyUpdate()
        pose = frame.pose
        for view in detections.modules:
            self._count += 1
            name = f"m{self._count:06d}"
            update.module_ids.append(name)
            update.modules.append(ModuleRecord(name, view.class_name, view.anomalous, 1))
            if view.anomalous:
                finding = Finding.model_validate(
                    {
                        "id": re.sub(r"[^\w-]", "-", f"{self._device}-{self._inspection}-{name}"),
                        "revision": 1,
                        "device": self._device,
                        "inspection": self._inspection,
                        "module_id": name,
                        "time": (frame.time or datetime.now().astimezone()).isoformat(),
                        "class": view.class_name,
                        "confidence": view.confidence,
                        "severity": 2,
                        "lat": pose.lat if pose else None,
                        "lon": pose.lon if pose else None,
                        "views": 1,
                        "source": frame.source,
                    }
                )
                picture = cv2.imencode(".jpg", detections.grey)[1].tobytes()
                update.findings.append(FindingUpdate(finding, picture))
        return update

    def finish(self) -> SurveyUpdate:
        return SurveyUpdate()
