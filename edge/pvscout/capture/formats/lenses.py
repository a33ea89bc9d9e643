"""Sensors and lenses of thermal cameras, by EXIF model, for files whose tags leave them out."""

import re

SKYDIO_WIDTH_PX = 640
"""Of the sensors that Skydio's calibrated focal length refers to."""

# Sensor width and focal length in millimetres. All are sold with this one lens.
FIXED_LENS_CAMERAS = {
    "ZH20T": (7.68, 13.5),
    "H20T": (7.68, 13.5),
    "MAVIC2-ENTERPRISE-ADVANCED": (7.68, 9.0),
    **dict.fromkeys(("M3T", "M3TD", "M30T"), (7.68, 9.1)),
    **dict.fromkeys(("M4T", "M4TD"), (7.68, 12.0)),
    **dict.fromkeys(("ZH30T", "H30T"), (15.36, 24.0)),
    "XT709": (7.68, 13.0),  # Autel EVO II Dual 640T
    "XT S": (10.88, 19.0),
}
_TWO_LENS_SENSORS_MM = {"ZH20N": 7.68}
_TAU_PITCH_MM = 0.017
_DJI_TAU_MODELS = ("FLIR", "XT", "XT2")  # the Zenmuse XT calls itself FLIR
_FLIR_TAU_MODEL = re.compile(r"(Vue|Duo) Pro", re.IGNORECASE)
_LENS_IN_NAME = re.compile(r"\b(\d{1,2}(?:\.\d)?) ?mm\b")  # as in "Vue Pro 640 9mm"


def sensor_width_mm(make: str, model: str, width_px: int) -> float | None:
    if (make == "DJI" and model in _DJI_TAU_MODELS) or _FLIR_TAU_MODEL.search(model):
        return _TAU_PITCH_MM * (336 if width_px == 336 or "336" in model else 640)
    if model in FIXED_LENS_CAMERAS:
        return FIXED_LENS_CAMERAS[model][0]
    return _TWO_LENS_SENSORS_MM.get(model)


def preset_focal_mm(model: str) -> float | None:
    if model in FIXED_LENS_CAMERAS:
        return FIXED_LENS_CAMERAS[model][1]
    named = _LENS_IN_NAME.search(model)
    return float(named[1]) if named else None
