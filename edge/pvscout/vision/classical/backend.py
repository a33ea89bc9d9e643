"""The classifier back end of the classical methods: features, then a fitted estimator."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.errors import ModelError
from pvscout.models.manifest import ModelPart
from pvscout.vision.classical.contours import contour_features, hotspot_mask, substring_mask
from pvscout.vision.classical.estimators import read_estimator, run_estimator
from pvscout.vision.classical.hybrid import hybrid_features
from pvscout.vision.classical.multidomain import multidomain_features, visible_features
from pvscout.vision.networks.interpreter import TfliteModel
from pvscout.vision.networks.network_inputs import find_preparation
from pvscout.vision.networks.segmenter import Segmenter

Extractor = Callable[[Array], Array]
"""(n, h, w) uint8 to (n, features)."""

_CROPS_AT_ONCE = 128  # bounds the memory of kernels, distances and HOG


def open_extractor(
    folder: Path, recipe: dict[str, Any], threads: int = 1, delegate: str | None = None
) -> Extractor:
    """The extractor that `recipe`, a manifest's `input`, names under `features`."""
    name = recipe.get("features")
    if name == "hybrid":
        return lambda crops: hybrid_features(crops, recipe["feature_set"])
    if name == "multidomain":
        return multidomain_features
    if name == "embedding":
        prepare = find_preparation(recipe.get("preparation"), folder)
        backbone = TfliteModel(folder / recipe["backbone_file"], threads, delegate)
        return lambda crops: backbone.run_in_batches(prepare(crops), batch_size=1)
    if name == "contours":
        segmenter = Segmenter(folder, threads, delegate)
        if segmenter.part.sha256[segmenter.part.file] != recipe["segmenter_sha256"]:
            raise ModelError(
                f"the classifier in {folder} learnt from another segmenter's masks: train it again"
            )

        def mask_of(crop: Array) -> Array:
            hot = hotspot_mask(segmenter, crop)
            return hot | substring_mask(crop) if recipe.get("substrings") else hot

        return lambda crops: np.stack([contour_features(mask_of(crop)) for crop in crops])
    raise ModelError(f"{folder} needs the features {name!r}: upgrade pvscout")


def in_batches(function: Callable[[Array], Array], items: Array) -> Array:
    starts = range(0, len(items), _CROPS_AT_ONCE)
    return np.concatenate([function(items[start : start + _CROPS_AT_ONCE]) for start in starts])


class FeatureBackend:
    def __init__(self, folder: Path, part: ModelPart, threads: int, delegate: str | None) -> None:
        # A blank crop goes through now, so that a wrong model fails on the ground, not in flight.
        try:
            self._extract = open_extractor(folder, part.input, threads, delegate)
            self._estimator = read_estimator(folder / part.file)
            fused_file = part.input.get("fused_file")
            self._fused = read_estimator(folder / fused_file) if fused_file else {}
            blank = np.zeros((1, int(part.input["height"]), int(part.input["width"])))
            class_count = self.probabilities(blank).shape[1]
        except (KeyError, IndexError, TypeError, ValueError, OSError) as error:
            raise ModelError(
                f"the model in {folder} does not fit its manifest: {error!r}"
            ) from error
        if class_count != len(part.classes):
            raise ModelError(
                f"the model in {folder} has {class_count} classes, its manifest {len(part.classes)}"
            )

    def probabilities(self, crops: Array, visible: Array | None = None) -> Array:
        features, estimator = in_batches(self._extract, _as_bytes(crops)), self._estimator
        if visible is not None:
            features = np.hstack([features, in_batches(visible_features, _as_bytes(visible))])
            estimator = self._fused
        return in_batches(lambda rows: run_estimator(estimator, rows), features).astype(np.float32)


def _as_bytes(levels: Array) -> Array:
    rounded: Array = np.clip(np.rint(levels), 0, 255)
    return rounded.astype(np.uint8)
