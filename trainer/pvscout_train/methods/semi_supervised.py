"""Pseudo-labelling for any of the CNNs, after Malek and Imtiaz 2025.

Round 0 learns from the labelled crops. Each later round starts afresh, with every unlabelled crop
that an earlier round was sure of. The round that does best on validation becomes the model.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from pvscout.common.errors import SettingsError
from pvscout.models.manifest import find_part, write_part
from pvscout.vision.networks.classifier import Classifier
from pvscout_train.classical.features import limit_training, load_training_crops
from pvscout_train.datasets.crops import CropSet
from pvscout_train.datasets.unlabelled import load_unlabelled
from pvscout_train.evaluation.scores import classify_crops, score_classifier, share
from pvscout_train.methods.parameters import PseudoLabelling
from pvscout_train.options import TrainOptions
from pvscout_train.tables import CANDIDATES_FILE, Row, show_table

_POOL = "pool"  # the split of crops that have no label yet
_UNKNOWN = -1


def train(module: ModuleType, options: TrainOptions, parameters: PseudoLabelling) -> None:
    """`module` is the CNN's method: it has `train_on` and `crop_size_wh`."""
    crops = load_training_crops(options, module.crop_size_wh(options))
    crops = _with_pool(crops, parameters, options.seed)
    truth, in_pool = crops.labels, crops.splits == _POOL
    labelled_count = int((crops.splits == "train").sum())

    rows: list[Row] = []
    for index in range(parameters.rounds + 1):
        folder = _round_folder(options, index)
        folder.mkdir(parents=True, exist_ok=True)
        module.train_on(
            crops.take(crops.splits != _POOL),
            replace(options, out=folder, max_samples=None),
        )
        guessed = in_pool & (crops.splits == "train")
        checkable = guessed & (truth != _UNKNOWN)
        rows.append(
            {
                "round": index,
                "labelled": labelled_count,
                "pseudo_labelled": int(guessed.sum()),
                "pseudo_label_accuracy": share(
                    (crops.labels == truth)[checkable].sum(), checkable.sum()
                ),
                "val_accuracy": score_classifier(folder, crops.split("val"))["accuracy"],
                "test_accuracy": score_classifier(folder, crops.split("test"))["accuracy"],
            }
        )
        grown = index < parameters.rounds and _pseudo_label(crops, folder, parameters.confidence)
        if not grown:
            break
        crops = grown

    show_table(rows, options.out / CANDIDATES_FILE)
    best = max(rows, key=lambda row: row["val_accuracy"])["round"]
    folder, part = find_part(_round_folder(options, best), "classifier")
    for name in part.sha256:
        shutil.copyfile(folder / name, options.out / name)
    part.training |= {"chosen": f"round {best} of pseudo-labelling", "candidates": rows}
    part.scores = score_classifier(folder, crops.take(~in_pool))
    write_part(options.out, "classifier", part, list(part.sha256))


def _round_folder(options: TrainOptions, index: int) -> Path:
    return options.out / "checkpoints" / f"round-{index}"


def _with_pool(crops: CropSet, parameters: PseudoLabelling, seed: int) -> CropSet:
    kept = round(parameters.labelled_share * (crops.splits == "train").sum())
    crops = replace(crops, splits=np.where(limit_training(crops, kept, seed), crops.splits, _POOL))
    if parameters.unlabelled is None:
        return crops
    height, width = crops.images.shape[1:]
    sources, images = load_unlabelled(parameters.unlabelled, (width, height))
    # A copy of a held-out crop must not come back as training data.
    known = {image.tobytes() for image in crops.images}
    new = np.array([image.tobytes() not in known for image in images])
    if not new.any():
        raise SettingsError(f"every crop in {parameters.unlabelled} is already labelled")
    return replace(
        crops,
        images=np.concatenate([crops.images, images[new]]),
        labels=np.concatenate([crops.labels, np.full(new.sum(), _UNKNOWN)]),
        splits=np.concatenate([crops.splits, np.full(new.sum(), _POOL)]),
        sources=np.concatenate([crops.sources, np.array(sources)[new]]),
    )


def _pseudo_label(crops: CropSet, model: Path, confidence: float) -> CropSet | None:
    """Move the pool's sure crops to training, under the model's label. None if there are none."""
    pool = np.flatnonzero(crops.splits == _POOL)
    probabilities = classify_crops(Classifier(model), crops.images[pool])
    sure = probabilities.max(axis=1) > confidence
    if not sure.any():
        return None
    labels, splits = crops.labels.copy(), crops.splits.copy()
    labels[pool[sure]], splits[pool[sure]] = probabilities[sure].argmax(axis=1), "train"
    return replace(crops, labels=labels, splits=splits)
