import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvscout.capture.isotherms import is_painted_grey
from pvscout.capture.palette_colours import known_palettes, least_distances
from pvscout.capture.palettes import foreign_colours, to_intensity

SEEDS, SIDES = st.integers(0, 2**32 - 1), st.integers(1, 24)
RAINBOWS = st.sampled_from([each for each in known_palettes() if not each.brightens])


@given(SEEDS, st.integers(1, 40))
def test_least_distances_are_those_to_the_nearest_colour(seed, step):
    samples = np.random.default_rng(seed).integers(0, 256, (20, 3), np.uint8)
    colours = np.array([each.ycc[::step] for each in known_palettes()])
    wanted = ((colours[:, :, None] - samples) ** 2).sum(axis=3).min(axis=1)
    assert np.array_equal(least_distances(samples, known_palettes(), range(0, 256, step)), wanted)


@given(SEEDS, RAINBOWS, SIDES, SIDES)
def test_a_lossless_rainbow_of_any_size_is_undone(seed, colours, height, width):
    levels = np.random.default_rng(seed).integers(0, 256, (height, width))
    ycc = cv2.cvtColor(colours.bgr[levels], cv2.COLOR_BGR2YCrCb)
    assert not foreign_colours(ycc, colours).any()
    assert np.median(np.abs(to_intensity(ycc, colours) - levels)) <= 8


@given(SIDES, SIDES)
def test_a_grey_picture_of_any_size_counts_as_grey(height, width):
    assert is_painted_grey(np.full((height, width, 3), 128, np.uint8))
