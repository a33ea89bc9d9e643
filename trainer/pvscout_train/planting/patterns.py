"""Heat patterns on an upright 24x40 module: real ones from labelled crops, and drawn ones."""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.fault_classes import family_of
from pvscout.vision.networks.preparation import CROP_SIZE_WH
from pvscout_train.datasets.crop_augmentation import heat_pattern, mirror
from pvscout_train.datasets.crops import CropSet
from pvscout_train.scenes.noise import log_uniform

_WIDTH, _HEIGHT = CROP_SIZE_WH
_Y, _X = np.indices((_HEIGHT, _WIDTH), np.float32) + 0.5
_LEAST_PEAK_LEVELS = {"cells": 24, "substring": 14}
"""A fainter crop's pattern would be mostly its own noise."""


class Patterns:
    """Each pattern that it gives has a height of about one."""

    def __init__(self, crops: CropSet) -> None:
        self._real: dict[str, list[Array]] = {family: [] for family in _LEAST_PEAK_LEVELS}
        for image, label in zip(crops.images, crops.labels, strict=True):
            family, pattern = family_of(crops.classes[label]) or "", heat_pattern(image)
            if pattern[2:-2, 2:-2].max() < _LEAST_PEAK_LEVELS.get(family, np.inf):
                continue
            # Where two substrings are warm, the median is too, and little stands above it.
            if family != "substring" or (pattern > pattern.max() / 2).mean() > 0.15:
                self._real[family].append(pattern)

    def cells(self, rng: np.random.Generator) -> Array:
        return _by_peak(self._pick(rng, "cells", 0.55) or [drawn_cells(rng)])

    def substring(self, rng: np.random.Generator) -> Array:
        (pattern,) = self._pick(rng, "substring", 0.5) or [_drawn_substring(rng)]
        return pattern / np.float32(np.percentile(pattern, 88))

    def _pick(self, rng: np.random.Generator, family: str, chance: float) -> list[Array]:
        real = self._real[family]
        if not real or rng.random() > chance:
            return []
        return [np.ascontiguousarray(mirror(real[rng.integers(len(real))], rng))]


def _by_peak(patterns: list[Array]) -> Array:
    """Scaled so that its warmest half cell is at one."""
    (pattern,) = patterns
    return pattern / np.float32(cv2.GaussianBlur(pattern, (0, 0), 1.3).max())


def drawn_cells(rng: np.random.Generator, count: int | None = None) -> Array:
    """Whole cells, parts of cells, a hot junction box or a patchwork."""
    rows = int(rng.choice((10, 12, 12, 20, 24)))
    count = count or int(rng.choice((1, 1, 1, 1, 2, 3, 6, 14, 30)))
    levels = np.zeros((rows, 6), np.float32)
    in_one_substring = count > 3 and rng.random() < 0.35
    for number in range(count):
        row = rng.choice((0, rows - 1)) if rng.random() < 0.25 else rng.integers(rows)
        column = rng.integers(2 if in_one_substring else 6)
        levels[row, column] = rng.uniform(0.3, 1) if number else 1
    pattern = cv2.resize(levels, (2 * _WIDTH, 2 * _HEIGHT), interpolation=cv2.INTER_NEAREST)
    pattern = cv2.resize(mirror(pattern, rng).copy(), CROP_SIZE_WH, interpolation=cv2.INTER_AREA)
    if count == 1 and rng.random() < 0.45:
        at_box = rng.random() < 0.2
        x, y = (12, rng.uniform(1.5, 4)) if at_box else rng.uniform(1.5, (22.5, 38.5))
        pattern = np.ascontiguousarray(mirror(spot(x, y, rng.uniform(1.1, 2.8)), rng))
    return _by_peak([pattern])


def spot(x: float, y: float, radius_px: float) -> Array:
    bell: Array = np.exp(-np.minimum(((_X - x) ** 2 + (_Y - y) ** 2) / radius_px**2, 30))
    return bell.astype(np.float32)


def _drawn_substring(rng: np.random.Generator) -> Array:
    thirds = np.zeros(3, np.float32)
    thirds[rng.choice(3, 2 if rng.random() < 0.2 else 1, replace=False)] = 1
    pattern = thirds[(_X * 3 / _WIDTH).astype(int)]
    if rng.random() < 0.1:  # one half of a half-cut module
        pattern = pattern * (_Y < _HEIGHT / 2)
    if rng.random() < 0.3:  # the conducting diode warms its box
        pattern = pattern + spot(12, 2.5, 2) * rng.uniform(0, 1.5)
    mottle = cv2.resize(rng.standard_normal((10, 6), np.float32), CROP_SIZE_WH)
    pattern = pattern * (1 + mottle * rng.uniform(0, 0.15))
    return cv2.GaussianBlur(mirror(pattern, rng).astype(np.float32), (0, 0), rng.uniform(0.4, 1.3))


def drawn_car(rng: np.random.Generator) -> Array:
    x = (_X - rng.normal(12, 1.5)) / rng.uniform(8, 12)
    y = (_Y - rng.normal(20, 2.5)) / rng.uniform(16, 22)
    body, cabin, roof = (
        np.clip((1 - (x / across) ** 4 - ((y + 0.1) / along) ** 4) * 4, 0, 1)
        for across, along in ((1, 1), (0.85, 0.62), (0.65, 0.33))
    )
    shadow = np.clip((1 - ((x - rng.normal(0, 0.3)) / 1.15) ** 4 - (y / 1.1) ** 4) * 3, 0, 1)
    car = body * rng.normal(0.2, 0.5) - (shadow - body).clip(0) * rng.uniform(0.2, 1)
    car += (cabin - roof) * rng.normal(0, 0.6) + roof * rng.normal(0, 0.5)
    for _ in range(rng.integers(0, 4)):  # the sun on a roof rack, a pillar or a windscreen's edge
        at, reach = rng.uniform(-0.7, 0.7, 2), rng.permutation([rng.uniform(0.4, 0.8), 0.12])
        glint = np.exp(
            -np.minimum(((x - at[0]) / reach[0]) ** 2 + ((y - at[1]) / reach[1]) ** 2, 30)
        )
        car += body * glint * rng.uniform(0.2, 1)
    detail = cv2.resize(rng.standard_normal((12, 6), np.float32), CROP_SIZE_WH)
    car += body * (detail * rng.uniform(0.05, 0.25) + (y > 0.6) * rng.normal(0.2, 0.4))
    return np.ascontiguousarray(mirror(car / np.abs(car).max(), rng), np.float32)


def from_side(side: int) -> tuple[Array, Array]:
    """Pixels from the top, right, bottom or left side, and the share of the way along it."""
    return (_Y, _WIDTH - _X, _HEIGHT - _Y, _X)[side], (_X / _WIDTH, _Y / _HEIGHT)[side % 2]


def edge_band(rng: np.random.Generator, side: int, depth_px: float) -> Array:
    """A warm lower edge: dirt, reflected ground or still air along a whole side."""
    distance, along = from_side(side)
    band = np.exp(-((distance / depth_px) ** rng.uniform(1, 2.5)))
    uneven: Array = band * (1 + rng.normal(0, 0.3) * (along - 0.5))
    return uneven.astype(np.float32)


def shaded_cells(rng: np.random.Generator, side: int) -> Array:
    """Hot, ragged patches along one side, where weeds or dirt cover the outermost cells."""
    pattern = np.zeros((_HEIGHT, _WIDTH), np.float32)
    for _ in range(rng.choice((1, 1, 2, 3, 5))):
        inwards, along = abs(rng.normal(1, 2.2)), rng.random()
        x = (along * _WIDTH, _WIDTH - inwards, along * _WIDTH, inwards)[side]
        y = (inwards, along * _HEIGHT, _HEIGHT - inwards, along * _HEIGHT)[side]
        blob = np.minimum(spot(x, y, log_uniform(rng, 1.5, 4)) * rng.uniform(1, 2.5), 1)
        pattern = np.maximum(pattern, blob * rng.uniform(0.5, 1))
    ragged = cv2.resize(rng.standard_normal((16, 10), np.float32), CROP_SIZE_WH)
    return _by_peak([pattern * np.clip(1 + ragged * rng.uniform(0.05, 0.4), 0.1, 2)])


def shaded_patchwork(rng: np.random.Generator, side: int) -> Array:
    """The same, where the shade also upsets the cells of a row or two further in."""
    distance, _ = from_side(side)
    cells = drawn_cells(rng, int(rng.integers(8, 40))) * np.clip(
        rng.uniform(6, 14) - distance, 0, 1
    )
    return _by_peak([np.maximum(shaded_cells(rng, side), cells * np.float32(rng.uniform(0.3, 1)))])


def speckled_edge(rng: np.random.Generator, side: int) -> Array:
    """Leaves and stalks over one side: grains both hotter and colder than the module."""
    distance, along = from_side(side)
    profile = np.interp(along, np.linspace(0, 1, 5), rng.uniform(-0.2, 1, 5))
    reach_px = np.maximum(profile * rng.uniform(4, 18), 0)
    grains_hw = (int(rng.integers(10, 22)), int(rng.integers(7, 14)))
    grains = cv2.resize(
        rng.standard_normal(grains_hw, np.float32), CROP_SIZE_WH, None, 0, 0, cv2.INTER_CUBIC
    )
    inside = np.clip(reach_px - distance + grains, 0, 1)
    # The outer leaves are cool, and behind them the cells that they shade run hot.
    cool = np.clip(1 - distance / (reach_px * rng.uniform(0.1, 0.8) + 0.1), 0, 1)
    pattern = inside * (np.clip(grains + 0.6, -0.5, 1.2) - cool * rng.uniform(0, 7))
    speckled: Array = (pattern + 0.5 * shaded_cells(rng, side)).astype(np.float32)
    return speckled
