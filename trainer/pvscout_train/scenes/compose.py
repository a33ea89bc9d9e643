"""One composed scene: tables over ground, in kelvin, and then through an imperfect camera."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.vision.networks.segmenter import CORE_SHARE, border_width_px
from pvscout_train.scenes.camera import photograph
from pvscout_train.scenes.ground import paint_ground, paint_warm_object
from pvscout_train.scenes.layout import IDENTITIES, Layout, lay_out
from pvscout_train.scenes.lookalikes import paint_lookalike
from pvscout_train.scenes.modules import Textures, paint_modules
from pvscout_train.scenes.noise import blobs, log_uniform, ramp

CORE_DEPTH_PX = 14
"""All that lies this deep in a module is core: of a near one, the U-Net cannot see the middle."""

_LEAST_OUTLINED_PX = 5.0
"""A narrower module is all border: seen as module surface, but given no outline."""


@dataclass(frozen=True)
class Scene:
    grey: Array
    """(h, w): stretched grey levels, or kelvin before `photographed`."""
    targets: Array
    """(h/2, w/2, 4) uint8: interior, border, hotspot and core, 0 to 255."""
    known: Array | None = None
    """Like `targets`: how much each of them counts. None where all are known."""
    module_px: float = 60.0
    """The modules' length, which bounds how much the scene may be blurred."""


def halve(maps: Array) -> Array:
    """(h, w, c) from 0 to 1, to the network's output grid as uint8."""
    size_wh = (maps.shape[1] // 2, maps.shape[0] // 2)
    small = cv2.resize(maps.astype(np.float32), size_wh, interpolation=cv2.INTER_AREA)
    return cv2.convertScaleAbs(small, alpha=255)


def compose_scene(
    rng: np.random.Generator, size: int, textures: Textures | None, photos: list[Array]
) -> Scene:
    return photographed(rng, compose_in_kelvin(rng, size, textures, photos))


def photographed(rng: np.random.Generator, scene: Scene) -> Scene:
    return replace(scene, grey=photograph(rng, scene.grey, scene.module_px))


def compose_in_kelvin(
    rng: np.random.Generator, size: int, textures: Textures | None, photos: list[Array]
) -> Scene:
    if rng.random() < 0.14:
        image: Array = paint_ground(rng, size, photos) * np.float32(log_uniform(rng, 1, 7.5))
        if (kind := rng.random()) < 0.35:
            image = paint_warm_object(rng, image * 6, photos) / 6
        elif kind < 0.8:
            image = paint_lookalike(rng, image)
        return Scene(image.astype(np.float16), np.zeros((size // 2, size // 2, 4), np.uint8))
    layout = lay_out(rng, size)
    surface, hot = paint_modules(rng, layout, textures)
    image = over_ground(rng, layout, surface, photos)
    if rng.random() < 0.12:
        image += overgrowth(rng, layout)
    if rng.random() < 0.1:
        image += glint(rng, layout)

    short_px = np.minimum(layout.short_px, layout.long_px)
    outlined = layout.cover * np.clip((short_px - _LEAST_OUTLINED_PX) / 2, 0, 1)
    to_long, to_short = layout.to_long_edge_px, layout.to_short_edge_px
    interior = ramp(np.minimum(to_long, to_short) - border_width_px(short_px)) * outlined
    rim = (1 - CORE_SHARE) / 2
    core = ramp(np.minimum(to_long - rim * layout.short_px, to_short - rim * layout.long_px))
    core = np.maximum(core, ramp(np.minimum(to_long, to_short) - CORE_DEPTH_PX))
    targets = np.dstack([interior, layout.cover - interior, hot * layout.cover, core * outlined])
    return Scene(image.astype(np.float16), halve(targets), module_px=layout.length_px)


def over_ground(
    rng: np.random.Generator, layout: Layout, surface: Array, photos: list[Array]
) -> Array:
    """Stand the modules' `surface` on grass or gravel, or lay it on a roof."""
    ground = paint_ground(rng, len(surface), photos)
    kind = rng.random()
    if kind < 0.22:  # a roof is smooth, and about as warm as the modules on it
        ground = cv2.GaussianBlur(ground, (0, 0), rng.uniform(0.5, 3)) * log_uniform(rng, 0.15, 2)
        warmer_by_k = rng.normal(0, 3)
    else:
        ground *= log_uniform(rng, 0.6, 7.5)
        warmer_by_k = rng.uniform(1.5, 25) if kind < 0.68 else rng.uniform(-25, 3)
    ground = _shade_lanes(rng, layout, ground, 0.25 if kind < 0.22 else 1) - warmer_by_k
    image: Array = (ground + layout.cover * (surface - ground)).astype(np.float32)
    return image


def _shade_lanes(rng: np.random.Generator, layout: Layout, ground: Array, gain: float) -> Array:
    """The tables' shadows, and the bare, hot strips between rows."""
    size = len(ground)
    for chance, level_k in ((0.65, -rng.uniform(1.5, 18)), (0.35, rng.uniform(1.5, 20))):
        if rng.random() < chance:
            ragged = blobs(rng, size, rng.uniform(3, 12)) * rng.uniform(0, 0.06)
            from_table = layout.beside_row if level_k < 0 else 1 - layout.beside_row
            band = np.clip((rng.uniform(0.1, 0.8) - from_table + ragged) * 15, 0, 1)
            band *= layout.has_table
            evened = rng.uniform(0, 0.95) if level_k < 0 else 0
            ground = ground + band * (level_k * gain - ground * evened)
    return ground


def overgrowth(rng: np.random.Generator, layout: Layout) -> Array:
    """Weeds along the edge of the tables, in kelvin."""
    size = len(layout.cover)
    soft = cv2.GaussianBlur(layout.cover, (0, 0), 1 + layout.length_px * 0.03)
    tufts = np.clip(blobs(rng, size, rng.uniform(2, 4)) + blobs(rng, size, 50), 0, 1.5)
    weeds: Array = 4 * soft * (1 - soft) * tufts * rng.uniform(3, 12) * rng.choice((1.0, 1.0, -1.0))
    return weeds.astype(np.float32)


def glint(rng: np.random.Generator, layout: Layout) -> Array:
    """The sun's reflection, in kelvin: a soft patch that lies on the glass but not on frames."""
    size = len(layout.cover)
    radius_px = min(layout.length_px, 90) * log_uniform(rng, 0.15, 1.6)
    y, x = np.ogrid[:size, :size]
    on_glass = np.argwhere(layout.cover[::4, ::4] > 0.9) * 4
    centre_y, centre_x = on_glass[rng.integers(len(on_glass))] if len(on_glass) else (0, 0)
    stretch = log_uniform(rng, 0.6, 1.7)
    # Each module is tilted a little differently, which shifts its part of the patch.
    shift_x, shift_y = rng.normal(0, radius_px * rng.uniform(0, 0.25), (2, IDENTITIES))[
        :, layout.module
    ]
    reach = ((x - centre_x + shift_x) * stretch) ** 2 + ((y - centre_y + shift_y) / stretch) ** 2
    glare = np.exp(-np.minimum((reach / radius_px**2) ** rng.uniform(0.6, 1.5), 20))
    to_edge = np.minimum(layout.to_long_edge_px, layout.to_short_edge_px)
    glass = layout.cover * (1 - rng.uniform(0.2, 0.9) * ramp(1 - to_edge))
    patch: Array = (glare * glass * log_uniform(rng, 2, 30)).astype(np.float32)
    return patch
