"""Trains and exports one of the papers' CNNs, given its recipe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvscout.common.arrays import Array
from pvscout.models.manifest import ModelPart, find_part
from pvscout.vision.networks.network_inputs import PREPARATIONS
from pvscout_train.datasets.crops import CropSet
from pvscout_train.methods.cnn import MODEL_FILE, WEIGHTS_FILE
from pvscout_train.methods.finishing import write_scored_classifier
from pvscout_train.networks.early_stopping import EarlyStopping
from pvscout_train.networks.export import export_int8, load_weights, save_weights
from pvscout_train.networks.loop import Schedule, fit, prepare_tensorflow
from pvscout_train.options import TrainOptions

import keras  # isort: skip  (after pvscout_train.networks, which configures TensorFlow)
import tensorflow as tf  # isort: skip

RELATIVE_LEVELS = "minus-median-companded"
"""Not in the papers. On crops from many plants, brightness tells the plant and hides the fault."""

_CALIBRATION_CROPS = 64


@dataclass(frozen=True)
class Recipe:
    method: str
    network: str
    build: Callable[[int], keras.Model]
    """From the number of classes."""
    optimizer: Callable[[int], keras.optimizers.Optimizer]
    """From the steps in an epoch."""
    preparation: str
    augment: Callable[[Array, np.random.Generator], Array]
    balanced: bool
    """Whether every class is drawn equally often."""
    batch: int
    epochs: int
    copies: int = 1
    """How many times an epoch holds each crop."""
    patience: int | None = None
    """Stop after this many epochs without a lower validation loss. None runs them all."""


def train_recipe(recipe: Recipe, crops: CropSet, options: TrainOptions) -> None:
    training = crops.split("train").sample(options.max_samples, options.seed)
    prepare = PREPARATIONS[recipe.preparation]
    prepare_tensorflow(options.seed)
    model = recipe.build(len(crops.classes))
    credits = list(crops.credits)
    if options.init is not None:
        folder, start = find_part(options.init, "classifier")
        load_weights(model, folder / WEIGHTS_FILE, classes=(start.classes, crops.classes))
        credits += [credit for credit in start.training_data if credit not in credits]
    epoch_steps = -(-len(training) * recipe.copies // recipe.batch)
    steps = options.steps or (options.epochs or recipe.epochs) * epoch_steps
    checkpoint = options.out / "checkpoints" / f"{recipe.network}.npz"
    # The recipe's optimiser brings its own rate and decay.
    schedule = Schedule(steps, 0.0, 0.0, options.seed, checkpoint, options.resume)
    chances = training.chances(recipe.balanced)

    def make_batch(rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = rng.choice(len(training), recipe.batch, p=chances)
        images = np.stack([recipe.augment(training.images[index], rng) for index in chosen])
        return prepare(images), training.labels[chosen]

    # Only for the progress line, so it may cost no more than a few per cent of the training.
    watched = crops.split("val").sample(max(64, steps * recipe.batch // 200), options.seed)

    def validate() -> str:
        predicted = model.predict(prepare(watched.images), 64, verbose=0).argmax(axis=1)
        return f"val accuracy {np.mean(predicted == watched.labels):.3f} on {len(watched)} crops"

    entropy = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    stop = None
    if recipe.patience:
        validation = crops.split("val")
        inputs, forward = prepare(validation.images), tf.function(model, reduce_retracing=True)
        # Weighted as the training draws them, or a rare class would look ever worse.
        weights = validation.chances(recipe.balanced) * len(validation)

        def validation_loss() -> float:
            parts = np.array_split(inputs, -(-len(inputs) // recipe.batch))
            logits = np.concatenate([forward(part) for part in parts])
            return float(entropy(validation.labels, logits, weights))

        stop = EarlyStopping(model, validation_loss, epoch_steps, recipe.patience)
    fit(
        model,
        make_batch,
        lambda labels, logits: entropy(labels, logits) + sum(model.losses),
        schedule,
        validate,
        recipe.optimizer(epoch_steps),
        stop,
    )
    steps = (stop and stop.stopped_step) or steps
    calibration = prepare(training.sample(_CALIBRATION_CROPS, options.seed).images)
    export_int8(model, calibration, options.out / MODEL_FILE)
    save_weights(model, options.out / WEIGHTS_FILE)
    height, width = crops.images.shape[1:]
    part = ModelPart(
        method=recipe.method,
        file=MODEL_FILE,
        classes=crops.classes,
        healthy_class=crops.healthy_class,
        input={"preparation": recipe.preparation, "width": width, "height": height},
        training={
            "seed": options.seed,
            "network": recipe.network,
            "steps": steps,
            "batch": recipe.batch,
            "crops": len(training),
            "epochs": round(steps / epoch_steps, 2),
            "paper_epochs": recipe.epochs,
            **({"best_epoch": stop.best_epoch} if stop else {}),
        },
        training_data=credits,
    )
    write_scored_classifier(options.out, part, [WEIGHTS_FILE], crops)
