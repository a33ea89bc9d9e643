"""Layers that the networks share. All of them run as int8 on XNNPACK."""

import math

import keras


def convolution(
    x: keras.KerasTensor, filters: int, *, kernel: int = 3, stride: int = 1, relu: bool = True
) -> keras.KerasTensor:
    x = keras.layers.Conv2D(filters, kernel, stride, "same", use_bias=False)(x)
    x = keras.layers.BatchNormalization(momentum=0.95)(x)
    return keras.layers.ReLU()(x) if relu else x


def residual(x: keras.KerasTensor, filters: int) -> keras.KerasTensor:
    branch = convolution(convolution(x, filters), filters, relu=False)
    return keras.layers.ReLU()(keras.layers.Add()([x, branch]))


def flatten(x: keras.KerasTensor) -> keras.KerasTensor:
    """Keras's own layer computes its shape at run time, which XNNPACK cannot take."""
    size = math.prod(x.shape[1:])
    return keras.layers.Lambda(lambda t: keras.ops.reshape(t, (-1, size)))(x)
