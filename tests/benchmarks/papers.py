"""The figures of docs/methods-measured.md that follow its first table.

    python -m tests.benchmarks.papers DATA OUT [STEP...] [--only REGEX]

DATA holds raptor-modules, rig-closeups and el-cell-labels.csv. The electroluminescence steps need
the extra `imagenet` and `pip install elpv-dataset`, whose licence (CC BY-NC-SA 4.0) also binds the
models left in OUT. Results are written as they come, and a rerun keeps the finished models.
"""

import argparse
import csv
import hashlib
import importlib.util
import json
import re
import time
from itertools import compress
from pathlib import Path

import cv2
import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from pvscout.common.textfile import read_table
from pvscout.vision.classical.backend import in_batches, open_extractor
from pvscout.vision.classical.estimators import run_estimator
from pvscout.vision.classical.saliency import frame_saliency
from pvscout.vision.detector import Detector, working_levels, working_picture
from pvscout.vision.outlines.search import segment
from pvscout.vision.settings import VisionSettings
from pvscout_train.classical.features import FeatureSet
from pvscout_train.commands import cluster, compare
from pvscout_train.datasets.crops import load_crops
from pvscout_train.datasets.duplicates import SAME_CROP, similar_groups
from pvscout_train.datasets.frames import load_labelled_frames
from pvscout_train.datasets.unlabelled import load_unlabelled
from pvscout_train.evaluation.scores import classification_scores
from pvscout_train.methods.embedding_classifier import export_backbone, fit_head
from pvscout_train.networks.backbones import load_backbone
from pvscout_train.networks.efficientnet_lite import SIZE_WH
from pvscout_train.tables import show_table

IMAGENET = "efficientnet-lite0"
LEAST_WARM_K = 4

# Entries of `pvscout-train compare`. One learns from fewer crops, to fit into minutes on one core.
RAPTOR = [
    "shipped",
    "embedding-classifier",
    "hybrid-svm",
    "multidomain-ensemble:max_samples=5000",
]


def run_compare(entries, data, name, arguments):
    if methods := [entry for entry in entries if re.search(arguments.only, entry)]:
        compare.command(data, arguments.out / name, methods)
    else:
        print(f"{name}: --only picks no entry")


def el_package_data():
    package = importlib.util.find_spec("elpv_dataset")
    if package is None:
        raise SystemExit("this step needs: pip install elpv-dataset")
    return Path(package.origin).parent / "data"


def el_set(arguments, name, class_of):
    """The 2,000 cells under the classes that `class_of` gives, split 70:20:10 as in the paper."""
    pictures, folder = el_package_data(), arguments.out / "sets" / name
    (folder / "images").mkdir(parents=True, exist_ok=True)
    rows = read_table(arguments.data / "el-cell-labels.csv")
    rows = [rows[index] for index in np.random.default_rng(0).permutation(len(rows))]
    # Dealt out class by class, so that every set has the same split and each split the same shares.
    rows.sort(key=three_classes)
    splits = ["train"] * 7 + ["val"] * 2 + ["test"]
    with (folder / "labels.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["filename", "class", "split"])
        for index, row in enumerate(rows):
            table.writerow([row["filename"], class_of(row), splits[index % 10]])
            if not (link := folder / row["filename"]).exists():
                link.symlink_to(pictures / row["filename"])
    return folder


def three_classes(row):
    return "inactive" if row["inactive"] == "1" else "cracked" if row["crack"] == "1" else "healthy"


def raptor(arguments):
    run_compare(RAPTOR, arguments.data / "raptor-modules", "raptor", arguments)


def el_clusters(arguments):
    """The paper's own protocol: the clusters become the labels."""
    out = arguments.out / "el-clusters"
    if not (out / "names.csv").exists():
        cluster.command(el_set(arguments, "three", three_classes), out, clusters=3)
    found = {row["file"]: row["cluster"] for row in read_table(out / "clusters.csv")}
    data = el_set(arguments, "clusters", lambda row: f"cluster{found[row['filename']]}")
    run_compare(["embedding-classifier"], data, out.name, arguments)


def el_imagenet_clusters(arguments):
    out = arguments.out / "el-imagenet-clusters"
    if not (out / "names.csv").exists():
        data = el_set(arguments, "three", three_classes)
        cluster.command(data, out, clusters=3, backbone=IMAGENET)


def el_features(cells, folder):
    """From the int8 backbone on the edge runtime. Kept in `folder`: they do not depend on folds."""
    cache = folder / f"features-{hashlib.sha256(cells.images).hexdigest()[:12]}.npy"
    if not cache.exists():
        backbone = load_backbone(IMAGENET)
        # Every labelled cell is tested, so the package's other cells calibrate the export.
        sources, images = load_unlabelled(el_package_data(), backbone.size_wh)
        spare = images[~np.isin(sources, cells.sources)]
        calibration = np.random.default_rng(0).permutation(spare)[: backbone.calibration_crops]
        extract = open_extractor(folder, export_backbone(backbone, calibration, folder))
        np.save(cache, in_batches(extract, cells.images))
    return np.load(cache)


def cross_validate(features, labels, groups, classes):
    """Five folds. Each tests a fifth; an eighth of the rest chooses the classifier."""
    probabilities, chosen = np.zeros((len(labels), len(classes))), []
    folds = StratifiedGroupKFold(5, shuffle=True, random_state=0)
    eighths = StratifiedGroupKFold(8, shuffle=True, random_state=0)
    for rest, test in folds.split(features, labels, groups):
        splits = np.full(len(rest), "train")
        splits[next(eighths.split(rest, labels[rest], groups[rest]))[1]] = "val"
        head = fit_head(FeatureSet(features[rest], labels[rest], splits), "best", seed=0)
        probabilities[test] = run_estimator(head.estimator, features[test])
        chosen.append(head.chosen)
    scores = classification_scores(labels, probabilities, classes, "healthy")
    return {
        "cells": len(labels),
        "accuracy": scores["accuracy"],
        "interval": "{:.1%} to {:.1%}".format(*scores["accuracy_interval"]),
        "majority_share": np.bincount(labels).max() / len(labels),
        "macro_f1": scores["macro_f1"],
        "f1_interval": "{:.2f} to {:.2f}".format(*scores["macro_f1_interval"]),
        "recall": ", ".join(f"{c} {scores['per_class'][c]['recall']:.1%}" for c in classes),
        "chosen": "; ".join(chosen),
    }


def el_folds(arguments):
    """`embedding-classifier` on ImageNet features, with every cell tested once."""
    out = arguments.out / "el-folds"
    cells = load_crops(el_set(arguments, "three", three_classes), SIZE_WH)
    features, labels = el_features(cells, out), cells.labels
    groups = similar_groups(cells.images, (16, 16), SAME_CROP)  # look-alikes share a fold
    print(f"{len(set(groups))} groups; the largest has {np.bincount(groups).max()} cells")
    order, rarest = np.random.default_rng(0).permutation(len(labels)), np.bincount(labels).min()
    even = np.concatenate([order[labels[order] == label][:rarest] for label in np.unique(labels)])
    faulty = (labels != cells.classes.index("healthy")).astype(int)
    tasks = {
        "three classes": (features, labels, groups, cells.classes),
        "three classes, balanced": (features[even], labels[even], groups[even], cells.classes),
        "two classes": (features, faulty, groups, ["healthy", "faulty"]),
    }
    rows = [{"task": name, **cross_validate(*task)} for name, task in tasks.items()]
    show_table(rows, out / "folds.md")
    return rows


def filled(polygons_xy, shape):
    mask = np.zeros(shape, np.uint8)
    for polygon in polygons_xy:
        cv2.fillPoly(mask, [np.rint(polygon).astype(np.int32)], 1)
    return mask > 0


def blob_boxes(mask):
    """(n, 4) of left, top, right and bottom."""
    boxes = cv2.connectedComponentsWithStats(mask.astype(np.uint8))[2][1:, :4]
    return np.hstack([boxes[:, :2], boxes[:, :2] + boxes[:, 2:]])


def best_box_iou(box, boxes):
    sides = np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])
    overlap = sides.clip(0).prod(axis=1)
    areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1) + (box[2:] - box[:2]).prod()
    return (overlap / (areas - overlap)).max(initial=0)


def mask_scores(pairs):
    """Of (found, labelled) masks. Box IoU is Pathak et al.'s measure; it ignores false blobs."""
    overlap = sum((found & truth).sum() for found, truth in pairs)
    union = sum((found | truth).sum() for found, truth in pairs)
    boxes = [(blob_boxes(found), blob_boxes(truth)) for found, truth in pairs]
    box_ious = [best_box_iou(box, found) for found, truth in boxes for box in truth]
    on_label = [best_box_iou(box, truth) > 0 for found, truth in boxes for box in found]
    return {
        "iou": overlap / union,
        "dice": 2 * overlap / (overlap + union),
        "box_iou": np.mean(box_ious),
        "labels_touched": f"{np.count_nonzero(box_ious)} of {len(box_ious)}",
        "blobs_on_a_label": f"{sum(on_label)} of {len(on_label)}",
    }


def labelled_panels(picture, shape):
    """A mask of the `panel` polygons, each of which spans two modules."""
    labels = json.loads(picture.with_suffix(".json").read_text())
    scale = np.divide(shape[::-1], (labels["imageWidth"], labels["imageHeight"]))
    return filled([s["points"] * scale for s in labels["shapes"] if s["label"] == "panel"], shape)


def hotspots(arguments):
    """The bare masks, and the hotspots that the pipeline keeps of them."""
    detectors = {name: Detector(VisionSettings(hotspots=name)) for name in ("unet", "saliency")}
    frames, pairs = load_labelled_frames(arguments.data / "rig-closeups"), {}
    for labels in frames:
        frame, labels = labels.read()
        grey, gain = working_picture(frame)
        maps = (
            cv2.resize(
                segment(detectors["unet"].segmenter, working_levels(frame)).maps, frame.size_wh
            )
            > 127
        )
        panels = labelled_panels(labels.path, grey.shape)
        masks = {
            "saliency, whole frame": frame_saliency(frame.pixels, gain, np.ones_like(panels)),
            "saliency, in the labelled panels": frame_saliency(frame.pixels, gain, panels),
            "saliency, in the U-Net's modules": frame_saliency(frame.pixels, gain, maps[..., 0]),
            "U-Net, bare mask": maps[..., 2],
        }
        for name, detector in detectors.items():
            spots = [spot.polygon_xy for spot in detector.detect(frame).hotspots]
            masks[f"pipeline, `hotspots: {name}`"] = filled(spots, grey.shape)
        cells = [filled([cell], grey.shape) for cell in labels.hotspots_xy]
        level = np.median(frame.pixels[panels])
        warm = [np.percentile(frame.pixels[cell], 90) - level >= LEAST_WARM_K for cell in cells]
        truth, plain = (
            np.any([panels & False, *chosen], axis=0) for chosen in (cells, compress(cells, warm))
        )
        for name, mask in masks.items():
            pairs.setdefault((name, "all"), []).append((mask, truth))
            if plain.any():  # what is marked on a fainter cell of that frame is no error
                pair = mask & (plain | ~truth), plain
                pairs.setdefault((name, f"{LEAST_WARM_K} K and more"), []).append(pair)
    print(f"{len(frames)} frames")
    rows = [
        {"hotspots": name, "cells": cells, **mask_scores(masks)}
        for (name, cells), masks in pairs.items()
    ]
    show_table(rows, arguments.out / "hotspots.md")


def main():
    steps = [hotspots, raptor, el_clusters, el_imagenet_clusters, el_folds]
    by_name = {step.__name__.replace("_", "-"): step for step in steps}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("steps", nargs="*", help=f"of {', '.join(by_name)}; default: all")
    parser.add_argument("--only", default="", help="a regular expression that picks the entries")
    arguments = parser.parse_args()
    if unknown := set(arguments.steps) - set(by_name):
        parser.error(f"there is no step {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.steps or by_name:
        start = time.process_time()
        by_name[name](arguments)
        print(f"{name}: {time.process_time() - start:.0f} CPU-seconds", flush=True)


if __name__ == "__main__":
    main()
