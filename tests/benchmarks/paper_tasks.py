"""The first table of docs/methods-measured.md: each method on the task nearest to its paper's own.

    python -m tests.benchmarks.paper_tasks DATA OUT [TASK...]

It needs what `papers.py` needs. A rerun keeps the finished models.
"""

import argparse
import csv
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from pvscout.common.textfile import read_table
from pvscout.vision.networks.classifier import Classifier
from pvscout.vision.networks.preparation import CROP_SIZE_WH
from pvscout_train.comparison import compare, parse_entry
from pvscout_train.datasets.crops import load_crops
from pvscout_train.evaluation.scores import classification_scores, classify_crops, model_labels
from pvscout_train.options import TrainOptions
from pvscout_train.tables import show_table
from tests.benchmarks.papers import IMAGENET, el_folds, el_set, three_classes

DAMAGE = ["cell", "cell_multi", "cracking", "hot_spot", "hot_spot_multi"]
DEAD_AREAS = ["diode", "diode_multi", "offline_module"]
SHRUNK = "side=48,patience=8"
LIGHT = "light-cnn:patience=30"
LONGER_LIGHT = f"{LIGHT},epochs=400"  # with many labels, the paper's 100 end before its patience
OWN_CNN = "cnn:epochs=40"  # the shipped weights know no electroluminescence


@dataclass(frozen=True)
class RaptorTask:
    classes: dict[str, list[str]]
    """Raptor's classes in each of the paper's."""
    training_crops: int
    """Of each class. Validation has a third as many, and the test all that stay balanced."""
    entries: dict[str, str]
    """The paper's figure for each."""


RAPTOR_TASKS = {
    "bu": RaptorTask(
        {"healthy": ["no_anomaly"], "cell": ["cell"], "cracking": ["cracking"]},
        168,
        {
            f"residual-cnn:network=akram,relative=yes,{SHRUNK}": "94.30%",
            f"residual-cnn:network=akram,{SHRUNK}": "94.30%",
            f"residual-cnn:relative=yes,{SHRUNK}": "97.42%",
        },
    ),
    "ali": RaptorTask(
        {
            "healthy": ["no_anomaly"],
            "shaded": ["shadowing", "soiling", "vegetation"],
            "faulty": DAMAGE + DEAD_AREAS,
        },
        105,
        {"hybrid-svm": "92.0%"},
    ),
    "pathak": RaptorTask(
        {name: [name] for name in ("cell", "cell_multi", "diode", "shadowing", "cracking")},
        420,
        {"multidomain-ensemble": "F1 0.80"},
    ),
    "wang": RaptorTask(
        {
            "healthy": ["no_anomaly"],
            "diode": ["diode"],
            "cracking": ["cracking"],
            "soiling": ["soiling", "vegetation"],
        },
        74,
        {"contour-svm": "81.2%", "contour-svm:substrings=no": "81.2%"},
    ),
}
# 10%, 30% and 70% of all the cells keep their labels.
PSEUDO_LABELLED = {
    f"{LIGHT},labelled_share=0.143": "",
    f"{LIGHT},labelled_share=0.429": "92.25%",
    LONGER_LIGHT: "",
}


def write_labels(folder, rows):
    with (folder / "labels.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("filename", "class", "split"), *rows])


def raptor_set(arguments, name, task):
    """Drawn within Raptor's own splits, so the shipped CNN has seen none of the test crops."""
    folder, rng = arguments.out / "sets" / name, np.random.default_rng(0)
    if (folder / "labels.csv").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    crops = load_crops(arguments.data / "raptor-modules", CROP_SIZE_WH)
    names, rows = np.array(crops.classes)[crops.labels], []
    sizes = {"train": task.training_crops, "val": task.training_crops // 3, "test": len(crops)}
    for split, most in sizes.items():
        pools = {
            label: rng.permutation(np.flatnonzero(np.isin(names, own) & (crops.splits == split)))
            for label, own in task.classes.items()
        }
        count = min(most, *map(len, pools.values()))
        rows += [(f"{i}.png", label, split) for label, pool in pools.items() for i in pool[:count]]
    for file, *_ in rows:
        cv2.imwrite(str(folder / file), crops.images[int(Path(file).stem)])
    write_labels(folder, rows)
    return folder


def balanced_cells(arguments):
    """Healthy or faulty, with as many of each in every split."""
    folder = el_set(
        arguments, "even", lambda row: "healthy" if three_classes(row) == "healthy" else "faulty"
    )
    rows, kept = [tuple(row.values()) for row in read_table(folder / "labels.csv")], []
    for split in ("train", "val", "test"):
        faulty, healthy = ([r for r in rows if r[1:] == (c, split)] for c in ("faulty", "healthy"))
        kept += faulty + healthy[: len(faulty)]
    for file, *_ in set(rows) - set(kept):
        (folder / file).unlink()
    write_labels(folder, kept)
    return folder


def scores_on(data, model, merged=None):
    """`merged` gives the model's classes in each of the data's; its others are left out."""
    classifier = Classifier(model)
    crops = load_crops(data, classifier.size_wh).split("test")
    probabilities, classes = classify_crops(classifier, crops.images), classifier.classes
    if merged:
        members = np.array([np.isin(classes, own) for own in merged.values()])
        probabilities, classes = probabilities @ members.T, list(merged)
    labels = model_labels(crops, classes)
    scores = classification_scores(labels, probabilities, classes, None)
    return scores | {"majority": np.bincount(labels).max() / len(labels)}


def trained(arguments, name, data, texts):
    """Each entry's folder, and how it was trained."""
    shared = TrainOptions(data, arguments.out / name)
    shared.out.mkdir(parents=True, exist_ok=True)
    entries = [parse_entry(text, shared) for text in texts]
    pairs = zip(entries, compare(entries, shared), strict=True)
    return {entry.name: (entry.options.out, row["training"]) for entry, row in pairs}


def rows_of(arguments, name, data, entries, merged=None):
    models = trained(arguments, name, data, [*entries, *([] if merged else [OWN_CNN])])
    cnn = scores_on(data, None if merged else models[OWN_CNN][0], merged)
    for entry, paper in entries.items():
        folder, training = models[entry]
        scores = scores_on(data, folder)
        yield {
            "method": entry,
            "task": f"{name}, {scores['count']} to test",
            "paper": paper,
            "accuracy": scores["accuracy"],
            "interval": "{:.1%} to {:.1%}".format(*scores["accuracy_interval"]),
            "majority_share": scores["majority"],
            "cnn_accuracy": cnn["accuracy"],
            "macro_f1": scores["macro_f1"],
            "recall": ", ".join(f"{c} {s['recall']:.0%}" for c, s in scores["per_class"].items()),
            "training": training,
        }


def task_rows(arguments, name):
    if task := RAPTOR_TASKS.get(name):
        data = raptor_set(arguments, name, task)
        return rows_of(arguments, name, data, task.entries, task.classes)
    if name == "malek-balanced":
        entries = {LONGER_LIGHT: "99.5%", f"embedding-classifier:backbone={IMAGENET}": "97.54%"}
        return rows_of(arguments, name, balanced_cells(arguments), entries)
    if name == "malek-pseudo-labels":
        return rows_of(arguments, name, el_set(arguments, "three", three_classes), PSEUDO_LABELLED)
    folds = el_folds(arguments)[0]
    return [
        {
            "method": f"embedding-classifier:backbone={IMAGENET}",
            "task": f"{name}, {folds['cells']} to test",
            "paper": "89.44%",
            **{
                k: folds[k]
                for k in ("accuracy", "interval", "majority_share", "macro_f1", "recall")
            },
        }
    ]


def main():
    names = [*RAPTOR_TASKS, "malek-folds", "malek-balanced", "malek-pseudo-labels"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("tasks", nargs="*", help=f"of {', '.join(names)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.tasks) - set(names):
        parser.error(f"there is no task {', '.join(unknown)}")
    rows = [row for name in arguments.tasks or names for row in task_rows(arguments, name)]
    show_table(rows, arguments.out / "tasks.md")


if __name__ == "__main__":
    main()
