"""Finds the palette of a colour picture and turns the colours back into intensity.

JPEG and video keep brightness sharp but blur colour. So a palette is recognised on smooth areas
only, and one in which warmer is always brighter is undone from brightness alone, which also holds
for makers' variants that are not listed. The others need the colour: each pixel takes the nearest
of the palette's, after the blur of the colour has been estimated and taken out.

Pictures here are (h, w, 3) uint8 in OpenCV's YCrCb.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from pvscout.capture.palette_colours import Colours, known_palettes, least_distances
from pvscout.common.arrays import Array

_GREY_CHROMA = 6  # levels from neutral; higher takes pale palettes for grey
_GOOD_FIT = 9.0  # mean distance from the palette, in levels
_LOOSE_FIT = 16.0  # likewise; higher names a palette for pictures that have another
_MAX_OUTLIERS = 30_000  # pixels that are looked up again; more takes longer
_TINT = (np.abs(np.arange(256) - 128) - 20).clip(0).astype(np.uint8)  # colour bleeds into text


@dataclass(frozen=True)
class Match:
    colours: Colours | None
    """None where no palette fits."""
    exact: bool = False
    """It fits so well that any other colour is burned in."""
    photo: bool = False
    """The colours are those of daylight, and do not follow the brightness."""


def is_grey(ycc: Array) -> bool:
    """A coloured logo or scale may cover a small part."""
    chroma = np.abs(ycc[::7, ::7, 1:].astype(np.int16) - 128)
    return bool(np.count_nonzero(chroma > _GREY_CHROMA) < 0.04 * chroma.size)


def match_palette(ycc: Array, name: str = "auto") -> Match:
    """Find the palette, or the best of the variants of a named one."""
    samples = _smooth_samples(ycc)
    candidates = [colours for colours in known_palettes() if name in ("auto", colours.name)]
    nearest = np.sqrt(np.abs(least_distances(samples, candidates, range(0, 256, 2))))
    distances = np.minimum(nearest, 40).mean(axis=1)  # capped, so that a logo weighs little
    # A narrow span of colours fits several palettes. Brightness is then the safer guide.
    penalties = [0 if colours.brightens else 1.5 for colours in candidates]
    best = int(np.argmin(np.add(distances, penalties)))
    if name != "auto" or distances[best] < _LOOSE_FIT:
        return Match(candidates[best], exact=bool(distances[best] < _GOOD_FIT))
    return Match(None, photo=_looks_like_daylight(ycc) and colour_scatter(samples) > 0.3)


def to_intensity(ycc: Array, colours: Colours) -> Array:
    """Return (h, w) uint8 places in the palette."""
    if colours.brightens:
        return cv2.LUT(cv2.extractChannel(ycc, 0), _level_by_luma(colours))
    luma, red, blue = cv2.split(ycc)
    nearest = _lookup_tables(colours)[0]
    levels: Array = nearest.take(_cells(luma, red, blue))
    if _is_lossless(ycc, levels, colours):
        return levels
    if colours.zigzags:  # its colours change too fast for the blur to be estimated
        return cv2.medianBlur(_without_outliers(ycc, levels, colours), 3)
    _, reds, blues = colours.ycc.T.astype(np.uint8, order="C")
    for _ in range(2):
        smooth = cv2.GaussianBlur(levels, (3, 3), 0.9)
        sharp_red = _unblurred(red, cv2.LUT(smooth, reds))
        sharp_blue = _unblurred(blue, cv2.LUT(smooth, blues))
        levels = nearest.take(_cells(luma, sharp_red, sharp_blue))
    return _without_outliers(ycc, levels, colours)


def _unblurred(chroma: Array, estimate: Array) -> Array:
    """Blur the estimate as compression does, and add the loss back to the picture's own."""
    blurred = cv2.GaussianBlur(estimate, (7, 7), 1.4)
    # Both differences stop at zero, which spares a detour through signed numbers.
    gained, lost = cv2.subtract(estimate, blurred), cv2.subtract(blurred, estimate)
    return cv2.subtract(cv2.add(chroma, gained), lost)


def foreign_colours(ycc: Array, colours: Colours | None) -> Array:
    """Return (h, w) uint8, 255 where the colour is far from the palette's, or from grey."""
    if colours is None:
        return cv2.bitwise_not(cv2.inRange(ycc, np.array([0, 104, 104]), np.array([255, 152, 152])))
    foreign: Array = _lookup_tables(colours)[1].take(_cells(*cv2.split(ycc)))
    return foreign


def whiteness(ycc: Array) -> Array:
    """Return (h, w) uint8 brightness less strong colour: yellow is heat, but text is white."""
    luma, red, blue = cv2.split(ycc)
    tint = cv2.max(cv2.LUT(red, _TINT), cv2.LUT(blue, _TINT))
    return cv2.subtract(luma, tint)


def _smooth_samples(ycc: Array) -> Array:
    """Return (n, 3) colours from the smoother half of the picture."""
    step = max(1, round((ycc.shape[0] * ycc.shape[1] / 2000) ** 0.5))
    here = ycc[:-2:step, :-2:step].reshape(-1, 3).astype(np.float32)
    change = sum(
        np.abs(beside.reshape(-1, 3) - here).sum(axis=1)
        for beside in (ycc[2::step, :-2:step], ycc[:-2:step, 2::step])
    )
    return np.asarray(here[change <= np.median(change)])


def _distances(colours_a: Array, colours_b: Array) -> Array:
    """Return (a, b) squared distances."""
    products = colours_a @ (-2 * colours_b.T)
    products += (colours_b**2).sum(axis=1)
    products += (colours_a**2).sum(axis=1)[:, None]
    return np.asarray(products)


def colour_scatter(samples: Array) -> float:
    """How much of the colour's spread remains between pixels of nearly equal brightness."""
    shuffled = samples[np.random.default_rng(0).permutation(len(samples))]
    ordered = shuffled[np.argsort(shuffled[:, 0], kind="stable")]
    remaining, spread = (
        np.linalg.norm(np.diff(series[:, 1:], axis=0), axis=1).mean()
        for series in (ordered, shuffled)
    )
    return float(remaining / (spread + 2))


def _looks_like_daylight(ycc: Array) -> bool:
    """Muted colours, and greys from deep shadow to highlight."""
    pixels = ycc[::11, ::11].reshape(-1, 3).astype(np.float32)
    saturation = np.linalg.norm(pixels[:, 1:] - 128, axis=1)
    greys = pixels[saturation < 12, 0]
    if len(greys) < 0.03 * len(pixels) or np.percentile(saturation, 95) > 80:
        return False
    return bool(np.ptp(np.percentile(greys, (5, 95))) > 120)


@cache
def _level_by_luma(colours: Colours) -> Array:
    levels = np.arange(256)
    luma = colours.bgr @ np.array([0.114, 0.587, 0.299])
    rising = np.maximum.accumulate(luma) + levels * 1e-6
    return np.rint(np.interp(levels, rising, levels)).astype(np.uint8)


def _weights(colours: Colours) -> Array:
    """Luma is kept best, but where it zigzags blur or sharpening ruins it, and hue must lead."""
    return np.array([0.6 if colours.zigzags else 2.5, 1, 1], np.float32)


def _cells(luma: Array, red: Array, blue: Array) -> Array:
    """Index colours in a cube of 32 blues by 64 lumas by 32 reds: the bits of 16-bit colour."""
    packed = cv2.cvtColor(cv2.merge([red, luma, blue]), cv2.COLOR_BGR2BGR565)
    return packed.view(np.uint16)[..., 0]


@cache
def _lookup_tables(colours: Colours) -> tuple[Array, Array]:
    """Return, for each cell of the cube, its level and whether it is far from the palette (255).

    A colour between two parts of the palette is a mix of them, and gets a level between theirs.
    """
    blue, luma, red = np.mgrid[3.5:256:8, 1.5:256:4, 3.5:256:8].reshape(3, -1)
    cells = np.stack([luma, red, blue], axis=1).astype(np.float32)
    steps = range(1, 256, 3)
    levels, nearest = [], []
    for part in np.split(cells, 64):
        distances = _distances(part * _weights(colours), colours.ycc[steps] * _weights(colours))
        least = distances.min(axis=1, keepdims=True)
        weights = np.exp(np.maximum((least - distances) / (60 + least), -30))
        levels.append(weights @ steps / weights.sum(axis=1))
        nearest.append(least_distances(part, [colours], steps)[0])
    far = np.concatenate(nearest) > 45**2
    return np.rint(np.concatenate(levels)).astype(np.uint8), far.astype(np.uint8) * 255


def _without_outliers(ycc: Array, levels: Array, colours: Colours) -> Array:
    """Distant parts of a rainbow look alike, such as dark red and black: neighbours decide."""
    around = cv2.medianBlur(levels, 5)
    outliers = np.flatnonzero(cv2.absdiff(levels, around) > 100)[:_MAX_OUTLIERS]
    steps = np.arange(0, 256, 4)
    misfit = _distances(
        ycc.reshape(-1, 3)[outliers] * _weights(colours), colours.ycc[steps] * _weights(colours)
    )
    away = np.maximum(np.abs(steps - around.ravel()[outliers, None].astype(np.float32)) - 70, 0)
    levels.ravel()[outliers] = steps[(misfit + away**2).argmin(axis=1)]
    return levels


def _is_lossless(ycc: Array, levels: Array, colours: Colours) -> bool:
    # Along a steep palette the table's rounding alone looks like loss, so try its own colours too.
    distances = least_distances(ycc[::16, ::16].reshape(-1, 3), [colours], range(256))
    if (distances <= 3).mean() > 0.97:  # a level on each channel
        return True
    errors = ycc[::5, ::5] - colours.ycc.take(levels[::5, ::5], axis=0)
    return cv2.mean(cv2.inRange(errors, np.full(3, -8.0), np.full(3, 8.0)))[0] > 0.97 * 255
