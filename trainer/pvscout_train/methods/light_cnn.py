"""`light-cnn`: Malek and Imtiaz 2025. Two convolutions and two dense layers at 128x128."""

from pydantic import Field

from pvscout.common.section import Section
from pvscout_train.datasets.crops import CropSet, load_crops
from pvscout_train.datasets.paper_augmentation import vary
from pvscout_train.methods.parameters import read_parameters
from pvscout_train.methods.published_cnn import RELATIVE_LEVELS, Recipe, train_recipe
from pvscout_train.networks.published import LIGHT_SIZE_WH as CROP_SIZE_WH
from pvscout_train.networks.published import build_light_cnn
from pvscout_train.options import TrainOptions

import keras  # isort: skip  (after pvscout_train.networks, which configures TensorFlow)


class Parameters(Section):
    augment: bool = True
    balance: bool = True
    relative: bool = False
    batch: int = Field(default=50, ge=1)
    patience: int | None = Field(default=None, ge=1)


def crop_size_wh(options: TrainOptions) -> tuple[int, int]:
    return CROP_SIZE_WH


def train(options: TrainOptions) -> None:
    train_on(load_crops(options.data, CROP_SIZE_WH, options.seed), options)


def train_on(crops: CropSet, options: TrainOptions) -> None:
    parameters = read_parameters(Parameters, options.parameters)
    recipe = Recipe(
        method="light-cnn",
        network="light",
        build=build_light_cnn,
        optimizer=lambda _: keras.optimizers.Adam(),
        preparation=RELATIVE_LEVELS if parameters.relative else "unit-range",
        augment=vary if parameters.augment else lambda crop, _: crop,
        balanced=parameters.balance,
        batch=parameters.batch,
        epochs=100,
        patience=parameters.patience,
    )
    train_recipe(recipe, crops, options)
