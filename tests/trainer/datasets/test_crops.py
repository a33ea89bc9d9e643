import json
from collections import Counter

import cv2
import numpy as np
import pytest

from pvscout_train.datasets.crops import load_crops, read_crops
from pvscout_train.datasets.listing import Listing
from pvscout_train.datasets.problems import DatasetError, Problems
from tests.trainer.labelled_sets import save, texture, write_classes

SIZE = (24, 40)


def by_source(crops, values):
    return dict(zip(crops.sources.tolist(), values, strict=True))


def class_by_source(crops):
    return by_source(crops, [crops.classes[label] for label in crops.labels])


def write_raptor(folder, count=20):
    metadata = {}
    for index in range(count):
        save(folder / "images" / f"{index}.png", texture(index))
        name = ("Hot-Spot", "No-Anomaly", "Cell")[index % 3]
        metadata[str(index)] = {"image_filepath": f"images/{index}.png", "anomaly_class": name}
    (folder / "module_metadata.json").write_text(json.dumps(metadata))


def test_class_folders_keep_own_names_and_put_healthy_first(tmp_path):
    paths = write_classes(tmp_path, {"Good": 20, "Bird dropping": 20, "Cell-Multi": 20})
    (tmp_path / "Good" / "._0-0.png").write_bytes(b"resource fork")
    crops = load_crops(tmp_path, SIZE)
    assert crops.classes == ["Good", "Bird dropping", "cell_multi"]
    assert crops.healthy_class == "Good"
    assert class_by_source(crops)["Cell-Multi/2-5.png"] == "cell_multi"
    np.testing.assert_array_equal(
        by_source(crops, crops.images)["Good/0-0.png"], cv2.imread(str(paths[0]), 0)
    )
    for label in range(3):
        counts = Counter(crops.splits[crops.labels == label])
        assert counts["train"] >= 12
        assert min(counts["val"], counts["test"]) >= 2


@pytest.mark.parametrize("layout", ["{0}/{1}", "{1}/{0}", "wrapper/{1}/{0}"])
def test_flight_folders_stay_whole(tmp_path, layout):
    for flight in range(5):
        for kind, name in enumerate(("healthy", "cell")):
            for index in range(5):
                folder = tmp_path / layout.format(name, f"flight{flight}")
                save(folder / f"{index}.png", texture([flight, kind, index]))
    crops = load_crops(tmp_path, SIZE)
    assert crops.classes == ["healthy", "cell"]
    pairs = {
        (s.split("flight")[1][0], split) for s, split in by_source(crops, crops.splits).items()
    }
    assert len(pairs) == 5
    assert set(crops.splits) == {"train", "val", "test"}


def test_given_splits_are_kept_and_a_missing_val_comes_from_train(tmp_path):
    write_classes(tmp_path / "Train", {"ok": 10, "cell": 10})
    write_classes(tmp_path / "test", {"ok": 3, "cell": 3}, seed=1)
    crops = load_crops(tmp_path, SIZE)
    pairs = {(s.split("/")[0], split) for s, split in by_source(crops, crops.splits).items()}
    assert pairs == {("Train", "train"), ("Train", "val"), ("test", "test")}


@pytest.mark.parametrize(("on_disk", "written"), [("e\u0301", "\xe9"), ("\xe9", "e\u0301")])
def test_a_picture_is_found_however_its_accents_are_stored(tmp_path, on_disk, written):
    save(tmp_path / f"{on_disk}.png", texture(0))
    found = Listing(tmp_path).find_picture(f"{written}.png", tmp_path / "labels.csv")
    assert found.samefile(tmp_path / f"{on_disk}.png")


def test_a_copy_across_given_splits_is_named(tmp_path, capsys):
    original = write_classes(tmp_path / "train", {"ok": 4, "cell": 4})[0]
    write_classes(tmp_path / "valid", {"ok": 2, "cell": 2}, seed=1)
    save(tmp_path / "valid" / "ok" / "copy.png", cv2.imread(str(original), 0)[::-1])
    load_crops(tmp_path, SIZE)
    assert "valid/ok/copy.png (val) = train/ok/0-0.png" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_flipped_turned_and_brightened_copies_share_a_split(tmp_path, seed):
    for index in range(20):
        crop = texture(index)
        copies = (crop, crop[::-1], np.rot90(crop), (crop * 1.5 + 9).astype(np.uint8)[:, ::-1])
        for letter, copy in zip("abcd", copies, strict=True):
            save(tmp_path / ("ok", "cell")[index % 2] / f"{letter}{chr(97 + index)}.png", copy)
    crops = load_crops(tmp_path, SIZE, seed)
    assert len({(s[-5], split) for s, split in by_source(crops, crops.splits).items()}) == 20
    assert set(crops.splits) == {"train", "val", "test"}


def test_the_split_follows_the_seed_and_not_the_size(tmp_path):
    write_classes(tmp_path, {"ok": 20, "cell": 20})
    first, large = load_crops(tmp_path, SIZE, 1), load_crops(tmp_path, (100, 100), 1)
    assert large.images.shape == (40, 100, 100)
    assert list(large.splits) == list(first.splits) != list(load_crops(tmp_path, SIZE, 2).splits)


def test_a_spreadsheet_with_windows_paths_and_groups(tmp_path):
    paths = write_classes(tmp_path / "pictures", {"a": 10, "b": 10})
    rows = [
        f"C:\\{path.parent.name}\\{path.name.upper()};{('OK', 'Zelle heiß')[i // 10]};p{i % 5}"
        for i, path in enumerate(paths)
    ]
    text = "\r\n".join(["Labels of May", "File Name;Label;Plant", *rows])
    (tmp_path / "labels.csv").write_text(text, encoding="utf-16", newline="")
    (tmp_path / "weather.csv").write_text("time,wind\n1,2,3,4\n")
    crops = load_crops(tmp_path, SIZE)
    assert crops.classes == ["OK", "Zelle heiß"]
    assert list(crops.labels) == [0] * 10 + [1] * 10
    assert len({(index % 5, split) for index, split in enumerate(crops.splits)}) == 5


def test_only_spellings_of_one_name_are_merged(tmp_path):
    names = ["1", "-1", "1.0", "10", "A+", "A-", "gr\u00fcn fleck", "Gru\u0308n_Fleck"]
    paths = write_classes(tmp_path, {"images": len(names)})
    rows = [f"{path.name},{name}" for path, name in zip(paths, names, strict=True)]
    (tmp_path / "labels.csv").write_text("\n".join(["file,class", *rows]), encoding="utf-8")
    assert read_crops(tmp_path, SIZE, 0, Problems()).classes == sorted(names[:-1])


def test_flag_columns_stand_in_for_the_class(tmp_path):
    paths = write_classes(tmp_path, {"images": 4})
    rows = [f"images/{path.name};{i % 2};{i // 2}" for i, path in enumerate(paths)]
    (tmp_path / "labels.csv").write_text("\n".join(["filename;crack;inactive", *rows]))
    crops = read_crops(tmp_path, SIZE, 0, Problems())
    expected = ["no_anomaly", "crack", "inactive", "crack_inactive"]
    assert list(class_by_source(crops).values()) == expected


def test_every_fault_of_a_table_is_named_with_its_line(tmp_path):
    write_classes(tmp_path, {"x": 4})
    (tmp_path / "labels.csv").write_text(
        "file,class,split\n0-0.png,ok,train\n0-1.png,,train\n0-2.png,cell,trian\n"
        "gone.png,cell,val\n0-0.png,cell,train\n"
    )
    with pytest.raises(DatasetError) as caught:
        load_crops(tmp_path, SIZE)
    for line in (
        "error: labels.csv, line 3: class is empty",
        "error: labels.csv, line 4: the split 'trian' is none of",
        "skipped: labels.csv, line 5: the picture 'gone.png' is missing",
        "error: labels.csv, line 6: labels.csv, line 2 gives 0-0.png another class",
    ):
        assert line in str(caught.value)


def test_a_broken_picture_is_named_and_the_rest_go_on(tmp_path, capsys):
    paths = write_classes(tmp_path, {"ok": 10, "shadowing": 10, "shadwoing": 2})
    paths[0].write_bytes(paths[0].read_bytes()[:90])
    assert len(load_crops(tmp_path, SIZE)) == 21
    told = capsys.readouterr().err
    assert "skipped: ok/0-0.png: " in told
    assert "'shadwoing' (2 times) looks like a slip for 'shadowing'" in told


def test_temperatures_become_the_levels_that_classify_uses(tmp_path):
    celsius = np.full((40, 24), 45.0, np.float32)
    celsius[10:16, 6:12] = 55
    (tmp_path / "cell").mkdir()
    np.save(tmp_path / "cell" / "a.npy", celsius)
    image = read_crops(tmp_path, SIZE, 0, Problems()).images[0]
    assert image[30, 12] == 128
    assert image[12, 8] > 170


def test_raptor_layout_with_and_without_its_splits(tmp_path):
    write_raptor(tmp_path / "raptor-modules")
    write_classes(tmp_path / "for-evaluation", {"ok": 2, "soiling": 2})
    drawn = load_crops(tmp_path, SIZE)
    assert drawn.classes == ["no_anomaly", "cell", "hot_spot"]
    assert drawn.credits[0].credit == "Raptor Maps"
    assert set(drawn.splits) == {"train", "val", "test"}
    given = ["train"] * 14 + ["val"] * 3 + ["test"] * 3
    rows = [f"{index},{split}" for index, split in enumerate(given)]
    (tmp_path / "raptor-modules" / "splits.csv").write_text("\n".join(["id,split", *rows]))
    assert list(load_crops(tmp_path, SIZE).splits) == given


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({}, "no crops with a class"),
        ({"ok": 5}, "needs two classes"),
        ({"ok": 1, "cell": 1}, "too few to hold one out"),
        ({"train/ok": 3, "val/ok": 1, "val/cell": 1}, "train split has no crop of cell"),
    ],
)
def test_sets_that_cannot_train_say_why(tmp_path, counts, message):
    write_classes(tmp_path, counts)
    with pytest.raises(DatasetError, match=message):
        load_crops(tmp_path, SIZE)


def test_a_set_of_copies_still_trains_but_warns(tmp_path, capsys):
    for index in range(8):
        save(tmp_path / ("ok", "cell")[index % 2] / f"{index}.png", texture(index % 2))
    assert "val" in load_crops(tmp_path, SIZE).splits
    assert "too few groups to split by near-duplicates" in capsys.readouterr().err


def test_a_sample_keeps_rare_classes(tmp_path):
    write_classes(tmp_path, {"ok": 30, "cell": 1, "diode": 1})
    assert sorted(load_crops(tmp_path, SIZE).sample(3, 0).labels) == [0, 1, 2]


def test_the_real_raptor_set(data):
    crops = load_crops(data, SIZE)
    assert Counter(crops.splits) == {"train": 14492, "val": 1501, "test": 2001}
    assert crops.classes[:3] == ["no_anomaly", "cell", "cell_multi"]
    assert len(crops.classes) == 12
