"""Every measured figure of docs/methods.md.

    python tests/benchmarks/papers.py DATA OUT [STEP...] [--full]

DATA holds raptor-modules, rig-closeups and el-cell-labels.csv. The electroluminescence steps need
`pip install elpv-dataset`, whose licence (CC BY-NC-SA 4.0) also binds the models left in OUT.
Results are written as they come, and a rerun keeps the models that are finished.
"""

import argparse
import csv
import importlib.util
import time
from pathlib import Path

import cv2
import numpy as np

from pvscout.textfile import read_table
from pvscout.vision.detector import Detector, working_picture
from pvscout.vision.saliency import saliency_mask
from pvscout.vision.search import segment
from pvscout.vision.settings import VisionSettings
from pvscout_train.commands import cluster, compare
from pvscout_train.datasets.frames import load_labelled_frames
from pvscout_train.evaluation.frames import compare_frame, segmentation_scores
from pvscout_train.tables import show_table

# Each entry of `pvscout-train compare`, with the limits that fit it into minutes on one core.
RAPTOR = {
    "shipped": "",
    "embedding-classifier": "",
    "hybrid-svm": "",
    "hybrid-svm:classes=conditions,survey=no": "",
    "contour-svm": "max_samples=4000",
    "multidomain-ensemble": "max_samples=5000",
    "light-cnn": "epochs=15",
    "residual-cnn": "steps=300,batch=16",
    "residual-cnn:network=akram": "steps=300,batch=16",
}
EL_TWO_CLASSES = {"embedding-classifier": "", "light-cnn": ""}
EL_THREE_CLASSES = {
    "embedding-classifier": "",
    "embedding-classifier:augmented_copies=2": "",
    "residual-cnn": "steps=200,batch=16",
    "residual-cnn:network=akram": "steps=200,batch=16",
    **{f"light-cnn:labelled_share={share}": "steps=700,rounds=1" for share in (0.15, 0.43, 1)},
}


def run_compare(entries, data, out, full):
    methods = [
        entry if full or not limits else entry + ("," if ":" in entry else ":") + limits
        for entry, limits in entries.items()
    ]
    compare.command(data, out, methods)


def el_set(arguments, name, class_of):
    """The 2,000 cells under the classes that `class_of` gives, split 70:20:10 as in the paper."""
    package = importlib.util.find_spec("elpv_dataset")
    if package is None:
        raise SystemExit("this step needs: pip install elpv-dataset")
    folder = arguments.out / "sets" / name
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
                link.symlink_to(Path(package.origin).parent / "data" / row["filename"])
    return folder


def three_classes(row):
    return "inactive" if row["inactive"] == "1" else "cracked" if row["crack"] == "1" else "healthy"


def raptor(arguments):
    run_compare(RAPTOR, arguments.data / "raptor-modules", arguments.out / "raptor", arguments.full)


def el_clusters(arguments):
    """The paper's own protocol: the clusters become the labels."""
    out = arguments.out / "el-clusters"
    if not (out / "names.csv").exists():
        cluster.command(el_set(arguments, "three", three_classes), out, clusters=3)
    found = {row["file"]: row["cluster"] for row in read_table(out / "clusters.csv")}
    data = el_set(arguments, "clusters", lambda row: f"cluster{found[row['filename']]}")
    run_compare({"embedding-classifier": ""}, data, out, arguments.full)


def el_two_classes(arguments):
    data = el_set(
        arguments, "two", lambda r: "faulty" if three_classes(r) != "healthy" else "healthy"
    )
    run_compare(EL_TWO_CLASSES, data, arguments.out / "el-two-classes", arguments.full)


def el_three_classes(arguments):
    data = el_set(arguments, "three", three_classes)
    run_compare(EL_THREE_CLASSES, data, arguments.out / "el-three-classes", arguments.full)


def filled(polygons_xy, shape):
    mask = np.zeros(shape, np.uint8)
    for polygon in polygons_xy:
        cv2.fillPoly(mask, [np.rint(polygon).astype(np.int32)], 1)
    return mask > 0


def hotspots(arguments):
    """The bare masks, and the hotspots that the pipeline keeps of them."""
    detectors = {name: Detector(VisionSettings(hotspots=name)) for name in ("unet", "saliency")}
    counts, results = {}, {name: [] for name in detectors}
    for labels in load_labelled_frames(arguments.data / "rig-closeups"):
        frame, labels = labels.read()
        grey = working_picture(frame)[0]
        maps = cv2.resize(segment(detectors["unet"].segmenter, grey).maps, frame.size_wh) > 127
        masks = {
            "unet, bare mask": maps[..., 2],
            "saliency, in the U-Net's modules": saliency_mask(grey, maps[..., 0]),
            "saliency, whole frame": saliency_mask(grey),
        }
        for name, detector in detectors.items():
            detections = detector.detect(frame)
            results[name].append(compare_frame(labels, detections))
            spots = [spot.polygon_xy for spot in detections.hotspots]
            masks[f"{name}, pipeline"] = filled(spots, grey.shape)
        truth = filled(labels.hotspots_xy, grey.shape)
        for name, mask in masks.items():
            counts.setdefault(name, []).append(((mask & truth).sum(), (mask | truth).sum()))
    rows = []
    for name, pairs in counts.items():
        overlap, union = np.sum(pairs, axis=0)
        row = {"hotspots": name, "iou": overlap / union, "dice": 2 * overlap / (overlap + union)}
        if name.endswith("pipeline"):
            scores = segmentation_scores(results[name.split(",")[0]])["hotspots"]
            row |= {key: scores[key] for key in ("frames", "labelled", "recall", "precision")}
        rows.append(row)
    show_table(rows, arguments.out / "hotspots.md")


def main():
    steps = [hotspots, raptor, el_clusters, el_two_classes, el_three_classes]
    by_name = {step.__name__.replace("_", "-"): step for step in steps}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("steps", nargs="*", help=f"of {', '.join(by_name)}; default: all")
    parser.add_argument("--full", action="store_true", help="all crops, and the papers' schedules")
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
