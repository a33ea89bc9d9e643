"""Small made-up data sets, in each layout that the trainer reads."""

import json
import sys

import cv2
import numpy as np
import yaml
from PIL import Image

from pvscout_train import cli

FRAME_WH = (160, 120)
# Label, then left, top, right and bottom. The hotspot lies on the second module.
BOXES = [
    ("module", 10, 20, 40, 70),
    ("module", 50, 20, 80, 70),
    ("module", 90, 80, 140, 110),
    ("hotspot", 58, 28, 70, 40),
]


def texture(seed, size_wh=(24, 40)):
    """A grey picture that resembles that of no other seed."""
    coarse = np.random.default_rng(seed).uniform(90, 130, (20, 20))
    return cv2.resize(coarse, size_wh).astype(np.uint8)


def save(path, grey, taken=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    exif = Image.Exif()
    if taken:
        exif[306] = taken
    Image.fromarray(np.ascontiguousarray(grey)).save(path, exif=exif if taken else b"")
    return path


def write_classes(folder, counts, seed=0):
    """A folder for each class. All but the first class have a hot cell."""
    paths = []
    for kind, (name, count) in enumerate(counts.items()):
        for index in range(count):
            crop = texture([seed, kind, index])
            crop[8 * kind : 8 * kind + 6, 6:12] += 70 * bool(kind)
            paths.append(save(folder / name / f"{kind}-{index}.png", crop))
    return paths


def frame(seed):
    grey = texture(seed, FRAME_WH)
    grey[28:40, 58:70] = 250
    return grey


def corners(left, top, right, bottom):
    return [[left, top], [right, top], [right, bottom], [left, bottom]]


def labelme(picture_name, boxes=BOXES):
    shapes = [
        {"label": label, "points": corners(*box), "shape_type": "polygon"} for label, *box in boxes
    ]
    width, height = FRAME_WH
    return {"shapes": shapes, "imagePath": picture_name, "imageWidth": width, "imageHeight": height}


def write_labelme(folder, count=6, boxes=BOXES, seed=0, taken=None):
    for index in range(count):
        path = save(folder / f"f{index}.png", frame([seed, index]), taken and taken(index))
        path.with_suffix(".json").write_text(json.dumps(labelme(path.name, boxes)))


def write_coco(folder, count=6, boxes=BOXES):
    names = sorted({label for label, *_ in boxes})
    categories = [{"id": 7 + index, "name": name} for index, name in enumerate(names)]
    document = {"images": [], "annotations": [], "categories": categories}
    for index in range(count):
        path = save(folder / "images" / f"f{index}.png", frame([0, index]))
        document["images"].append(
            {"id": index, "file_name": path.name, "width": 160, "height": 120}
        )
        for label, left, top, right, bottom in boxes:
            entry = {
                "id": len(document["annotations"]),
                "image_id": index,
                "category_id": 7 + names.index(label),
                "bbox": [left, top, right - left, bottom - top],
            }
            if index % 2:
                entry["segmentation"] = [np.ravel(corners(left, top, right, bottom)).tolist()]
            document["annotations"].append(entry)
    (folder / "coco.json").write_text(json.dumps(document))


def write_yolo(folder, count=6, boxes=BOXES):
    names = sorted({label for label, *_ in boxes})
    (folder / "labels").mkdir(parents=True)
    (folder / "data.yaml").write_text(yaml.safe_dump({"names": names}))
    for index in range(count):
        save(folder / "images" / f"f{index}.png", frame([0, index]))
        lines = []
        for label, *box in boxes:
            points = np.array(corners(*box)) / FRAME_WH
            values = (
                points.ravel() if index % 2 else [*points.mean(axis=0), *np.ptp(points, axis=0)]
            )
            lines.append(" ".join(map(str, [names.index(label), *values])))
        (folder / "labels" / f"f{index}.txt").write_text("\n".join(lines))


def write_box_table(folder, count=6, boxes=BOXES):
    lines = ["filename,width,height,class,xmin,ymin,xmax,ymax,"]
    for index in range(count):
        path = save(folder / f"f{index}.png", frame([0, index]))
        lines += [",".join(map(str, [path.name, *FRAME_WH, *box, ""])) for box in boxes]
    (folder / "_annotations.csv").write_text("\n".join(lines))


def run_trainer(*arguments):
    """Run `pvscout-train` in this process, and return its exit status."""
    before, sys.argv = sys.argv, ["pvscout-train", *map(str, arguments)]
    try:
        cli.main()
    except SystemExit as end:
        return end.code
    finally:
        sys.argv = before
