"""Frames from files of every known format."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from pvscout.capture.formats import detect, flir, image, infiray, lepton, numbers, video
from pvscout.capture.frame import Frame
from pvscout.capture.geometry import focal_from_fov
from pvscout.capture.limits import FormatError
from pvscout.capture.overlay import OverlayWatch
from pvscout.capture.pixels import DeadPixels
from pvscout.capture.recordings import Found, Recording, Skipped, find_recordings
from pvscout.capture.settings import FileSettings
from pvscout.capture.telemetry.tlog import with_logged_pose

__all__ = ["Found", "Recording", "Skipped", "find_recordings", "read_frame", "read_frames"]

_DEFAULTS = FileSettings()


def read_frame(path: Path, settings: FileSettings = _DEFAULTS) -> Frame:
    """Return a file's first frame. Raises UnreadableFileError."""
    with closing(read_frames(Recording(Path(path)), settings)) as frames:
        return next(frames)


def read_frames(
    recording: Recording, settings: FileSettings = _DEFAULTS, watch: OverlayWatch | None = None
) -> Generator[Frame, None, None]:
    """Yield at least one frame. Raises UnreadableFileError, after any frames that were whole.

    One `watch` for all recordings, in their order, spares most searches for an overlay.
    """
    logs = (settings.flight_log,) if settings.flight_log else recording.flight_logs
    dead_pixels = DeadPixels()
    # Old cards have names that are not UTF-8, which could be neither stored nor published.
    source = os.fsencode(recording.path.name).decode(errors="replace")
    is_jpeg = recording.path.suffix.lower() in (".jpg", ".jpeg")
    frame = None
    with detect.naming(recording.path):
        for frame in _decode(recording.path, settings, watch or OverlayWatch()):
            # JPEG and video have been through the camera's own repair, and smear what is left.
            smeared = frame.palette and (is_jpeg or frame.stream_index is not None)
            if settings.repair_dead_pixels and not smeared:
                frame = replace(frame, pixels=dead_pixels.repair(frame.pixels))
            if settings.hfov_deg:
                frame = replace(frame, focal_px=focal_from_fov(frame.size_wh[0], settings.hfov_deg))
            frame = replace(frame, source=source, visible=recording.visible)
            yield with_logged_pose(frame, logs, settings)
        if frame is None:
            raise FormatError("holds no thermal frame")


def _decode(path: Path, settings: FileSettings, watch: OverlayWatch) -> Iterator[Frame]:
    match detect.format_of(path):
        case "image":
            yield from image.read_image(path, settings, watch)
        case "flir":
            yield from flir.read_sequence(path, settings)
        case "video":
            yield from video.read_video(path, settings)
        case "numpy":
            yield from numbers.read_numpy(path, settings)
        case "irg":
            yield infiray.read_irg(path.read_bytes(), path.name)
        case "infiray-dump":
            yield infiray.read_stacked(path.read_bytes()[len(infiray.DUMP_MAGIC) :], path.name)
        case "tcam":
            yield lepton.read_tjsn(path.read_bytes(), path.name)
