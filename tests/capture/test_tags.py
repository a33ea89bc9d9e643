from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from pvscout.capture.files import read_frame
from pvscout.capture.formats.tags import Tags
from pvscout.capture.settings import FileSettings
from tests.capture.made import references, save_jpeg, scene

TAG_OF_FIELD = {
    "lat": "GPSLatitude",
    "lon": "GPSLongitude",
    "height_m": "RelativeAltitude",
    "yaw_deg": "GimbalYawDegree",
    "pitch_deg": "GimbalPitchDegree",
    "roll_deg": "GimbalRollDegree",
}


def test_poses_agree_with_exiftool():
    files = references("dji-rjpeg", "flir-rjpeg", "flir-fff", "tiff16", "jpeg")
    located = [(path, entry["tags"]) for path, entry in files if entry["tags"].get("GPSLatitude")]
    assert len(located) >= 8
    for path, tags in located:
        pose = read_frame(path).pose
        for field, tag in TAG_OF_FIELD.items():
            assert getattr(pose, field) == pytest.approx(tags.get(tag), abs=1e-7), (path, field)


def test_lens_and_rtk(samples):
    frame = read_frame(samples / "DJI_20220902151742_0028_T.JPG")
    assert frame.focal_px == pytest.approx(13.5 / 0.012)
    assert frame.pose.accuracy_m < 0.02
    assert frame.time == datetime(2022, 9, 2, 15, 17, 42)
    assert read_frame(samples / "DJI_XT2.jpg").focal_px == pytest.approx(19 / 0.017)
    assert read_frame(samples / "example_flir_pv.jpg").focal_px is None  # its tag says 0
    wide = read_frame(samples / "example_flir_pv.jpg", FileSettings(hfov_deg=90))
    assert wide.focal_px == pytest.approx(320)


def test_roll_180_at_nadir_turns_the_heading(tmp_path):
    angles = {"GimbalYawDegree": "+30.0", "GimbalPitchDegree": -90, "GimbalRollDegree": "+180.0"}
    pose = read_frame(save_jpeg(tmp_path / "a.jpg", xmp=angles)).pose
    assert (pose.yaw_deg, pose.pitch_deg, pose.roll_deg) == (-150, -90, 0)


@pytest.mark.parametrize(
    "xmp",
    [
        {"GpsLatitude": 0, "GpsLongitude": 0},
        {"GpsLatitude": 95, "GpsLongitude": 8},
        {"GpsLatitude": "nan", "GpsLongitude": 8},
        {"GpsLatitude": 47, "GpsLongitude": 8, "GpsStatus": "Invalid"},
    ],
)
def test_no_fix_gives_no_position(tmp_path, xmp):
    assert read_frame(save_jpeg(tmp_path / "a.jpg", xmp=xmp)).pose is None


def test_the_zone_comes_from_the_gps_clock(tmp_path):
    xmp = {"UTCAtExposure": "2024-06-01T06:30:18.25"}
    time = read_frame(save_jpeg(tmp_path / "a.jpg", taken="12:00:00", xmp=xmp)).time
    assert time.utcoffset() == timedelta(hours=5.5)


@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, 1), (8, 3)])
def test_exif_rotation_is_applied(tmp_path, orientation, turns):
    path = save_jpeg(tmp_path / "a.jpg", np.rot90(scene(), turns), Orientation=orientation)
    assert np.abs(read_frame(path).pixels.astype(int) - scene()).mean() < 2


@given(st.floats(0.01, 89), st.floats(0.01, 179), st.sampled_from("NS"), st.sampled_from("EW"))
def test_any_position_is_read_back(lat, lon, north, east):
    def sexagesimal(degrees):
        return degrees // 1, degrees * 60 // 1 - degrees // 1 * 60, degrees * 60 % 1 * 60

    pose = Tags(gps={1: north, 2: sexagesimal(lat), 3: east, 4: sexagesimal(lon)}).pose()
    assert pose.lat == pytest.approx(lat if north == "N" else -lat)
    assert pose.lon == pytest.approx(lon if east == "E" else -lon)


@given(st.lists(st.tuples(st.integers(6, 900), st.binary(min_size=1, max_size=4)), max_size=60))
def test_damaged_tags_are_unknown_never_an_error(samples, changes):
    with Image.open(samples / "H20T_2.jpg") as image:
        block = bytearray(image.info["exif"])
        for place, noise in changes:
            block[place : place + len(noise)] = noise
        image.info["exif"] = bytes(block)
        tags = Tags.of(image)
    pose = tags.pose()
    assert pose.height_m == 0.005  # from XMP, which is whole
    assert pose.lat is None or abs(pose.lat) <= 90
    assert (tags.focal_px(640, 512) or 1) > 0
    assert isinstance(tags.time(), datetime | None)
