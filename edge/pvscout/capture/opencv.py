"""OpenCV's video reader, kept quiet: our own messages name the cause."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2


def quieten() -> None:
    """Call before opening any video. The user's own log settings win."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    if "OPENCV_LOG_LEVEL" not in os.environ:
        # The function moved in OpenCV 4.11.
        home = getattr(cv2.utils, "logging", cv2)
        getattr(home, "setLogLevel")(0)  # noqa: B009


@contextmanager
def open_video(path: Path) -> Iterator[cv2.VideoCapture]:
    quieten()
    # Absolute, because FFmpeg takes a name such as "12:30.mp4" for a protocol.
    name = os.fsencode(path.absolute())
    with path.open("rb") as file:
        try:
            address = name.decode()
        except UnicodeDecodeError:  # OpenCV takes only UTF-8 names
            address = f"/dev/fd/{file.fileno()}"
        video = cv2.VideoCapture(address, cv2.CAP_FFMPEG)
        try:
            yield video
        finally:
            video.release()
