"""The papers' CNNs. Each takes one grey channel and gives logits."""

import keras
from keras import layers

from pvscout_train.networks.blocks import flatten

LIGHT_SIZE_WH = (128, 128)
RESIDUAL_SIZE_WH = (100, 100)

_L2 = 1e-4  # MATLAB's default, on half the squared norm; Bu et al. give no figure


def build_light_cnn(class_count: int) -> keras.Model:
    """Malek and Imtiaz 2025. Only a stride of 3 gives their 21x21x32 maps and 288 features."""
    x = crops = keras.Input((*LIGHT_SIZE_WH, 1))
    for _ in range(2):
        x = layers.MaxPooling2D()(layers.Conv2D(32, 3, strides=3, activation="relu")(x))
    x = flatten(x)
    for dropout in (0.1, 0.2):
        x = layers.Dropout(dropout)(layers.Dense(64, activation="relu")(x))
    return keras.Model(crops, layers.Dense(class_count)(x))


def build_residual_cnn(class_count: int, side: int = RESIDUAL_SIZE_WH[0]) -> keras.Model:
    """Bu et al. 2023, Table 2. Conv-3-3 is the shortcut around Conv-3-1 and Conv-3-2."""
    crops = keras.Input((side, side, 1))
    x = _normalised(layers.MaxPooling2D()(_convolution(crops, 64, 11, 1, "valid")))
    x = _normalised(layers.MaxPooling2D()(_convolution(x, 128, 7, 2, "valid")))
    branch = _normalised(_convolution(_normalised(_convolution(x, 256, 3, 2)), 256, 3, 1))
    x = layers.Add()([branch, _normalised(_convolution(x, 256, 3, 2))])
    x = flatten(layers.MaxPooling2D()(_convolution(x, 512, 1, 1)))
    for _ in range(2):
        x = layers.Dropout(0.5)(layers.Dense(1000, activation="relu")(x))
    return keras.Model(crops, layers.Dense(class_count)(x))


def build_akram_cnn(class_count: int, side: int = RESIDUAL_SIZE_WH[0]) -> keras.Model:
    """Akram et al.'s network, as Table 3 of Bu et al. gives it."""
    x = crops = keras.Input((side, side, 1))
    for filters in (32, 64, 128, 256):
        x = _normalised(layers.MaxPooling2D()(_convolution(x, filters, 3, 1, "valid")))
    x = layers.Dense(512, activation="relu")(flatten(x))
    return keras.Model(crops, layers.Dense(class_count)(x))


def _convolution(
    x: keras.KerasTensor, filters: int, kernel: int, stride: int, padding: str = "same"
) -> keras.KerasTensor:
    penalty = keras.regularizers.L2(_L2 / 2)
    return layers.Conv2D(
        filters, kernel, stride, padding, activation="relu", kernel_regularizer=penalty
    )(x)


def _normalised(x: keras.KerasTensor) -> keras.KerasTensor:
    return layers.BatchNormalization(momentum=0.9)(x)
