"""The verdict network: a module beside its peers, to a coarse map of where it is faulty."""

import keras
import tensorflow as tf

from pvscout.vision.faults.peers import GLANCE_NAMES, GLANCE_SIZE_WH, INPUT_NAMES, VIEW_SIZE_WH
from pvscout.vision.networks.verdict_network import OUTPUT_NAMES
from pvscout_train.networks.blocks import convolution
from pvscout_train.planting.canvas import Mark


def build_verdict_network() -> keras.Model:
    """Return a model from (48, 32, 6) inputs to (12, 8) logits of `OUTPUT_NAMES`."""
    width, height = VIEW_SIZE_WH
    views = keras.Input((height, width, len(INPUT_NAMES)))
    near = convolution(convolution(views, 16, stride=2), 32, stride=2)
    near = convolution(near, 32)
    # Whether a bright patch is glint or weeds shows only in the module as a whole.
    wide = convolution(convolution(near, 48, stride=2), 48)
    whole = convolution(convolution(wide, 64, stride=2), 64)
    wide = keras.layers.Add()([wide, _doubled(whole, 48)])
    x = convolution(keras.layers.Add()([near, _doubled(keras.layers.ReLU()(wide), 32)]), 32)
    return keras.Model(views, keras.layers.Conv2D(len(OUTPUT_NAMES), 1)(x))


def build_screening_network() -> keras.Model:
    """Return a model from (20, 12, 4) glances to one logit."""
    glances = keras.Input((*GLANCE_SIZE_WH[::-1], len(GLANCE_NAMES)))
    x = convolution(convolution(convolution(glances, 16, stride=2), 24, stride=2), 24)
    x = keras.layers.MaxPooling2D(x.shape[1:3])(x)
    return keras.Model(glances, keras.layers.Conv2D(1, 1)(convolution(x, 24, kernel=1)))


def screening_loss(targets: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
    """`targets` is (n,): the verdict network's probability that there is anything."""
    return tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(targets, logits[:, 0, 0, 0]))


def _doubled(x: keras.KerasTensor, filters: int) -> keras.KerasTensor:
    x = convolution(x, 4 * filters, kernel=1, relu=False)
    return keras.layers.Lambda(lambda t: tf.nn.depth_to_space(t, 2))(x)


def verdict_loss(targets: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
    """`targets` is (n, 10, 6, 3): the marks, the glint and the weeds of `Examples`."""
    marks, glint, weeds = tf.unstack(targets, axis=-1)
    inside = logits[:, 1:-1, 1:-1]
    is_known = tf.cast(marks != float(Mark.UNKNOWN), tf.float32)
    is_fault = tf.cast(marks > 0, tf.float32) * is_known
    entropy = tf.nn.sigmoid_cross_entropy_with_logits

    faults = _presence_loss(is_fault, is_known, inside[..., 0])
    overgrown = _presence_loss(
        tf.maximum(weeds, 0), tf.cast(weeds >= 0, tf.float32), inside[..., 5]
    )
    families = tf.cast(tf.clip_by_value(marks - 1, 0, 2), tf.int32)
    named = tf.nn.sparse_softmax_cross_entropy_with_logits(families, inside[..., 1:4])
    named = tf.reduce_sum(named * is_fault, (1, 2)) / (tf.reduce_sum(is_fault, (1, 2)) + 1e-3)
    lit = entropy(tf.maximum(glint, 0), inside[..., 4]) * tf.cast(glint >= 0, tf.float32)
    # Keeps the logits in a range that int8 resolves finely.
    excess = tf.reduce_mean(tf.nn.relu(tf.abs(logits) - 10) ** 2)
    lesser = 0.4 * overgrown + 0.7 * tf.reduce_mean(named) + tf.reduce_mean(lit)
    return faults + lesser + 0.01 * excess


def _presence_loss(is_there: tf.Tensor, is_known: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
    """Of (n, 10, 6) maps, place by place and for each module as a whole."""
    entropy = tf.nn.sigmoid_cross_entropy_with_logits
    by_place = tf.reduce_mean(entropy(is_there, logits) * is_known * (1 + 2 * is_there))
    # A module's verdict is its highest place. Where there is something, it must lie on that.
    has_any, all_known = tf.reduce_max(is_there, (1, 2)), tf.reduce_min(is_known, (1, 2))
    elsewhere = 30 * has_any[:, None, None] * (is_known - is_there)
    highest = tf.reduce_max(logits - elsewhere, (1, 2))
    return 2 * by_place + tf.reduce_mean(entropy(has_any, highest) * tf.maximum(has_any, all_known))
