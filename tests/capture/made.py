"""Scenes, files and checks that the capture tests share."""

import json
import subprocess
import time

import cv2
import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

from tests import needs


def scene(seed=0, size_wh=(320, 256)):
    """Tables of modules on rough ground, spanning the grey levels."""
    width, height = size_wh
    noise = np.random.default_rng(seed).normal(size=(height, width)).astype(np.float32)
    ground = cv2.normalize(cv2.GaussianBlur(noise, (0, 0), 5), None, 0, 170, cv2.NORM_MINMAX)
    for top in range(20, height - 40, 80):
        for left in range(10, width - 30, 26):
            ground[top : top + 40, left : left + 24] = 180 + left * 45 / width
    return (cv2.GaussianBlur(ground, (0, 0), 1) + noise).clip(0, 255).astype(np.uint8)


def save_jpeg(path, pixels=None, *, taken=None, xmp=None, gps=None, **tags):
    exif = Image.Exif()
    exif.update({Base[name]: value for name, value in tags.items()})
    if taken:
        exif[IFD.Exif] = {Base.DateTimeOriginal: f"2024:06:01 {taken}"}
    if gps:
        exif[IFD.GPSInfo] = gps
    path.parent.mkdir(parents=True, exist_ok=True)
    picture = Image.fromarray(scene() if pixels is None else pixels).convert("RGB")
    picture.save(path, "JPEG", exif=exif, quality=95)
    if xmp:
        fields = " ".join(f'drone-dji:{name}="{value}"' for name, value in xmp.items())
        add_segments(path, 1, f"http://ns.adobe.com/xap/1.0/\0<rdf:Description {fields}/>".encode())
    return path


def add_segments(path, number, payload):
    parts = [payload[at : at + 65532] for at in range(0, len(payload), 65532)]
    segments = b"".join(
        bytes([0xFF, 0xE0 + number]) + (len(part) + 2).to_bytes(2, "big") + part for part in parts
    )
    content = path.read_bytes()
    path.write_bytes(content[:2] + segments + content[2:])


def save_video(path, greys, *options, fps=10):
    height, width = greys[0].shape
    command = f"-v error -y -f rawvideo -pix_fmt gray -s {width}x{height} -r {fps} -i - -threads 1"
    encoding = "-c:v libx264 -preset ultrafast -crf 16 -pix_fmt yuv420p"
    subprocess.run(
        [needs.program("ffmpeg"), *command.split(), *encoding.split(), *options, str(path)],
        input=np.stack(greys).tobytes(),
        check=True,
    )
    return path


def references(*formats):
    """The entries of expected.json in these formats, as (path, entry)."""
    folder = needs.data_folder() / "camera-files"
    files = json.loads((folder / "expected.json").read_text())["files"]
    found = [(folder / name, entry) for name, entry in files.items() if entry["format"] in formats]
    assert found
    return found


def assert_agrees(frame, entry, tolerance_k):
    pixels = frame.pixels
    assert frame.radiometric, frame.source
    assert frame.size_wh == (entry["width"], entry["height"])
    read = [pixels.min(), pixels.max(), pixels.mean(dtype=float)]
    read += [pixels[spot["y"], spot["x"]] for spot in entry["pixels"]]
    expected = [entry["min_c"], entry["max_c"], entry["mean_c"]]
    expected += [spot["c"] for spot in entry["pixels"]]
    assert read == pytest.approx(expected, abs=tolerance_k), frame.source


def wait_for(condition, timeout_s=60):
    """Return the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.01)
    return value


def next_frame(capture):
    return wait_for(lambda: capture.next_frame(1))
