"""The pictures of a finding: the module enlarged among its neighbours, and the photo beside it."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from pvscout.capture.frame import Frame
from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import as_xy
from pvscout.survey.geometry import centre_of
from pvscout.vision.crops import cut_crop, shrunk

_SIZE_WH = (400, 300)
_CROP_SIZE_WH = (48, 80)
_CONTEXT = 3.2  # the picture's width, in lengths of the outline
_LEAST_WIDTH_PX = 96
_OUTLINE_BGR = (255, 255, 80)
_OUTLINE_GAP_PX = 4
_VISIBLE_PX = 960
_LEAST_SPAN_LEVELS = 60.0
_INFERNO = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_INFERNO)


@dataclass(frozen=True, eq=False)
class Cutout:
    """The part of a frame that the pictures need. Most are never drawn."""

    pixels: Array
    outline: Array
    """Points in `pixels`: a module's corners, or a polygon round a hotspot."""
    is_module: bool
    levels_per_unit: float
    visible: Path | Array | None

    @classmethod
    def of(
        cls, frame: Frame, outline: Array, levels_per_unit: float, *, is_module: bool
    ) -> "Cutout":
        columns, rows = frame.size_wh
        centre = centre_of(outline)
        wanted = max(_CONTEXT * 2 * float(abs(outline - centre).max()), _LEAST_WIDTH_PX)
        if not is_module:
            wanted = max(wanted, columns / 2.5)
        width, height = min(round(wanted), columns), min(round(wanted * 0.75), rows)
        left = min(max(round(centre.real - width / 2), 0), columns - width)
        top = min(max(round(centre.imag - height / 2), 0), rows - height)
        pixels = frame.pixels[top : top + height, left : left + width]
        outline = outline - complex(left, top)
        # Checkpoints store each cutout, so it holds little more than its picture can show.
        if 1 < (shrink := round(width / _SIZE_WH[0])) <= height:
            pixels = shrunk(pixels, shrink)
            outline = (outline + 0.5 + 0.5j) / shrink - 0.5 - 0.5j
        return cls(pixels.copy(), outline, is_module, levels_per_unit, frame.visible)

    def thermal_jpeg(self) -> bytes:
        """Stretched so that the outlined part keeps its detail, however hot the ground is."""
        height, width = self.pixels.shape
        inside = np.zeros((height, width), np.uint8)
        cv2.fillPoly(inside, [as_xy(self.outline).round().astype(np.int32)], (1,))
        values = self.pixels
        ordered = np.sort(values[::3, ::3].astype(np.float32), axis=None)
        low, usual = ordered[[len(ordered) // 25, len(ordered) * 4 // 5]].tolist()
        high = max(cv2.minMaxLoc(values, inside)[1] if inside.any() else low, usual)
        span = max(high - low, _LEAST_SPAN_LEVELS / self.levels_per_unit)
        zoom = min(_SIZE_WH[0] / width, _SIZE_WH[1] / height)
        size = max(1, round(width * zoom)), max(1, round(height * zoom))
        gain = 235 / span
        levels = cv2.addWeighted(values, gain, values, 0, 15 - low * gain, dtype=cv2.CV_8U)
        # Cubic, so that a hot cell stays a patch and does not become a star.
        levels = cv2.resize(levels, size, interpolation=cv2.INTER_CUBIC)
        picture = cv2.applyColorMap(levels, _INFERNO)
        # A little outside, so that the line hides no hot cell at the module's edge.
        outline = (self.outline + 0.5 + 0.5j) * zoom
        outward = outline - centre_of(outline)
        outline += _OUTLINE_GAP_PX * outward / (abs(outward) + 1e-9)
        points = as_xy(outline).round().astype(np.int32)
        cv2.polylines(picture, [points], True, _OUTLINE_BGR, 2, cv2.LINE_AA)
        return as_jpeg(picture)

    def crop_png(self) -> bytes | None:
        """The bare module in the grey levels that the classifier takes, to train on later."""
        if not self.is_module:
            return None
        crop = cut_crop(self.pixels, as_xy(self.outline), _CROP_SIZE_WH)
        if crop.dtype != np.uint8:
            levels = (crop - np.median(crop)) * self.levels_per_unit + 128
            crop = np.clip(levels, 0, 255).round().astype(np.uint8)
        return cv2.imencode(".png", crop)[1].tobytes()


def visible_jpeg(visible: Path | Array | None) -> bytes | None:
    """The whole photo, since its lens is not aligned with the thermal one. None if unreadable."""
    photo = _read_photo(visible) if isinstance(visible, Path) else visible
    if photo is None or not photo.size:
        return None
    if (scale := _VISIBLE_PX / max(photo.shape[:2])) < 1:
        photo = cv2.resize(photo, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return as_jpeg(photo)


def _read_photo(path: Path) -> Array | None:
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as image:
            image.draft("RGB", (_VISIBLE_PX, _VISIBLE_PX // 2))  # decodes a large JPEG small
            upright = ImageOps.exif_transpose(image) or image
            return cv2.cvtColor(np.asarray(upright.convert("RGB")), cv2.COLOR_RGB2BGR)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None


def as_jpeg(picture: Array) -> bytes:
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
