"""How high and how fast to fly, so that the survey gets pictures that it can judge.

The camera is a pinhole that looks straight down, with the picture's long side across the track.
The height follows from the pixels that a cell needs, the speed from the views that a module needs,
and the spacing of the passes from the need to see each module whole.
"""

import math
from dataclasses import dataclass

from pvscout.capture.formats.lenses import FIXED_LENS_CAMERAS
from pvscout.capture.geometry import focal_from_fov
from pvscout.survey.evidence.quality import LEAST_PIXELS_PER_CELL

VIEWS_PER_MODULE = 3
"""Two views must agree on a fault, and glint may spoil a third. Raising it slows the flight."""
SMEAR_SPEED_M_S = 3.0
"""From about here a microbolometer smears a cell. Raising it trades sharpness for time."""
TRACK_ERROR_M = 2.0
"""How far a pass may lie off its line. Raising it brings the passes closer together."""
LEAST_SIDE_OVERLAP = 0.35
"""Share of the picture by which passes are matched. Raising it brings them closer together."""


@dataclass(frozen=True)
class Optics:
    title: str
    size_wh: tuple[int, int]
    focal_px: float


def _with_lens(title: str, focal_mm: float, pitch_um: float, width: int = 640) -> Optics:
    return Optics(title, (width, width * 4 // 5), 1000 * focal_mm / pitch_um)


def _of_model(title: str, model: str, width: int = 640) -> Optics:
    sensor_mm, focal_mm = FIXED_LENS_CAMERAS[model]
    return _with_lens(title, focal_mm, 1000 * sensor_mm / width, width)


CAMERAS = {
    "m3t": _of_model("DJI Mavic 3T, M30T, Mavic 2 Enterprise Advanced", "M3T"),
    "m4t": _of_model("DJI Matrice 4T", "M4T"),
    "h20t": _of_model("DJI Zenmuse H20T", "H20T"),
    "h30t": _of_model("DJI Zenmuse H30T", "H30T", width=1280),
    "xt2-13": _with_lens("Zenmuse XT and XT2, 13 mm", 13, 17),
    "xt2-19": _with_lens("Zenmuse XT and XT2, 19 mm", 19, 17),
    "evo2": _of_model("Autel EVO II Dual 640T", "XT709"),
    "boson": _with_lens("FLIR Boson 640, 32°", 13.6, 12),
    "tc001": Optics("Topdon TC001, InfiRay P2 Pro", (256, 192), focal_from_fov(256, 56)),
    "lepton": Optics("FLIR Lepton 3.5", (160, 120), focal_from_fov(160, 57)),
}


@dataclass(frozen=True)
class Modules:
    cell_m: float = 0.156
    """The long side of a cell, whole or half-cut."""
    length_m: float = 2.4
    tilt_deg: float = 20.0

    @property
    def cell_from_above_m(self) -> float:
        return self.cell_m * math.cos(math.radians(self.tilt_deg))


@dataclass(frozen=True)
class FlightPlan:
    height_m: float
    """Above the modules, which is also the distance for a camera on foot."""
    greatest_height_m: float
    pixel_m: float
    pixels_per_cell: float
    speed_m_s: float | None
    """None, as are the rest, if the picture is too small to cover a plant from the air."""
    pass_spacing_m: float | None
    front_overlap: float | None
    side_overlap: float | None

    @property
    def too_coarse(self) -> bool:
        return self.pixels_per_cell < LEAST_PIXELS_PER_CELL - 1e-9


def plan_flight(
    optics: Optics, modules: Modules, interval_s: float, height_m: float | None = None
) -> FlightPlan:
    """For a picture every `interval_s`, at `height_m` or else as high as is sharp enough.

    Figures are rounded down, to what a pilot can enter.
    """
    limit_m = optics.focal_px * modules.cell_from_above_m / LEAST_PIXELS_PER_CELL
    greatest_m = _rounded_down(limit_m, 1 if limit_m >= 10 else 0.1)
    height_m = height_m or greatest_m or limit_m
    pixel_m = height_m / optics.focal_px
    sharpness = (height_m, greatest_m, pixel_m, modules.cell_from_above_m / pixel_m)
    along_m, across_m = sorted(side * pixel_m for side in optics.size_wh)
    step_m = (along_m - modules.length_m) / VIEWS_PER_MODULE
    speed_m_s = _rounded_down(min(step_m / interval_s, SMEAR_SPEED_M_S), 0.1)
    shared_m = max(modules.length_m + 2 * TRACK_ERROR_M, LEAST_SIDE_OVERLAP * across_m)
    spacing_m = _rounded_down(across_m - shared_m, 0.5)
    if speed_m_s <= 0 or spacing_m < modules.length_m:
        return FlightPlan(*sharpness, None, None, None, None)
    overlaps = (1 - speed_m_s * interval_s / along_m, 1 - spacing_m / across_m)
    return FlightPlan(*sharpness, speed_m_s, spacing_m, *overlaps)


def _rounded_down(value: float, step: float) -> float:
    return round(math.floor(value / step + 1e-9) * step, 1)
