import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvscout_train.datasets.crops import load_crops
from pvscout_train.datasets.frames import load_labelled_frames, read_frame_set
from pvscout_train.datasets.problems import DatasetError, Problems
from tests.trainer import labelled_sets as sets

WRITERS = [sets.write_labelme, sets.write_coco, sets.write_yolo, sets.write_box_table]


def problems_of(folder):
    problems = Problems()
    read_frame_set(folder, 0, problems)
    return "\n".join(problems.lines())


def edit_json(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_same_outlines(tmp_path, write):
    write(tmp_path)
    frames = load_labelled_frames(tmp_path)
    assert [frame.path.name for frame in frames] == [f"f{index}.png" for index in range(6)]
    assert {frame.split for frame in frames} == {"train", "val", "test"}
    expected = [sets.corners(*box) for _, *box in sets.BOXES]
    for frame in frames:
        assert (frame.modules_labelled, frame.hotspots_labelled) == (True, True)
        np.testing.assert_allclose(frame.modules_xy, expected[:3], atol=1e-3)
        np.testing.assert_allclose(frame.hotspots_xy, expected[3:], atol=1e-3)


@pytest.mark.parametrize("write", WRITERS)
def test_crops_are_cut_and_take_the_class_of_their_mark(tmp_path, write):
    write(tmp_path, boxes=[*sets.BOXES, ("Diode", 95, 82, 135, 90)])
    crops = load_crops(tmp_path, (24, 40))
    assert crops.classes == ["no_anomaly", "diode", "hotspot"]
    assert list(crops.labels) == [0, 2, 1] * 6
    assert list(crops.images.max(axis=(1, 2)) > 240) == [False, True, False] * 6
    assert all(len(set(splits)) == 1 for splits in crops.splits.reshape(6, 3))


def test_modules_outlined_by_class_may_be_called_hot_spot(tmp_path):
    boxes = [("No-Anomaly", 10, 20, 40, 70), ("Hot-Spot", 50, 20, 80, 70), sets.BOXES[3]]
    sets.write_labelme(tmp_path, boxes=boxes)
    assert load_crops(tmp_path, (24, 40)).classes == ["no_anomaly", "hot_spot"]
    frame = load_labelled_frames(tmp_path)[0]
    assert (len(frame.modules_xy), len(frame.hotspots_xy)) == (2, 1)


def test_what_a_folder_never_marks_is_unknown_not_absent(tmp_path):
    sets.write_labelme(tmp_path / "outlines", 2, sets.BOXES[:3])
    sets.write_labelme(tmp_path / "spots", 2, sets.BOXES[3:], seed=1)
    sets.write_labelme(tmp_path / "empty", 2, [], seed=2)
    known = {
        frame.path.parent.name: (frame.modules_labelled, frame.hotspots_labelled)
        for frame in load_labelled_frames(tmp_path)
    }
    assert known == {"outlines": (True, False), "spots": (False, True), "empty": (True, True)}
    with pytest.raises(DatasetError, match="no crops with a class"):
        load_crops(tmp_path / "outlines", (24, 40))


def test_labels_of_no_known_meaning_are_listed(tmp_path):
    sets.write_labelme(tmp_path, 1, [("Modul", 10, 20, 40, 70)])
    with pytest.raises(DatasetError, match="the labels are Modul"):
        load_labelled_frames(tmp_path)


def test_a_day_stays_in_one_split(tmp_path):
    sets.write_labelme(tmp_path, 20, taken=lambda i: f"2024:06:0{1 + i % 5} {i:02}:00:00")
    frames = load_labelled_frames(tmp_path)
    assert len({(index % 5, frame.split) for index, frame in enumerate(frames)}) == 5
    assert {frame.split for frame in frames} == {"train", "val", "test"}


def test_one_flight_is_split_into_stretches(tmp_path):
    sets.write_labelme(tmp_path, 30, taken=lambda i: f"2024:06:01 12:00:{i:02}")
    splits = np.array([frame.split for frame in load_labelled_frames(tmp_path)]).reshape(10, 3)
    assert (splits == splits[:, :1]).all()
    assert len(set(splits[:, 0])) == 3


def test_turned_and_flipped_frames_are_one_group(tmp_path):
    for index in range(8):
        grey = sets.texture(index, (120, 120))
        for letter, copy in zip("xyz", (grey, np.rot90(grey), grey.T[::-1, ::-1]), strict=True):
            path = sets.save(tmp_path / f"{chr(97 + index)}{letter}.jpg", copy)
            path.with_suffix(".json").write_text(json.dumps({"shapes": sets.labelme("")["shapes"]}))
    frames = load_labelled_frames(tmp_path)
    assert len({frame.group for frame in frames}) == 8
    assert len({(frame.path.name[0], frame.group, frame.split) for frame in frames}) == 8


def test_labelme_faults_are_named(tmp_path):
    sets.write_labelme(tmp_path, 8)
    (tmp_path / "f0.json").write_text('{\n"shapes": [\n}')
    (tmp_path / "f1.png").unlink()
    edit_json(tmp_path / "f2.json", lambda d: d["shapes"][1].update(points=[[1, 1], [5, 5]]))
    edit_json(tmp_path / "f3.json", lambda d: d["shapes"][0].update(label=""))
    edit_json(tmp_path / "f4.json", lambda d: d.update(imageWidth=120, imageHeight=160))
    far = sets.corners(200, 0, 220, 20)
    edit_json(tmp_path / "f5.json", lambda d: d["shapes"][2].update(points=far))
    edit_json(tmp_path / "f6.json", lambda d: d["shapes"][0].update(points=[[1, None]] * 4))
    crossed = [[10, 20], [40, 20], [10, 70], [40, 70]]
    edit_json(tmp_path / "f7.json", lambda d: d["shapes"][0].update(points=crossed))
    told = problems_of(tmp_path)
    for line in (
        "error: f0.json, line 3: not JSON",
        "skipped: f1.json: the picture 'f1.png' is missing",
        "error: f2.json, shape 2: 'module' has 2 points",
        "error: f3.json, shape 1: it has no label",
        "error: f4.json: labelled at 120x160, but the picture is 160x120",
        "error: f5.json, shape 3: 'module' lies outside the 160x120 picture",
        "error: f6.json, shape 1: a coordinate is missing",
        "warning: f7.json, shape 1: its sides cross",
    ):
        assert line in told


def test_labels_follow_a_resized_picture(tmp_path):
    sets.write_labelme(tmp_path, 1)
    sets.save(tmp_path / "f0.png", sets.texture(0, (80, 60)))
    (frame,) = load_labelled_frames(tmp_path)
    np.testing.assert_allclose(frame.modules_xy[0], sets.corners(5, 10, 20, 35))


def test_yolo_faults_are_named(tmp_path):
    sets.write_yolo(tmp_path, 2)
    (tmp_path / "labels" / "f1.txt").write_text(
        "0 .5 .5 .1 .1\n\n5 .5 .5 .1 .1\n0 80 60 20 20\n0 .5 .5\nmodule .5 .5 .1 .1\n0 .5 .5 0 .1"
    )
    told = problems_of(tmp_path)
    for line in (
        "labels/f1.txt, line 3: class 5 has no name",
        "labels/f1.txt, line 4: coordinates must be fractions",
        "labels/f1.txt, line 5: it has 2 coordinates",
        "labels/f1.txt, line 6: 'module .5 .5 .1 .1' is not numbers",
        "labels/f1.txt, line 7: the box is 0 wide",
    ):
        assert line in told
    (tmp_path / "data.yaml").unlink()
    assert "need a data.yaml or a classes.txt" in problems_of(tmp_path)


def test_yolo_split_folders_may_repeat_a_name(tmp_path):
    (tmp_path / "classes.txt").write_text("hotspot\n")
    for seed, split in enumerate(("train", "val")):
        sets.save(tmp_path / "images" / split / "0.png", sets.frame(seed))
        (tmp_path / "labels" / split).mkdir(parents=True)
        (tmp_path / "labels" / split / "0.txt").write_text("0 .5 .5 .1 .1" * (split == "train"))
    found = [
        (frame.path.parent.name, frame.split, len(frame.hotspots_xy), frame.hotspots_labelled)
        for frame in load_labelled_frames(tmp_path)
    ]
    assert found == [("train", "train", 1, True), ("val", "val", 0, True)]


def test_coco_faults_are_named(tmp_path):
    sets.write_coco(tmp_path, 2)

    def spoil(document):
        document["annotations"][0]["image_id"] = 99
        document["annotations"][1]["category_id"] = 1
        document["annotations"][2]["bbox"] = [5, 5, -3, 4]

    edit_json(tmp_path / "coco.json", spoil)
    told = problems_of(tmp_path)
    assert "coco.json, annotation 0: no image has the id 99" in told
    assert "coco.json, annotation 1: no named category has the id 1" in told
    assert "coco.json, annotation 2: the box is -3 wide" in told


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=10,
)


@pytest.mark.parametrize(
    ("write", "file"), [(sets.write_labelme, "f0.json"), (sets.write_coco, "coco.json")]
)
def test_no_value_in_a_label_file_crashes_the_reader(tmp_path, write, file):
    write(tmp_path, 1)
    sound = (tmp_path / file).read_text()

    @given(st.data(), JSON_VALUES)
    def check(data, value):
        document = node = json.loads(sound)
        while True:
            key = data.draw(
                st.sampled_from(list(node if isinstance(node, dict) else range(len(node))))
            )
            if not isinstance(node[key], dict | list) or data.draw(st.integers(0, 3)) == 3:
                break
            node = node[key]
        node[key] = value
        (tmp_path / file).write_text(json.dumps(document))
        for frame in read_frame_set(tmp_path, 0, Problems()).frames:
            for polygon in frame.modules_xy + frame.hotspots_xy:
                assert len(polygon) >= 3
                assert np.isfinite(polygon).all()

    check()


def test_a_data_root_gives_the_hotspot_boxes_alone(data):
    frames = load_labelled_frames(data)
    assert {frame.path.parent.name for frame in frames} == {"hotspot-boxes"}
    assert len(frames) == 1011
    # `diode` marks warm whole modules, and `no_defect` a frame without a box.
    assert sum(len(frame.hotspots_xy) for frame in frames) == 1616
    assert all(frame.hotspots_labelled and not frame.modules_labelled for frame in frames)
    assert "Gupta" in frames[0].credit.credit
    assert len({frame.group for frame in frames}) < 300
    assert min(Counter(frame.split for frame in frames).values()) > 100


def test_the_rig_is_split_by_day(data):
    frames = load_labelled_frames(data / "rig-closeups")
    assert len({(frame.path.parent, frame.split) for frame in frames}) == 5
    assert {frame.split for frame in frames} == {"train", "val", "test"}
