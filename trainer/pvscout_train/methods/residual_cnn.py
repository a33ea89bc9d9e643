"""`residual-cnn`: Bu et al. 2023, or their baseline, Akram's network, at 100x100."""

from typing import Literal

from pydantic import Field

from pvscout.common.section import Section
from pvscout_train.datasets.crops import CropSet, load_crops
from pvscout_train.datasets.paper_augmentation import VARIANT_COUNT, variant
from pvscout_train.methods.parameters import read_parameters
from pvscout_train.methods.published_cnn import RELATIVE_LEVELS, Recipe, train_recipe
from pvscout_train.networks.published import RESIDUAL_SIZE_WH as CROP_SIZE_WH
from pvscout_train.networks.published import build_akram_cnn, build_residual_cnn
from pvscout_train.options import TrainOptions

import keras  # isort: skip  (after pvscout_train.networks, which configures TensorFlow)


class Parameters(Section):
    network: Literal["bu", "akram"] = "bu"
    relative: bool = False
    batch: int = Field(default=64, ge=1)
    patience: int | None = Field(default=None, ge=1)
    side: int = Field(default=CROP_SIZE_WH[0], ge=48, le=256)
    """Of the square input, in pixels. Under 48 the networks' last maps would be empty."""


def crop_size_wh(options: TrainOptions) -> tuple[int, int]:
    side = read_parameters(Parameters, options.parameters).side
    return side, side


def train(options: TrainOptions) -> None:
    train_on(load_crops(options.data, crop_size_wh(options), options.seed), options)


def train_on(crops: CropSet, options: TrainOptions) -> None:
    parameters = read_parameters(Parameters, options.parameters)
    build = build_residual_cnn if parameters.network == "bu" else build_akram_cnn
    recipe = Recipe(
        method="residual-cnn",
        network=parameters.network,
        build=lambda class_count: build(class_count, parameters.side),
        optimizer=stepped_sgd,
        preparation=RELATIVE_LEVELS if parameters.relative else "centred",
        # The paper's fixed sevenfold set, with each picture made when it is drawn.
        augment=lambda crop, rng: variant(crop, int(rng.integers(VARIANT_COUNT))),
        balanced=False,
        batch=parameters.batch,
        epochs=50,
        copies=VARIANT_COUNT,
        patience=parameters.patience,
    )
    train_recipe(recipe, crops, options)


def stepped_sgd(epoch_steps: int) -> keras.optimizers.Optimizer:
    """SGD with momentum, from a rate of 0.001 that falls tenfold every ten epochs."""
    rate = keras.optimizers.schedules.ExponentialDecay(1e-3, 10 * epoch_steps, 0.1, staircase=True)
    return keras.optimizers.SGD(rate, momentum=0.9)
