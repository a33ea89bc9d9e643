"""EfficientNet-Lite0 (Tan and Le 2019; Google's variant for int8), with ImageNet's weights."""

from typing import Any

import keras
import numpy as np

from pvscout.common.arrays import Array
from pvscout.models.manifest import Credit

SIZE_WH = (224, 224)
CREDIT = Credit(
    name="EfficientNet-Lite0 (ImageNet)",
    credit="Google; packaged by ML Illustrated",
    licence="Apache-2.0",
)

_BLOCKS = 16
_HALVING_BLOCKS = (1, 3, 5, 11)
_BATCH_NORM_EPSILON = 1e-3


def build_efficientnet_lite0(
    weights: dict[str, Array], size_wh: tuple[int, int] = SIZE_WH, fixed_blocks: int | None = None
) -> keras.Model:
    """(n, h, w, 1) grey levels from -1 to 1, to (n, 1280) pooled features.

    `weights` come from `imagenet_weights.read_weights`, and give the layers' sizes too. The blocks
    after the first `fixed_blocks` can be trained; None fixes all.
    """
    # Grey is the same in all three colours, so their kernels add up to one.
    stem = weights["_conv_stem.weight"].sum(axis=1, keepdims=True)
    weights = {**weights, "_conv_stem.weight": stem}
    crops = keras.Input((*size_wh[::-1], 1))
    maps = _relu6(_convolve(crops, weights, "_conv_stem", "_bn0", fixed=True, stride=2))
    for index in range(_BLOCKS):
        prefix = f"_blocks.{index}."
        own = {k.removeprefix(prefix): v for k, v in weights.items() if k.startswith(prefix)}
        fixed = fixed_blocks is None or index < fixed_blocks
        maps = _inverted_residual(maps, own, fixed, stride=2 if index in _HALVING_BLOCKS else 1)
    maps = _relu6(_convolve(maps, weights, "_conv_head", "_bn1", fixed_blocks is None))
    return keras.Model(crops, keras.layers.GlobalAveragePooling2D()(maps))


def _inverted_residual(inputs: Any, weights: dict[str, Array], fixed: bool, stride: int) -> Any:
    maps = inputs
    if "_expand_conv.weight" in weights:
        maps = _relu6(_convolve(maps, weights, "_expand_conv", "_bn0", fixed))
    maps = _relu6(_convolve(maps, weights, "_depthwise_conv", "_bn1", fixed, stride))
    maps = _convolve(maps, weights, "_project_conv", "_bn2", fixed)
    return maps + inputs if maps.shape == inputs.shape else maps


def _convolve(
    maps: Any, weights: dict[str, Array], name: str, norm: str, fixed: bool, stride: int = 1
) -> Any:
    """The convolution `name` and the batch normalisation `norm`, as one layer if `fixed`."""
    statistics = [weights[f"{norm}.{k}"] for k in ("weight", "bias", "running_mean", "running_var")]
    scale, shift, mean, variance = statistics
    gain = scale / np.sqrt(variance + _BATCH_NORM_EPSILON)
    kernel = weights[f"{name}.weight"] * (gain[:, None, None, None] if fixed else 1)
    filters, _, size, _ = kernel.shape
    shared = {"strides": stride, "padding": "same", "use_bias": fixed}
    if name == "_depthwise_conv":
        layer = keras.layers.DepthwiseConv2D(size, depthwise_initializer="zeros", **shared)
        layer.trainable = False  # on a CPU, their gradients cost as much as all the others
        kernel = kernel.transpose(2, 3, 0, 1)
    else:
        layer = keras.layers.Conv2D(filters, size, kernel_initializer="zeros", **shared)
        layer.trainable = not fixed
        kernel = kernel.transpose(2, 3, 1, 0)
    outputs = layer(maps)
    layer.set_weights([kernel, shift - gain * mean] if fixed else [kernel])
    if fixed:
        return outputs
    normalise = keras.layers.BatchNormalization(momentum=0.95, epsilon=_BATCH_NORM_EPSILON)
    outputs = normalise(outputs)
    normalise.set_weights(statistics)
    return outputs


def _relu6(maps: Any) -> Any:
    return keras.layers.Activation("relu6")(maps)
