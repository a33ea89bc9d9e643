"""The networks, schedules and augmentations are those that the papers describe."""

import keras
import numpy as np
import pytest

from pvscout_train.datasets.paper_augmentation import VARIANT_COUNT, variant, vary
from pvscout_train.methods.residual_cnn import stepped_sgd
from pvscout_train.networks.published import build_light_cnn, build_residual_cnn


def layers_of(model, kind):
    return [layer for layer in model.layers if isinstance(layer, kind)]


def test_the_light_cnn_has_the_papers_shapes():
    pools = layers_of(build_light_cnn(2), keras.layers.MaxPooling2D)
    assert [pool.output.shape[1:] for pool in pools] == [(21, 21, 32), (3, 3, 32)]


def test_the_residual_cnn_has_the_papers_layers():
    model = build_residual_cnn(3)
    found = [
        (c.filters, c.kernel_size[0], c.strides[0]) for c in layers_of(model, keras.layers.Conv2D)
    ]
    table = [(64, 11, 1), (128, 7, 2), (256, 3, 2), (256, 3, 1), (256, 3, 2), (512, 1, 1)]
    assert sorted(found) == sorted(table)
    assert [dense.units for dense in layers_of(model, keras.layers.Dense)] == [1000, 1000, 3]


@pytest.mark.parametrize(("step", "rate"), [(0, 1e-3), (549, 1e-3), (550, 1e-4), (2749, 1e-7)])
def test_the_rate_falls_tenfold_every_ten_epochs(step, rate):
    optimizer = stepped_sgd(epoch_steps=55)
    optimizer.iterations.assign(step)
    assert float(optimizer.learning_rate) == pytest.approx(rate, rel=1e-4)


def test_offline_augmentation_makes_seven_different_pictures():
    crop = np.random.default_rng(0).integers(90, 120, (100, 100), np.uint8)
    pictures = [variant(crop, index) for index in range(VARIANT_COUNT)]
    assert len({picture.tobytes() for picture in pictures}) == 7
    assert np.array_equal(pictures[0], crop)
    assert pictures[6].std() > 1.5 * crop.std()


def test_the_five_augmentations_stay_in_their_ranges():
    rng, even = np.random.default_rng(0), np.full((32, 32), 100, np.uint8)
    levels = [np.unique(vary(even, rng)).item() for _ in range(200)]
    assert 70 <= min(levels) < 85 < 115 < max(levels) <= 130
    top = np.where(np.indices((32, 32))[0] < 8, 200, 0).astype(np.uint8)
    pictures = [vary(top, rng) for _ in range(200)]
    assert 70 < sum(p[:16].sum() < p[16:].sum() for p in pictures) < 130
    assert 0 < sum(np.array_equal(p, top) for p in pictures) < 20
