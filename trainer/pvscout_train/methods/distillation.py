"""Distillation (Hinton et al. 2015): a fine-tuned EfficientNet-Lite0 teaches the small classifier.

The teacher has learned its training crops by heart, so it is asked about views that it has not
seen: disturbed crops and blends of two (Beyer et al. 2022).
"""

from dataclasses import dataclass, replace

import keras
import numpy as np
import tensorflow as tf
from rich.console import Console
from rich.progress import track

from pvscout.common.arrays import Array
from pvscout.vision.networks.preparation import CROP_SIZE_WH, prepare_crops
from pvscout_train.datasets.crop_augmentation import CLASS_EVENING, disturb, mirror
from pvscout_train.datasets.crops import CropSet
from pvscout_train.networks.efficientnet_lite import build_efficientnet_lite0
from pvscout_train.networks.imagenet_weights import find_weights, read_weights
from pvscout_train.networks.loop import Loss, MakeBatch, Schedule, fit

_TEACHER_SIZE_WH = (64, 96)
_FIXED_BLOCKS = 3  # they cost the most to train, and edges look the same in heat as in light
_BATCH = 64
_STUDENT_STEPS_PER_TEACHER_STEP = 11
_VIEWS_PER_STUDENT_STEP = 5
_TEMPERATURE = 2.0


@dataclass(frozen=True)
class Lessons:
    views: Array
    """(n, h, w) grey levels."""
    logits: Array
    """The teacher's."""


def teach(training: CropSet, validation: CropSet, student: Schedule) -> Lessons:
    """Train the teacher, for a time in step with the student's, and note its answers."""
    saved = student.checkpoint.with_name("lessons.npz")
    if student.resume and saved.exists():
        with np.load(saved) as lessons:
            return Lessons(lessons["views"], lessons["logits"])
    teacher = _trained_teacher(training, validation, student)
    answer = tf.function(lambda inputs: teacher(inputs, training=False))
    rng = np.random.default_rng([student.seed, 2**31])
    count = student.steps * _VIEWS_PER_STUDENT_STEP // _BATCH + 1
    views = [_new_views(rng, training) for _ in range(count)]
    asked = track(views, "asking the teacher", console=Console(stderr=True))
    logits = [answer(prepare_crops(batch)).numpy() for batch in asked]
    taught = Lessons(np.concatenate(views), np.concatenate(logits))
    draft = saved.with_suffix(".tmp.npz")
    np.savez(draft, views=taught.views, logits=taught.logits)
    draft.replace(saved)
    return taught


class DistilledBatches:
    """Labelled crops with their classes, then `count` views with the teacher's logits."""

    def __init__(self, labelled: MakeBatch, lessons: Lessons, count: int) -> None:
        self._labelled, self._lessons, self._count = labelled, lessons, count

    def __call__(self, rng: np.random.Generator) -> tuple[Array, Array]:
        inputs, targets = self._labelled(rng)
        chosen = rng.integers(len(self._lessons.views), size=self._count)
        views = np.stack([mirror(view, rng) for view in self._lessons.views[chosen]])
        return (
            np.concatenate([inputs, prepare_crops(views)]),
            np.concatenate([targets, self._lessons.logits[chosen]]),
        )


def distillation_loss(labelled_loss: Loss, count: int) -> Loss:
    """For batches whose last `count` targets are the teacher's logits."""

    def loss(targets: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
        wanted = tf.nn.softmax(targets[-count:] / _TEMPERATURE)
        taught = tf.nn.softmax_cross_entropy_with_logits(wanted, logits[-count:] / _TEMPERATURE)
        labelled = labelled_loss(targets[:-count], logits[:-count])
        return (labelled + _TEMPERATURE**2 * tf.reduce_mean(taught)) / 2

    return loss


def _trained_teacher(training: CropSet, validation: CropSet, student: Schedule) -> keras.Model:
    model = _build_teacher(len(training.classes))
    schedule = replace(
        student,
        steps=student.steps // _STUDENT_STEPS_PER_TEACHER_STEP + 1,
        learning_rate=1.5e-3,
        weight_decay=0.05,
        checkpoint=student.checkpoint.with_name("teacher.npz"),
    )
    one_hot = np.eye(len(training.classes), dtype=np.float32)

    def make_batch(rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = _draw(rng, training)
        views = np.stack([_view(rng, crop) for crop in training.images[chosen]])
        return prepare_crops(views), one_hot[training.labels[chosen]]

    loss = keras.losses.CategoricalCrossentropy(from_logits=True, label_smoothing=0.02)
    fit(model, make_batch, loss, schedule, lambda: "teacher")
    predicted = model.predict(prepare_crops(validation.images), _BATCH, verbose=0).argmax(axis=1)
    accuracy = np.mean(predicted == validation.labels)
    Console(stderr=True, highlight=False).print(f"the teacher's val accuracy is {accuracy:.3f}")
    return model


def _build_teacher(class_count: int) -> keras.Model:
    """It takes the student's input, so it cannot teach what the student has no way to see."""
    crops = keras.Input((*CROP_SIZE_WH[::-1], 2))
    grey = keras.layers.Resizing(*_TEACHER_SIZE_WH[::-1])(crops[..., :1] * 1.5)
    weights = read_weights(find_weights())
    features = build_efficientnet_lite0(weights, _TEACHER_SIZE_WH, _FIXED_BLOCKS)(grey)
    return keras.Model(crops, keras.layers.Dense(class_count)(keras.layers.Dropout(0.2)(features)))


def _draw(rng: np.random.Generator, crops: CropSet) -> Array:
    return rng.choice(len(crops), _BATCH, p=crops.chances(CLASS_EVENING))


def _view(rng: np.random.Generator, crop: Array) -> Array:
    return disturb(mirror(crop, rng), rng, rng.choice((0.0, 0.0, 0.3)))


def _new_views(rng: np.random.Generator, crops: CropSet) -> Array:
    first, second = (
        np.stack([_view(rng, crop) for crop in crops.images[_draw(rng, crops)]]) for _ in range(2)
    )
    share = rng.uniform(0, 0.5, _BATCH) * (rng.random(_BATCH) < 0.6)
    blended: Array = np.rint(first + (second - first) * share[:, None, None]).astype(np.int16)
    return blended
