"""The surface of the modules in a composed scene, in kelvin around zero."""

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.vision.detector import LEVELS_PER_KELVIN
from pvscout_train.datasets.crops import CropSet
from pvscout_train.scenes.layout import IDENTITIES, Layout
from pvscout_train.scenes.noise import blobs, line, log_uniform, ramp

_SPOT_CLASSES = ("cell", "cell_multi", "cracking", "vegetation", "soiling")
_AREA_CLASSES = ("diode", "diode_multi", "offline_module")
_ATLAS_CROPS = 48
_LEAST_SPOT_K = 4.0


class Textures:
    """Real module crops, less their median and their rim."""

    def __init__(self, crops: CropSet) -> None:
        inner = crops.images[:, 2:-2, 2:-2].astype(np.float32)
        self._excess = (inner - np.median(inner, axis=(1, 2), keepdims=True)) / LEVELS_PER_KELVIN
        names = np.array(crops.classes)[crops.labels]
        peaks = self._excess.max(axis=(1, 2))
        is_spot = np.isin(names, _SPOT_CLASSES) & (peaks > _LEAST_SPOT_K)
        self._spot_floor = np.where(is_spot, np.maximum(0.5 * peaks, 3.0), np.inf)
        healthy = np.flatnonzero(names == crops.healthy_class)
        faulty = np.flatnonzero(is_spot | np.isin(names, _AREA_CLASSES))
        self._healthy = healthy if len(healthy) else np.arange(len(crops))
        self._faulty = faulty if len(faulty) else self._healthy

    def paint(self, rng: np.random.Generator, layout: Layout, faults: float) -> tuple[Array, Array]:
        """Return the texture and its hotspot mask."""
        is_faulty = rng.random(_ATLAS_CROPS) < faults
        # The healthy modules of one plant look alike.
        healthy = rng.choice(rng.choice(self._healthy, rng.choice((1, 3, 20))), _ATLAS_CROPS)
        chosen = np.where(is_faulty, rng.choice(self._faulty, _ATLAS_CROPS), healthy)
        excess = self._excess[chosen]
        spots = (excess > self._spot_floor[chosen, None, None]).astype(np.float32)
        gains = np.where(is_faulty, rng.uniform(0.8, 1.4), log_uniform(rng, 0.05, 1.0))
        excess = excess * gains[:, None, None].astype(np.float32)
        height, width = excess.shape[1:]
        slots = rng.integers(0, _ATLAS_CROPS, IDENTITIES).astype(np.float32)[layout.module]
        x, y = layout.across * (width - 1), layout.along * (height - 1) + slots * height
        return (
            cv2.remap(excess.reshape(-1, width), x, y, cv2.INTER_LINEAR),
            cv2.remap(spots.reshape(-1, width), x, y, cv2.INTER_LINEAR),
        )


def paint_modules(
    rng: np.random.Generator, layout: Layout, textures: Textures | None, *, healthy: bool = False
) -> tuple[Array, Array]:
    """Return the modules' surface and its hotspot mask."""
    size = len(layout.cover)
    faults = rng.choice((0.0, 0.04, 0.12, 0.35)) + (0.25 if layout.length_px > 100 else 0)
    faults *= not healthy
    # In a raw frame a border may be a quarter of a kelvin deep; in a cold sky's mirror, fifteen.
    depth_k = log_uniform(rng, 0.4, 15)
    # Where the borders are faint, so is all else that healthy modules show.
    unevenness = min(1.0, depth_k / 2.5)
    surface, hot = np.zeros((2, size, size), np.float32)
    if textures is not None:
        real_faults = faults * (0.5 if layout.length_px < 120 else 0.15)
        surface, hot = textures.paint(rng, layout, real_faults)
        surface *= np.where(cv2.dilate(hot, np.ones((7, 7))) > 0, np.float32(1), unevenness)
    surface += _traits(rng, layout.module, rng.uniform(0, 0.7) ** 2 * 1.6 * unevenness)
    surface += _traits(rng, layout.table, rng.uniform(0, 0.6 if healthy else 2))
    gusts_k = 3 if layout.length_px > 100 and rng.random() < 0.35 else 1  # wind cools unevenly
    surface += blobs(rng, size, max(60, layout.length_px / 2)) * rng.uniform(0, gusts_k)
    if not healthy and rng.random() < 0.08:  # dirt, or a picture equalised until all is mottled
        mottle = blobs(rng, size, layout.length_px * rng.uniform(0.1, 0.5) + 2)
        surface += mottle * depth_k * rng.uniform(0.08, 0.3)
    if not healthy and rng.random() < 0.25:  # whole modules that are off
        warm = (rng.random(IDENTITIES) < 0.15) * rng.uniform(1.5, 7.5)
        surface += warm.astype(np.float32)[layout.module]
    if not healthy and rng.random() < 0.35:  # bypassed substrings: a step, not a border
        steps = (rng.random((IDENTITIES, 3)) < rng.uniform(0.02, 0.2)) * rng.uniform(1, 7)
        third = np.minimum((layout.across * 3).astype(np.int32), 2)
        surface += steps.astype(np.float32)[layout.module, third]
    frame_depth = depth_k * (-1 if rng.random() < 0.83 else 0.6)
    cells = (int(rng.choice((4, 6, 6, 6))), int(rng.choice((9, 10, 12, 12, 20, 24))))
    is_half_cut = rng.random() < 0.35
    surface += _cell_grid(rng, layout, cells, frame_depth, is_half_cut)
    boxes = _junction_boxes(rng, layout, is_half_cut) * (unevenness / 2 if healthy else 1)
    surface += boxes + _rails(rng, layout, depth_k)
    heat, planted = _plant_faults(rng, layout, cells, faults)
    if rng.random() < 0.3:  # cells never match exactly
        mottle = rng.standard_normal(4096, np.float32) * rng.uniform(0.08, 0.5) * unevenness
        heat += mottle[(layout.module * 67 + cell_numbers(layout, cells)) % 4096]
    surface += cv2.GaussianBlur(heat, (0, 0), 0.3 + layout.length_px * rng.uniform(0, 0.012))
    return _add_frames(rng, layout, surface, frame_depth), np.maximum(hot, planted)


def _traits(rng: np.random.Generator, identity: Array, spread: float) -> Array:
    values: Array = (rng.standard_normal(IDENTITIES, np.float32) * np.float32(spread))[identity]
    return values


def _cell_grid(
    rng: np.random.Generator,
    layout: Layout,
    cells: tuple[int, int],
    frame_depth: float,
    is_half_cut: bool,
) -> Array:
    """Lines and corner diamonds between cells, and the middle line of half-cut modules."""
    grid = np.zeros_like(layout.cover)
    if is_half_cut:
        to_middle = np.abs(layout.along - 0.5) * layout.long_px
        half_width = max(0.35, layout.length_px * rng.uniform(0.004, 0.012))
        grid += line(to_middle, half_width) * frame_depth * rng.uniform(-0.45, 0.55)
    if layout.length_px < 45 or rng.random() < 0.3:
        return grid
    x, y = layout.across * cells[0], layout.along * cells[1]
    to_x = np.abs(x - np.rint(x)) * layout.short_px / cells[0]
    to_y = np.abs(y - np.rint(y)) * layout.long_px / cells[1]
    cell_px = layout.length_px / cells[1]
    if rng.random() < 0.6:
        lines = line(np.minimum(to_x, to_y), max(0.3, cell_px * rng.uniform(0.02, 0.06)))
        grid -= lines * abs(frame_depth) * rng.uniform(0.03, 0.35)
    if rng.random() < 0.6:
        diamonds = np.clip(1.5 - (to_x + to_y) / (cell_px * rng.uniform(0.1, 0.2)), 0, 1)
        grid -= diamonds * abs(frame_depth) * rng.uniform(0.2, 1.0)
    return grid


def _junction_boxes(rng: np.random.Generator, layout: Layout, is_half_cut: bool) -> Array | float:
    """Mildly warm, on every module, and no fault."""
    if rng.random() < 0.4:
        return 0.0
    if is_half_cut:
        x, y = ((layout.across * 3) % 1 - 0.5) / 3, layout.along - 0.5
    else:
        # Rows of a table often stand head to head.
        is_turned = (layout.row % 2 > 0) & (rng.random() < 0.3)
        along = np.where(is_turned, 1 - layout.along, layout.along)
        x, y = layout.across - 0.5, along - rng.uniform(0.04, 0.1)
    radius = rng.uniform(0.05, 0.12)
    glow = np.exp(-np.minimum((x * x + 3.5 * y * y) / radius**2, 20))
    boxes: Array = glow * log_uniform(rng, 0.3, 4) * (1 + _traits(rng, layout.module, 0.2))
    return boxes


def _rails(rng: np.random.Generator, layout: Layout, depth_k: float) -> Array | float:
    """The racking behind the modules shows as bands across each, which are no borders."""
    if rng.random() < 0.55:
        return 0.0
    bands = np.zeros_like(layout.cover)
    places = 0.5 + rng.uniform(0.15, 0.32) * np.array([-1, 1])
    for place in places if rng.random() < 0.5 else rng.uniform(0.2, 0.8, rng.integers(1, 4)):
        beyond = layout.along - np.float32(place)
        band = np.exp(-np.minimum((beyond / log_uniform(rng, 0.015, 0.08)) ** 2, 20))
        # A beam that shelters the back from the wind leaves a step, which fades on one side.
        bands += band if rng.random() < 0.7 else (beyond > 0) * np.exp(-abs(beyond) * 6)
    return bands * np.float32(min(depth_k, 8) * rng.normal(-0.04, 0.12))


def cell_numbers(layout: Layout, cells: tuple[int, int]) -> Array:
    """Which of its module's cells, across by along, each pixel lies in."""
    column, row = (layout.across * cells[0]).astype(np.int32), layout.along * cells[1]
    numbers: Array = np.minimum(row.astype(np.int32) * cells[0] + column, cells[0] * cells[1] - 1)
    return numbers


def _plant_faults(
    rng: np.random.Generator, layout: Layout, cells: tuple[int, int], share: float
) -> tuple[Array, Array]:
    """Hot cells, parts of cells and patchworks; returns the heat and the hotspot mask."""
    if not share:
        return np.zeros_like(layout.cover), np.zeros_like(layout.cover)
    cell_count = cells[0] * cells[1]
    density = rng.choice((1.3 / cell_count, 3 / cell_count, 0.3), IDENTITIES, p=(0.65, 0.2, 0.15))
    density *= rng.random(IDENTITIES) < share
    is_hot = rng.random((IDENTITIES, cell_count), np.float32) < density[:, None]
    levels = np.zeros(is_hot.shape, np.float32)
    levels[is_hot] = np.exp(rng.uniform(np.log(2.5), np.log(24), int(is_hot.sum())))
    x, y = layout.across * cells[0], layout.along * cells[1]
    heat: Array = levels[layout.module, cell_numbers(layout, cells)]
    mask = (heat > 0).astype(np.float32)
    if layout.length_px > 60 and rng.random() < 0.55:
        reach = np.hypot(x % 1 - rng.uniform(0.3, 0.7), y % 1 - rng.uniform(0.3, 0.7))
        core = np.exp(-((reach / rng.uniform(0.2, 0.5)) ** 2))
        base = float(rng.choice((0.0, 0.7)))
        heat = heat * (base + 1.4 * core)
        mask *= (core > 0.3) | (base > 0)
    return heat, mask


def _add_frames(rng: np.random.Generator, layout: Layout, surface: Array, depth: float) -> Array:
    """Aluminium frames, the gaps between them, and clamps."""
    size = len(surface)
    to_long, to_short = layout.to_long_edge_px, layout.to_short_edge_px
    width = max(rng.uniform(0.35, 1.0), layout.length_px * log_uniform(rng, 0.005, 0.028))
    # Modules lie closer along one axis, where the border is fainter.
    weaker = rng.permutation(np.array([1.0, log_uniform(rng, 0.25, 1.0)], np.float32))
    wear = np.clip(1 + blobs(rng, size, rng.uniform(3, 60)) * rng.uniform(0, 0.4), 0.1, 2)
    frames = np.maximum(
        line(to_long, width * rng.uniform(0.7, 1.3)) * weaker[0],
        line(to_short, width * rng.uniform(0.7, 1.3)) * weaker[1],
    )
    surface = surface + frames * wear * depth
    to_edge = np.minimum(to_long, to_short)
    if rng.random() < 0.6:  # the rim runs cooler
        rim_px = layout.length_px * log_uniform(rng, 0.015, 0.14)
        surface -= np.exp(-to_edge / rim_px) * min(abs(depth), 6) * rng.uniform(0, 0.6)
    if rng.random() < 0.45:  # the ground, hot or cold, shows through a gap
        to_gap = (to_long, to_short, to_short, to_edge)[rng.integers(4)]
        gap = line(to_gap, width * rng.uniform(0.2, 1.1))
        surface += gap * wear * abs(depth) * rng.normal(0, 1.3)
    if rng.random() < 0.55:
        to_clamp = np.abs(np.abs(layout.along - 0.5) - rng.uniform(0.2, 0.33)) * layout.long_px
        clamps = line(to_clamp, layout.length_px * 0.02) * ramp(width * 1.3 - to_long)
        surface += (
            clamps * min(abs(depth) * rng.uniform(0.7, 4), 16) * rng.choice((-1, -1, -1, 0.6))
        )
    framed: Array = surface.astype(np.float32)
    return framed
