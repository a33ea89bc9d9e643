"""The networks that give deep features: EfficientNet-Lite0, VGG16 or a `cnn`, without its head."""

from dataclasses import dataclass
from pathlib import Path

import keras
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.errors import ModelError, SettingsError
from pvscout.models.manifest import Credit, find_part, read_manifest
from pvscout.vision.networks.network_inputs import PREPARATIONS
from pvscout.vision.networks.preparation import CROP_SIZE_WH
from pvscout_train.methods.cnn import WEIGHTS_FILE
from pvscout_train.networks.cnn import build_cnn
from pvscout_train.networks.efficientnet_lite import CREDIT, SIZE_WH, build_efficientnet_lite0
from pvscout_train.networks.export import load_weights
from pvscout_train.networks.imagenet_weights import find_weights, read_weights


@dataclass(frozen=True)
class Backbone:
    model: keras.Model
    preparation: str
    size_wh: tuple[int, int]
    calibration_crops: int
    credits: list[Credit]

    def prepare(self, crops: Array) -> Array:
        return PREPARATIONS[self.preparation](crops)

    def features(self, crops: Array) -> Array:
        """(n, h, w) grey levels to (n, features), in floating point."""
        batches = np.array_split(crops, -(-len(crops) // self.calibration_crops))
        return np.concatenate([self.model(self.prepare(batch)).numpy() for batch in batches])


def load_backbone(name: str, weights: Path | None = None) -> Backbone:
    """`name` is "shipped", "efficientnet-lite0", "vgg16" or a folder from `train cnn`.

    `weights` are VGG16's.
    """
    if name == "vgg16":
        return _vgg16(weights)
    if weights is not None:
        raise SettingsError("a weights file is for the backbone vgg16")
    if name == "efficientnet-lite0":
        return _efficientnet_lite0()
    own = None if name == "shipped" else Path(name)
    if own and not (own.is_dir() and getattr(read_manifest(own).classifier, "method", "") == "cnn"):
        raise SettingsError(
            "a backbone is shipped, efficientnet-lite0, vgg16 or a folder from `train cnn`, "
            f"not {name}"
        )
    folder, part = find_part(own, "classifier")
    network = build_cnn(len(part.classes))
    load_weights(network, folder / WEIGHTS_FILE)
    model = keras.Model(network.input, network.get_layer("features").output)
    return Backbone(model, part.input["preparation"], CROP_SIZE_WH, 256, part.training_data)


def _efficientnet_lite0() -> Backbone:
    model = build_efficientnet_lite0(read_weights(find_weights()))
    return Backbone(model, "centred", SIZE_WH, 32, [CREDIT])


def _vgg16(weights: Path | None) -> Backbone:
    if weights is not None and not weights.is_file():
        raise SettingsError(f"there is no weights file {weights}")
    try:
        network = keras.applications.VGG16(weights=str(weights or "imagenet"))
    except Exception as error:  # Keras reports a failed download as a bare Exception
        if weights is not None:
            raise ModelError(f"{weights} holds no VGG16 with its top layers: {error}") from error
        raise ModelError(
            f"cannot download VGG16's weights ({error}): give them as a file, "
            "or use the shipped backbone"
        ) from error
    model = keras.Model(network.input, network.get_layer("fc2").output)
    credit = Credit(name=f"VGG16 ({weights.name if weights else 'ImageNet'})")
    return Backbone(model, "minus-imagenet-mean", (224, 224), 16, [credit])
