"""`cnn`: the shipped module classifier."""

from typing import Literal

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.section import Section
from pvscout.models.manifest import ModelPart, find_part
from pvscout.vision.networks.classifier import TfliteBackend, softmax
from pvscout.vision.networks.preparation import CROP_SIZE_WH, prepare_crops
from pvscout_train.datasets import crop_augmentation as augment
from pvscout_train.datasets.crops import CropSet, load_crops
from pvscout_train.methods.distillation import DistilledBatches, distillation_loss, teach
from pvscout_train.methods.finishing import write_scored_classifier
from pvscout_train.methods.parameters import read_parameters
from pvscout_train.networks import efficientnet_lite
from pvscout_train.networks.cnn import build_cnn
from pvscout_train.networks.export import export_int8, load_weights, save_weights
from pvscout_train.networks.loop import Loss, MakeBatch, Schedule, fit, prepare_tensorflow
from pvscout_train.options import TrainOptions

import keras  # isort: skip  (after pvscout_train.networks, which configures TensorFlow)

MODEL_FILE = "classifier.tflite"
WEIGHTS_FILE = "classifier.weights.npz"
_BATCH = 64
_EPOCHS = 110
_FINE_TUNING_EPOCHS = 20
_STRENGTHS = (0.0, 0.0, 0.0, 0.4, 0.4, 0.4, 1.0)


class Parameters(Section):
    teacher: Literal["efficientnet-lite0"] | None = None
    """A larger network that is trained first, and whose answers this one learns too."""


class CropBatches:
    """Draws augmented batches, rare classes a little more often than their share."""

    def __init__(self, crops: CropSet, size: int = _BATCH) -> None:
        self._crops, self._size = crops, size
        self._cumulative = np.cumsum(crops.chances(augment.CLASS_EVENING))
        names = np.array(crops.classes)[crops.labels]
        self._is_healthy = names == crops.healthy_class
        self._healthy = np.flatnonzero(self._is_healthy)
        self._portable = np.isin(names, augment.PORTABLE_CLASSES) & (len(self._healthy) > 0)

    def __call__(self, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = np.searchsorted(self._cumulative[:-1], rng.random(self._size))
        images = np.stack([self._augmented(index, rng) for index in chosen])
        targets = np.eye(len(self._crops.classes), dtype=np.float32)[self._crops.labels[chosen]]
        return prepare_crops(images), targets

    def _augmented(self, index: int, rng: np.random.Generator) -> Array:
        crop = self._crops.images[index]
        is_healthy = self._is_healthy[index]
        if (is_healthy or self._portable[index]) and rng.random() < (0.4 if is_healthy else 0.28):
            host = (
                crop
                if is_healthy
                else self._crops.images[self._healthy[rng.integers(len(self._healthy))]]
            )
            return augment.transplant(None if is_healthy else crop, host, rng)
        strength = _STRENGTHS[rng.integers(len(_STRENGTHS))]
        return augment.disturb(augment.mirror(crop, rng), rng, strength)


def crop_size_wh(options: TrainOptions) -> tuple[int, int]:
    return CROP_SIZE_WH


def train(options: TrainOptions) -> None:
    read_parameters(Parameters, options.parameters)
    train_on(load_crops(options.data, CROP_SIZE_WH, options.seed), options)


def train_on(crops: CropSet, options: TrainOptions) -> None:
    training = crops.split("train").sample(options.max_samples, options.seed)
    validation = crops.split("val")
    prepare_tensorflow(options.seed)
    model = build_cnn(len(crops.classes))
    credits = list(crops.credits)
    if options.init is not None:
        folder, start = find_part(options.init, "classifier")
        load_weights(model, folder / WEIGHTS_FILE, classes=(start.classes, crops.classes))
        credits += [credit for credit in start.training_data if credit not in credits]
    epochs = options.epochs or (_FINE_TUNING_EPOCHS if options.init else _EPOCHS)
    schedule = Schedule(
        steps=options.steps or epochs * -(-len(training) // _BATCH),
        learning_rate=1e-3 if options.init else 3e-3,
        weight_decay=0.08,
        seed=options.seed,
        checkpoint=options.out / "checkpoints" / "cnn.npz",
        resume=options.resume,
    )
    validation_inputs = prepare_crops(validation.images)

    def validate() -> str:
        predicted = model.predict(validation_inputs, 256, verbose=0).argmax(axis=1)
        return f"val accuracy {np.mean(predicted == validation.labels):.3f}"

    loss: Loss = keras.losses.CategoricalCrossentropy(from_logits=True, label_smoothing=0.05)
    batches: MakeBatch = CropBatches(training)
    if read_parameters(Parameters, options.parameters).teacher:
        lessons = teach(training, validation, schedule)
        batches = DistilledBatches(CropBatches(training, _BATCH // 2), lessons, _BATCH // 2)
        loss = distillation_loss(loss, _BATCH // 2)
        credits.append(efficientnet_lite.CREDIT)
    fit(model, batches, loss, schedule, validate)

    rng = np.random.default_rng(options.seed)
    calibration = np.concatenate([batches(rng)[0] for _ in range(8)])
    export_int8(model, calibration, options.out / MODEL_FILE)
    save_weights(model, options.out / WEIGHTS_FILE)
    width, height = CROP_SIZE_WH
    part = ModelPart(
        method="cnn",
        file=MODEL_FILE,
        classes=crops.classes,
        healthy_class=crops.healthy_class,
        input={
            "preparation": "minus-median",
            "width": width,
            "height": height,
            "mirrored_views": True,
        },
        training={"seed": options.seed, "steps": schedule.steps, "crops": len(training)},
        training_data=credits,
    )
    logits = TfliteBackend(options.out, part, 1, None).logits(validation.images)
    part.output["temperature"] = _calibrated_temperature(logits, validation.labels)
    write_scored_classifier(options.out, part, [WEIGHTS_FILE], crops)


def _calibrated_temperature(logits: Array, labels: Array) -> float:
    """The softmax temperature with the least log loss (Guo et al. 2017)."""
    candidates = np.geomspace(0.4, 4, 60)
    losses = [
        -np.log(softmax(logits / t)[np.arange(len(labels)), labels] + 1e-9).mean()
        for t in candidates
    ]
    return round(float(candidates[np.argmin(losses)]), 3)
