"""Flights as files, made from the simulator or from real frames, and their results read back."""

import json
import subprocess
from datetime import datetime, timedelta

import cv2
import numpy as np
from PIL import Image

from tests import needs

_EXIF, _GPS, _LATITUDE, _TIME, _TIME_TAKEN = 0x8769, 0x8825, 2, 0x0132, 0x9003


def grey(frame, low_c=15, high_c=65):
    """As a camera with a fixed range would show a simulated frame."""
    return np.clip((frame.pixels - low_c) * (255 / (high_c - low_c)), 0, 255).astype(np.uint8)


def write_stills(folder, flight, indices):
    folder.mkdir(parents=True, exist_ok=True)
    for index in indices:
        cv2.imwrite(str(folder / f"still_{index:03d}.png"), grey(flight.frame(index)))
    return folder


def write_video(path, pictures, fps=30):
    """H.264, as drones record it, from 640x512 grey pictures."""
    source = f"-loglevel error -y -f rawvideo -pix_fmt gray -s 640x512 -r {fps} -i -"
    codec = "-c:v libx264 -preset veryfast -crf 20 -pix_fmt yuv420p -threads 1"
    command = [needs.program("ffmpeg"), *source.split(), *codec.split(), str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as encoder:
        for picture in pictures:
            encoder.stdin.write(picture.tobytes())
    assert encoder.returncode == 0
    return path


def write_flight_video(path, flight):
    """A simulated flight with DJI's subtitles beside it."""
    cues = []

    def pictures():
        for number, frame in enumerate(flight, 1):
            pose = frame.pose
            start, end = (_cue_time(frame.stream_time_s + s) for s in (0, flight.interval_s))
            cues.append(
                f"{number}\n{start} --> {end}\n{frame.time:%Y-%m-%d %H:%M:%S.%f}\n"
                f"[latitude: {pose.lat:.7f}] [longitude: {pose.lon:.7f}] "
                f"[rel_alt: {pose.height_m}] [gb_yaw: {pose.yaw_deg} gb_pitch: -90 gb_roll: 0]\n"
            )
            yield grey(frame)

    write_video(path, pictures(), round(1 / flight.interval_s))
    path.with_suffix(".srt").write_text("\n".join(cues))
    return path


def _cue_time(seconds):
    return f"{datetime.min + timedelta(seconds=seconds):%H:%M:%S,%f}"[:-3]


def write_longer_flight(source, folder, times):
    """Copies of a flight's JPEGs, each a later flight over a plant further from the equator."""
    folder.mkdir(parents=True)
    for path in sorted(source.iterdir()):
        content = path.read_bytes()
        start = content.index(b"Exif\0\0")
        end = start - 2 + int.from_bytes(content[start - 2 : start], "big")
        with Image.open(path) as picture:
            exif = picture.getexif()
            position, details = exif.get_ifd(_GPS), exif.get_ifd(_EXIF)
        degrees, minutes, seconds = position[_LATITUDE]
        taken = datetime.strptime(details[_TIME_TAKEN], "%Y:%m:%d %H:%M:%S")
        for copy in range(times):
            more_minutes, moved_seconds = divmod(float(seconds) + 15 * copy, 60)
            position[_LATITUDE] = (degrees, float(minutes) + more_minutes, moved_seconds)
            later = taken + timedelta(minutes=10 * copy)
            exif[_TIME] = details[_TIME_TAKEN] = f"{later:%Y:%m:%d %H:%M:%S}"
            tags = exif.tobytes()
            patched = content[: start - 2] + (len(tags) + 2).to_bytes(2, "big") + tags
            (folder / f"{copy:03d}_{path.name}").write_bytes(patched + content[end:])
    return folder


def read_lines(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def faults_missing_from(folder, other):
    """The findings in `other` that lie on no faulty module of `folder`, an inspection of the same
    frames. Modules are matched by their place in the picture, since the ids differ."""
    frames, other_frames = (read_lines(place / "frames.jsonl") for place in (folder, other))
    faulty = {finding["module_id"] for finding in read_lines(folder / "findings.jsonl")}

    def is_matched(finding):
        # Either run may name another module of a string.
        reach = 0.6 * finding["modules_affected"]
        for frame, other_frame in zip(frames, other_frames, strict=True):
            wanted = [m for m in other_frame["modules"] if m["id"] == finding["module_id"]]
            candidates = [m for m in frame["modules"] if m["id"] in faulty]
            if any(_widths_apart(a, b) < reach for a in wanted for b in candidates):
                return True
        return False

    findings = read_lines(other / "findings.jsonl")
    return [finding for finding in findings if finding["module_id"] and not is_matched(finding)]


def _widths_apart(module, other):
    corners, other_corners = np.array(module["corners"]), np.array(other["corners"])
    distance = np.linalg.norm(corners.mean(axis=0) - other_corners.mean(axis=0))
    return distance / np.linalg.norm(corners[1] - corners[0])
