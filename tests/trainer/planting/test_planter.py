import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscout.vision.networks.preparation import CROP_SIZE_WH
from pvscout.vision.outlines.coverage import drawn
from pvscout_train.datasets.crops import load_crops
from pvscout_train.planting import weeds
from pvscout_train.planting.canvas import Mark
from pvscout_train.planting.patterns import Patterns
from pvscout_train.planting.planter import Host, plant
from tests.trainer.toy_modules import write_toy_set
from tests.vision.outlines.test_outlines import SIZE, table

MODULES = table(15, rows=3, columns=8)
PIXELS = np.random.default_rng(0).normal(40, 0.1, (SIZE, SIZE)).astype(np.float32)
HOST = Host(PIXELS, MODULES, np.ones((len(MODULES), 4), bool), np.full(len(MODULES), 0.1))


@pytest.fixture(scope="module")
def patterns(tmp_path_factory):
    return Patterns(load_crops(write_toy_set(tmp_path_factory.mktemp("crops")), CROP_SIZE_WH))


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1))
def test_a_planting_depends_on_its_seed_alone_and_faults_lie_on_modules(patterns, seed):
    (pixels, canvas), (again, _) = (
        plant(np.random.default_rng(seed), HOST, patterns) for _ in "ab"
    )
    assert np.array_equal(pixels, again)
    assert np.isfinite(pixels).all()
    is_fault = np.isin(canvas.marks, (Mark.CELLS, Mark.SUBSTRING))  # weeds stand on the ground too
    assert drawn(MODULES, PIXELS.shape, 1)[is_fault].all()


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1))
def test_weeds_hide_the_side_that_they_stand_at_and_no_far_module(seed):
    cover = weeds.cover(np.random.default_rng(seed), MODULES[:1, :2], 15, PIXELS.shape)
    assert 0 <= cover.min() < cover.max() <= 1
    assert cover[drawn(MODULES[-1:], PIXELS.shape, 1) > 0].max() == 0
