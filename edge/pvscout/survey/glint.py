"""The sun's reflection, told from one picture.

A fault ends at its module's frame. A reflection is a soft round patch that takes no notice of
frames. So a bell shape is fitted to the glass around a suspect spot, and it is glint if the bell
reaches over more than one module and explains the picture better than one level for each module.
A small reflection within one module looks like a hot spot: only a second view tells them apart.
"""

import numpy as np

from pvscout.arrays import Array
from pvscout.survey.geometry import as_points, as_xy, centres, module_size
from pvscout.vision.crops import corner_weights, sample_quadrilaterals

_SAMPLES_WH = (4, 7)
_GLASS = 0.85  # of the outline, which leaves the frame out
_SIGMAS = 0.12 * 1.35 ** np.arange(10)  # in short sides of a module
_LEAST_SIGMA = 0.2
_LEAST_EXPLAINED = 0.7
_LEAST_SPILL = 0.25  # of the bell's height, on a second module


class GlintFinder:
    def __init__(self, pixels: Array, corners: Array) -> None:
        """`corners` outline all glass in the frame, whole modules or not."""
        self._middles = centres(corners)
        self._short, self._long = module_size(corners)
        glass_xy = as_xy(corners * _GLASS + self._middles[:, None] * (1 - _GLASS))
        samples = sample_quadrilaterals(pixels, glass_xy, _SAMPLES_WH)
        self._values = samples.reshape(len(corners), -1).astype(float)
        self._places = as_points(corner_weights(_SAMPLES_WH).T @ glass_xy)
        self._found: list[tuple[complex, float, float]] = []

    def is_glint(self, spot: complex, excess: float) -> bool:
        """`excess` is the spot's height over its own module, in the frame's units."""
        if not self._is_explained(spot, excess):
            for radius in (1.1 * self._long, 2.6 * self._long):
                if bell := self._fit(spot, radius):
                    self._found.append(bell)
                    break
        return self._is_explained(spot, excess)

    def _is_explained(self, spot: complex, excess: float) -> bool:
        # A spot far hotter than the reflection over it is a fault all the same.
        return any(
            abs(spot - centre) < 2.5 * sigma and excess < 1.6 * height
            for centre, sigma, height in self._found
        )

    def _fit(self, spot: complex, radius: float) -> tuple[complex, float, float] | None:
        near = abs(self._middles - spot) < radius
        if near.sum() < 3:
            return None
        values, places = self._values[near], self._places[near]
        low, high = np.sort(values, axis=None)[[values.size // 3, -2]]
        bright = np.clip(values - (low + high) / 2, 0, high - low)
        reach = _LEAST_SPILL * (high - low) + low
        if not bright.any() or (values.max(axis=1) > reach).sum() < 2:
            return None
        centre = complex((places * bright).sum() / bright.sum())
        squared = abs(places.ravel() - centre) ** 2 / self._short**2
        bells = np.exp(-squared / (2 * _SIGMAS[:, None] ** 2))
        bells -= bells.mean(axis=1, keepdims=True)
        deviations = values.ravel() - values.mean()
        heights = bells @ deviations / ((bells**2).sum(axis=1) + 1e-9)
        explained = heights * (bells @ deviations) / (deviations @ deviations)
        best = int(explained.argmax())
        by_modules = values.mean(axis=1).var() / values.var()
        if _SIGMAS[best] < _LEAST_SIGMA or explained[best] < max(_LEAST_EXPLAINED, by_modules):
            return None
        return centre, float(_SIGMAS[best] * self._short), float(heights[best])
