import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays

from pvscout.vision.classical import multidomain
from pvscout.vision.classical.contours import contour_features, substring_mask
from pvscout.vision.classical.hybrid import colour_skewness, enhance, hybrid_features
from pvscout.vision.classical.texture import (
    binary_patterns,
    cooccurrence_properties,
    oriented_gradients,
)

ROWS, COLUMNS = np.indices((40, 24))
STRIPES = (COLUMNS % 2 * 255).astype(np.uint8)[None]
NOISE = np.random.default_rng(0).integers(0, 256, (3, 40, 24), np.uint8)


def test_cooccurrence_of_upright_stripes():
    found = cooccurrence_properties(STRIPES)
    # At odd distances black meets white, 7 levels away, except straight up.
    assert found["contrast"][0] == pytest.approx(
        np.array([[49, 49, 0, 49], [0] * 4, [49, 49, 0, 49]])
    )
    assert found["correlation"][0, 0] == pytest.approx([-1, -1, 1, -1])
    assert found["homogeneity"][0, 0] == pytest.approx([1 / 8, 1 / 8, 1, 1 / 8])
    assert found["energy"][0, 1] == pytest.approx([0.5] * 4)


def test_a_ramp_has_one_orientation():
    blocks = oriented_gradients((ROWS * 5)[None]).reshape(19, 11, 4, 9)
    assert blocks[5, 5, :, 4] == pytest.approx([0.5] * 4)
    assert not np.delete(blocks, 4, axis=-1).any()


@pytest.mark.parametrize(
    ("picture", "code"),
    [
        ([[0, 0, 0], [0, 9, 0], [0, 0, 0]], 0),
        ([[9, 9, 9], [9, 0, 9], [9, 9, 9]], 8),
        ([[9, 9, 9], [4, 5, 4], [0, 0, 0]], 3),
        ([[0, 9, 0], [0, 5, 0], [0, 9, 0]], 9),
    ],
    ids=["peak", "pit", "edge", "not uniform"],
)
def test_binary_patterns(picture, code):
    assert binary_patterns(np.array([picture]))[0] == pytest.approx(np.eye(10)[code])


def test_colour_skewness_of_two_colours():
    grey = np.where(ROWS < 4, 250, 20).astype(np.uint8)[None]
    # Bernoulli: (1 - 2p) / sqrt(p (1 - p)) with p = 0.1. Every channel is higher at 250.
    assert colour_skewness(grey)[0] == pytest.approx([0.8 / 0.3] * 3)


def test_enhancing_spreads_the_levels_and_stops_pixel_noise():
    assert np.ptp(enhance((100 + ROWS // 4).astype(np.uint8))) > 240
    assert enhance(STRIPES[0]).std() < 0.2 * STRIPES.std()


@pytest.mark.parametrize(("name", "count"), [("I", 40 + 19 * 11 * 36), ("II", 28), ("III", 41)])
def test_hybrid_sets_have_the_papers_sizes_and_ignore_the_batch(name, count):
    features = hybrid_features(NOISE, name)
    assert features.shape == (3, count)
    assert hybrid_features(NOISE[1:2], name)[0] == pytest.approx(features[1], abs=1e-6)


def test_fourier_finds_a_wave():
    wave = 3 + np.cos(2 * np.pi * 2 * COLUMNS / 24)
    expected = np.zeros((7, 4))
    expected[0, 0], expected[0, 2] = 3, 0.5
    assert multidomain.fourier_features(wave[None])[0] == pytest.approx(expected.ravel(), abs=1e-9)


def test_dct_finds_a_half_wave():
    expected = np.zeros((8, 8))
    expected[1, 0] = np.sqrt(40 * 24 / 2)
    wave = np.cos(np.pi * (ROWS + 0.5) / 40)
    assert multidomain.dct_features(wave[None])[0] == pytest.approx(expected.ravel(), abs=1e-9)


def test_haar_wavelet_of_stripes():
    assert multidomain.wavelet_features(STRIPES / 255)[0] == pytest.approx(
        [0.5] + [0] * 8 + [0.5] * 15
    )


def test_convolution_of_stripes():
    # The ramp (0, 1, 2, 3) / 6 on (-1, 1, -1, 1) / 2 gives 1/6; turned over, it only leaks.
    assert multidomain.convolutional_features(STRIPES / 255)[0, :3] == pytest.approx(
        [1 / 6, 0, 1 / 6]
    )
    assert multidomain.convolutional_features(1 - STRIPES / 255)[0, 0] == pytest.approx(-0.1 / 6)


@pytest.mark.parametrize(("phase", "strongest"), [(COLUMNS / 3, 0), (ROWS / 3, 2), (ROWS / 5, 6)])
def test_gabor_tells_direction_and_wavelength(phase, strongest):
    wave = np.cos(2 * np.pi * phase).astype(np.float32)
    assert multidomain.gabor_features(wave[None])[0, :8].argmax() == strongest


def test_contour_features_of_the_largest_blob():
    mask = np.zeros((40, 24), bool)
    assert contour_features(mask).tolist() == [0, 0, 0, 0]
    mask[1:3, 1:3] = mask[10:22, 5:9] = True
    assert contour_features(mask) == pytest.approx([48, 32, 3, 1])


def test_a_disc_is_round_and_a_slanting_crack_is_slender():
    disc = cv2.circle(np.zeros((99, 99), np.uint8), (49, 49), 40, 1, -1)
    expected = [np.pi * 40**2, 2 * np.pi * 40, 1, np.pi / 4]
    assert contour_features(disc) == pytest.approx(expected, rel=0.07)
    assert contour_features(np.eye(20))[2] > 20


@settings(max_examples=20)
@given(arrays(np.uint8, (1, 16, 16)))
def test_features_are_finite_for_any_crop(crops):
    assert np.isfinite(hybrid_features(crops)).all()
    assert np.isfinite(multidomain.multidomain_features(crops)).all()


def test_a_warm_third_is_a_substring_and_a_hot_cell_or_a_cold_frame_is_none():
    module = np.pad(np.full((38, 22), 120, np.uint8), 1, constant_values=60)
    with_cell, with_substring = module.copy(), module.copy()
    with_cell[8:12, 8:12] += 80
    with_substring[1:-1, 1:8] += 25
    assert not substring_mask(module).any()
    assert not substring_mask(with_cell).any()
    assert contour_features(substring_mask(with_substring))[0] == pytest.approx(38 * 7, rel=0.25)
