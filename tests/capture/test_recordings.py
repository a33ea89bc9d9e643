import os

import numpy as np

from pvscout.capture.files import find_recordings, read_frames
from tests.capture.made import save_jpeg


def names(recordings):
    return [recording.path.name for recording in recordings]


def test_a_card_is_read_in_time_order(tmp_path):
    save_jpeg(tmp_path / "DCIM/101 Été/DJI_0001.JPG", taken="10:00:09")
    save_jpeg(tmp_path / "DCIM/100MEDIA/DJI_0999.JPEG", taken="10:00:07")
    save_jpeg(tmp_path / "DCIM/100MEDIA/frame 10.jpg")
    save_jpeg(tmp_path / os.fsdecode(b"DCIM/100MEDIA/frame 9 \xe9.jpg"))
    for hidden in (".Trashes/a.jpg", "DCIM/._DJI_0001.JPG", "__MACOSX/b.jpg", "Thumbs.db", "a.MRK"):
        save_jpeg(tmp_path / hidden)
    save_jpeg(tmp_path / "results/annotated/c.jpg")
    (tmp_path / "results/frames.jsonl").touch()
    (tmp_path / "DCIM/loop").symlink_to(tmp_path)
    (tmp_path / "notes.txt").write_text("windy")

    recordings, skipped = find_recordings([tmp_path, tmp_path / "DCIM/100MEDIA/frame 10.jpg"])

    assert names(recordings) == [
        "DJI_0999.JPEG",
        "DJI_0001.JPG",
        "frame 9 \udce9.jpg",
        "frame 10.jpg",
    ]
    assert [file.path.name for file in skipped] == ["notes.txt", "results"]
    sources = [frame.source for recording in recordings for frame in read_frames(recording)]
    assert sources[2] == "frame 9 \ufffd.jpg"  # can be stored and published


def test_dji_lenses_are_paired_by_number_and_time(tmp_path):
    for folder, taken in (("a", "10:00"), ("b", "11:00")):
        save_jpeg(tmp_path / folder / "DJI_20240601100001_0001_T.JPG", taken=f"{taken}:01")
        save_jpeg(tmp_path / folder / "DJI_20240601100001_0001_Z.JPG", taken=f"{taken}:01")
        save_jpeg(tmp_path / folder / "DJI_20240601100002_0001_W.JPG", taken=f"{taken}:02")
    save_jpeg(tmp_path / "a/DJI_20240601100003_0002_T.JPG", taken="10:00:03")
    save_jpeg(tmp_path / "a/DJI_20240601100030_0007_W.JPG", taken="10:00:30")

    recordings, (skipped,) = find_recordings([tmp_path])

    wide = "DJI_20240601100002_0001_W.JPG"
    photos = [recording.visible for recording in recordings]
    assert photos == [tmp_path / "a" / wide, None, tmp_path / "b" / wide]
    assert next(read_frames(recordings[0])).visible == photos[0]
    assert "0007_W.JPG: a visible photo" in str(skipped)


def test_a_large_photo_of_another_name_is_paired_by_time(tmp_path):
    save_jpeg(tmp_path / "DJI_0395_R.JPG", taken="10:00:00", Make="DJI")
    large = np.zeros((1500, 2000), np.uint8)
    photo = save_jpeg(tmp_path / "DJI_0396.jpg", large, taken="10:00:00", Make="DJI")
    (recording,), skipped = find_recordings([tmp_path])
    assert (recording.visible, skipped) == (photo, [])


def test_the_missouri_flight(data):
    flight = data / "flight-missouri"
    recordings, skipped = find_recordings([flight / "visible", flight / "thermal"])
    assert names(recordings) == [f"DJI_{number}_T.JPG" for number in range(198, 349)]
    paired = [(r.path.name, r.visible.name) for r in recordings if r.visible]
    assert paired == [(f"DJI_{n}_T.JPG", f"DJI_{n}_V.JPG") for n in range(324, 336)]
    assert not skipped
