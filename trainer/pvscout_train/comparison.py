"""Trains methods on one split, measures them on the edge runtime, and draws the result."""

import hashlib
import json
import re
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import cv2
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from pvscout.common.errors import SettingsError
from pvscout.models.manifest import MANIFEST_NAME, SHIPPED_FOLDER, find_part, read_manifest
from pvscout.vision.networks.classifier import Classifier
from pvscout.vision.networks.preparation import CROP_SIZE_WH
from pvscout_train.datasets.crops import CropSet, load_crops
from pvscout_train.evaluation.scores import score_classifier
from pvscout_train.methods.dispatch import (
    CLASSICAL_METHODS,
    CNN_METHODS,
    check_options,
    train_method,
)
from pvscout_train.options import TrainOptions
from pvscout_train.tables import Row, show_table

_LIMITS = ("epochs", "steps", "max_samples")
_STAMP_FILE = "trained-with.json"
_TIMED_CROPS = 100  # the modules of one frame


@dataclass(frozen=True)
class Entry:
    name: str
    method: str | None
    """None for a finished model, which is only measured."""
    options: TrainOptions
    """`out` is the model's folder."""


def parse_entry(text: str, shared: TrainOptions) -> Entry:
    """`shipped`, a model folder, or `METHOD[:KEY=VALUE,...]`."""
    method, _, settings = text.partition(":")
    if method not in (*CNN_METHODS, *CLASSICAL_METHODS):
        folder = SHIPPED_FOLDER if text == "shipped" else Path(text)
        if not (folder / MANIFEST_NAME).is_file() or read_manifest(folder).classifier is None:
            methods = ", ".join(("shipped", *CNN_METHODS, *CLASSICAL_METHODS))
            raise SettingsError(f"{text} is no folder with a classifier, and none of {methods}")
        return Entry(text, None, replace(shared, out=folder))
    limits = {key: getattr(shared, key) for key in _LIMITS}
    if method in CLASSICAL_METHODS:
        limits |= {"epochs": None, "steps": None}
    parameters = {}
    for pair in filter(None, settings.split(",")):
        key, equals, value = map(str.strip, pair.partition("="))
        if not (key and equals):
            raise SettingsError(f"{text}: settings are KEY=VALUE, not {pair!r}")
        if key not in _LIMITS:
            parameters[key] = value
        elif value.isdecimal() and int(value) > 0:
            limits[key] = int(value)
        else:
            raise SettingsError(f"{text}: {key} must be a whole number above 0")
    out = shared.out / re.sub(r"[^\w.-]+", "_", text)
    options = replace(shared, out=out, parameters=parameters, **limits)
    check_options(method, options)
    return Entry(text, method, options)


def compare(entries: list[Entry], shared: TrainOptions) -> list[Row]:
    """The table and chart are written after every row, so a stopped run leaves its results."""
    crops = load_crops(shared.data, CROP_SIZE_WH, shared.seed)
    rows = []
    for entry in entries:
        if entry.method is not None:
            _train_once(entry.method, entry.options, crops)
        rows.append(_measure(entry, crops))
        (shared.out / "comparison.json").write_text(json.dumps(rows, indent=2) + "\n")
        show_table(rows, shared.out / "comparison.md")
        _draw(rows, shared.out / "comparison.png")
    return rows


def _train_once(method: str, options: TrainOptions, crops: CropSet) -> None:
    """Keep or resume a model that an earlier run made from the same data and options."""
    content = crops.images.tobytes() + repr([crops.labels.tolist(), crops.splits.tolist()]).encode()
    wanted = asdict(options) | {"data": hashlib.sha256(content).hexdigest(), "out": None}
    stamp, text = options.out / _STAMP_FILE, json.dumps(wanted, sort_keys=True)
    manifest = options.out / MANIFEST_NAME
    part = read_manifest(options.out).classifier if manifest.exists() else None
    same = stamp.exists() and stamp.read_text() == text
    if part is not None and not same:
        raise SettingsError(
            f"{options.out} holds a model from other data or options: choose another --out"
        )
    if part is None or not part.scores:
        options.out.mkdir(parents=True, exist_ok=True)
        stamp.write_text(text)
        train_method(method, replace(options, resume=same))


def _measure(entry: Entry, crops: CropSet) -> Row:
    folder, part = find_part(entry.options.out, "classifier")
    classifier, scores = Classifier(folder), part.scores
    if entry.method is None or not scores:
        if classifier.size_wh != CROP_SIZE_WH:
            crops = load_crops(entry.options.data, classifier.size_wh, entry.options.seed)
        scores = score_classifier(folder, crops)
    # The float weights serve fine-tuning alone; the U-Net counts where the classifier runs it.
    files = [name for name in part.sha256 if not name.endswith(".weights.npz")]
    if part.input.get("features") == "contours":
        files.append(find_part(folder, "segmenter")[1].file)
    return {
        "method": entry.name,
        "classes": len(part.classes),
        "scored_on": f"{scores['count']} {scores['split']}",
        "accuracy": scores["accuracy"],
        "macro_f1": scores["macro_f1"],
        "size_kb": round(sum((folder / name).stat().st_size for name in files) / 1000),
        "ms_per_crop": _cpu_ms_per_crop(classifier, crops),
        "training": _training_note(part.training, int((crops.splits == "train").sum())),
    }


def _cpu_ms_per_crop(classifier: Classifier, crops: CropSet) -> float:
    """The best of three runs on one thread. Processor time, so that other programs do not count."""
    images, seconds = crops.sample(_TIMED_CROPS, 0).images, []
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            for _ in range(3):
                start = time.thread_time()
                classifier.probabilities(images)
                seconds.append(time.thread_time() - start)
    finally:
        cv2.setNumThreads(threads)
    return round(1000 * min(seconds) / len(images), 3)


def _training_note(training: Row, available: int) -> str:
    notes = []
    if count := training.get("crops"):
        notes.append(f"{count} of {available} crops" if count < available else f"{count} crops")
    if "paper_epochs" in training:
        notes.append(f"{training['epochs']:g} of {training['paper_epochs']} epochs")
        notes += [f"best at {training['best_epoch']}"] if "best_epoch" in training else []
    elif "steps" in training:
        notes.append(f"{training['steps']} steps")
    return ", ".join(filter(None, [*notes, training.get("chosen")]))


def _draw(rows: list[Row], path: Path) -> None:
    titles = {
        "accuracy": "Accuracy",
        "macro_f1": "Macro-F1",
        "size_kb": "Size (kB)",
        "ms_per_crop": "Time per crop (ms)",
    }
    figure = Figure((14, 1.2 + 0.45 * len(rows)), layout="constrained")
    axes = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        values = [row[key] for row in rows]
        bars = axis.barh([row["method"] for row in rows], values, color="#d9730d")
        axis.bar_label(bars, fmt="%.0f" if key == "size_kb" else "%.3g", padding=3)
        axis.set_title(title)
        axis.set_xlim(0, 1.2 * (1 if key in ("accuracy", "macro_f1") else max(*values, 1e-3)))
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].invert_yaxis()
    figure.savefig(path, dpi=100)
