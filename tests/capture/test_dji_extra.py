"""Needs Python 3.12 or later with the extra `dji`."""

import numpy as np
import pytest

from pvscout.capture.files import read_frame
from pvscout.capture.settings import FileSettings
from tests import needs
from tests.capture.made import add_segments, assert_agrees, references, save_jpeg

needs.package("dji_thermal_cli")


def test_degrees_agree_with_djis_own_software():
    for path, entry in references("dji-rjpeg"):
        assert_agrees(read_frame(path, FileSettings(repair_dead_pixels=False)), entry, 0.01)


def test_emissivity_reaches_the_measurement(samples):
    frame = read_frame(samples / "H20T_2.jpg", FileSettings(emissivity=0.8, reflected_c=0))
    assert frame.radiometric
    assert frame.pixels.max() > 46.7 + 3


def test_a_dead_pixel_is_no_temperature(samples):
    frame = read_frame(samples / "DJI_20220602143532_0191_T.JPG")
    assert frame.pixels.min() > -20  # as stored, one pixel reads -44.7
    assert frame.pixels.max() == pytest.approx(20.9, abs=0.01)


def test_counts_without_calibration_stay_relative(tmp_path, caplog):
    path = save_jpeg(tmp_path / "a.jpg", Make="DJI", Model="ZH20T")
    add_segments(path, 3, np.full((512, 640), 18000, "<u2").tobytes())
    assert not read_frame(path).radiometric
    assert "without temperatures" in caplog.text
