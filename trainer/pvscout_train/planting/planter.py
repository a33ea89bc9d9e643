"""Plants faults and their look-alikes on the outlined modules of one frame.

Heights are in the frame's own scatters, so that any real frame can serve, whatever its unit.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.quadrilaterals import centres, module_size
from pvscout.vision.crops import sample_quadrilaterals
from pvscout.vision.faults.peers import widened
from pvscout.vision.outlines.coverage import drawn
from pvscout_train.planting import patterns as shapes
from pvscout_train.planting import weeds
from pvscout_train.planting.canvas import Canvas, Mark
from pvscout_train.planting.patterns import Patterns
from pvscout_train.scenes.noise import log_uniform

# What counts as a fault: the least height in scatters, and in kelvin where those are known.
LEAST_CELL = (5.5, 0.9)
LEAST_SUBSTRING = (3.2, 0.6)
_MILD_SHARE = 0.55
"""Of the least fault. Up to here, unevenness is healthy; between the two nothing is taught."""


@dataclass(frozen=True)
class Host:
    """A frame of modules that are taken for healthy."""

    pixels: Array
    modules_xy: Array
    open_sides: Array
    """(n, 4): whether the ground lies beyond each side."""
    scatters: Array
    per_kelvin: float = 0.0
    """The frame's units in one kelvin; 0 where that is unknown."""


def plant(
    rng: np.random.Generator, host: Host, patterns: Patterns, clutter: float = 1.0
) -> tuple[Array, Canvas]:
    """Return the new float32 pixels, and what was planted where.

    `clutter` scales how often look-alikes come. At 1 they are far more common than on a plant.
    """
    planter = _Planter(rng, host, patterns)
    planter.faults(rng.choice((0.05, 0.14, 0.24)) if len(host.modules_xy) > 8 else 0.4)
    planter.mild_unevenness(rng.uniform(0.05, 0.3) * clutter)
    for chance, add in (
        (0.35, planter.warm_edges),
        (0.5, planter.weeds),
        (0.3, planter.warm_modules),
        (0.35, planter.glint),
        (0.3, planter.bright_gaps),
        (0.12, planter.reflection),
        (0.18, planter.parked_cars),
        (0.25, planter.junction_boxes),
    ):
        if rng.random() < chance * clutter:
            add()
    heat = cv2.GaussianBlur(planter.canvas.heat, (0, 0), rng.uniform(0.3, 0.9))
    if rng.random() < 0.25:  # as a camera sharpens
        heat += (heat - cv2.GaussianBlur(heat, (0, 0), 2)) * rng.uniform(0.2, 1)
    pixels = host.pixels + heat
    if rng.random() < 0.25:  # an 8-bit picture clips what is hottest
        room = float(np.median(host.scatters)) * log_uniform(rng, 6, 60)
        on_modules = host.pixels[drawn(host.modules_xy, heat.shape, 1) > 0]
        pixels = np.minimum(pixels, np.percentile(on_modules, 90) + room)
    return pixels.astype(np.float32), planter.canvas


class _Planter:
    def __init__(self, rng: np.random.Generator, host: Host, patterns: Patterns) -> None:
        self._rng, self._host, self._patterns = rng, host, patterns
        self.canvas = Canvas(host.pixels.shape)
        self._short_px, self._long_px = module_size(host.modules_xy)
        self._centres = centres(host.modules_xy)
        self._scatter = float(np.median(host.scatters))

    def faults(self, share: float) -> None:
        rng = self._rng
        for index in self._some(share):
            if rng.random() < 0.68:
                height = self._least(index, LEAST_CELL) * 18 ** (rng.random() ** 1.7)
                self._add(self._patterns.cells(rng), index, height, Mark.CELLS)
            else:
                height = self._least(index, LEAST_SUBSTRING) * 14 ** (rng.random() ** 1.3)
                self._add(self._patterns.substring(rng), index, height, Mark.SUBSTRING)
        if rng.random() < 0.15:  # a shorted string: a patchwork on module after module
            for index in self._run(int(rng.integers(3, 12))):
                height = self._least(index, LEAST_CELL) * rng.uniform(1.3, 5)
                pattern = shapes.drawn_cells(rng, int(rng.integers(8, 45)))
                self._add(pattern, index, height, Mark.CELLS)
                self._add(np.ones_like(pattern), index, height * rng.uniform(-0.3, 0.4))

    def mild_unevenness(self, share: float) -> None:
        """Slightly warm cells and junction boxes, cold dirt, and wind."""
        rng = self._rng
        box_y = rng.choice((2.5, 37.5))
        for index in self._some(share):
            mild = self._least(index, LEAST_CELL) * _MILD_SHARE * rng.uniform(0.6, 1)
            kind = rng.random()
            if kind < 0.55:
                self._add(shapes.drawn_cells(rng, int(rng.integers(1, 3))), index, mild)
            elif kind < 0.7:
                self._add(shapes.spot(12, box_y, rng.uniform(1.5, 3)), index, mild * 1.6)
            elif kind < 0.8:
                self._add(shapes.drawn_cells(rng, 1), index, -mild * rng.uniform(1, 4))
            else:
                x, y = rng.uniform(0, (24, 40))
                self._add(shapes.spot(x, y, rng.uniform(12, 25)), index, mild * rng.normal(0, 1.5))

    def junction_boxes(self) -> None:
        """On every module, as plain as a faint fault, and never quite alike."""
        rng = self._rng
        height, radius = self._scatter * log_uniform(rng, 4, 20), rng.uniform(1.3, 3)
        x, y = rng.normal(12, 1.5), abs(rng.choice((0, 40)) - rng.uniform(1.5, 5))
        for index in range(len(self._centres)):
            box = shapes.spot(x + rng.normal(0, 0.9), y + rng.normal(0, 0.7), radius)
            self._add(box, index, height * np.exp(rng.normal(0, 0.2)))

    def warm_edges(self) -> None:
        rng, side = self._rng, self._open_side()
        depth_px, height = log_uniform(rng, 1.2, 9), log_uniform(rng, 3, 25) * self._scatter
        uneven, share = rng.uniform(0.1, 0.6), rng.choice((0.3, 1.0, 1.0))
        for index in np.flatnonzero(self._host.open_sides[:, side]).tolist():
            if rng.random() < share:
                band = shapes.edge_band(rng, side, depth_px * rng.uniform(0.8, 1.25))
                self._add(band, index, height * np.exp(rng.normal(0, uneven)))

    def weeds(self) -> None:
        """Plants reach over a table's edge. They are no fault, but the cells they heat are."""
        rng, side = self._rng, self._open_side()
        at_edge = np.flatnonzero(self._host.open_sides[:, side])
        chosen = at_edge[rng.random(len(at_edge)) < rng.uniform(0.1, 0.7)].tolist()
        # Some heat comes of dirt, or of stalks too thin to see.
        overgrown = [i for i in chosen if not self._shade(i, side) or rng.random() > 0.15]
        if not overgrown:
            return
        marks, modules_xy = self.canvas.marks, self._host.modules_xy[overgrown]
        edges_xy = modules_xy[:, [side, (side + 1) % 4]]
        cover = weeds.cover(rng, edges_xy, self._short_px, marks.shape)
        leaves = weeds.grain(rng, marks.shape, max(2.0, self._short_px * rng.uniform(0.07, 0.2)))
        level, ground = self._levels_at(modules_xy, edges_xy)
        lift = -self._scatter * log_uniform(rng, 10, 70)
        if ground - level < -10 * self._scatter and rng.random() < 0.7:
            lift = (ground - level) * rng.uniform(0.6, 1.1)  # they are that ground's own growth
        elif rng.random() < 0.2:
            lift = self._scatter * rng.uniform(4, 12)
        look = lift * (1 + rng.uniform(0.03, 0.2) * leaves)
        if rng.random() < 0.2:  # dry leaves in the sun, with their shadows between them
            look = np.clip(leaves * 1.5 + rng.normal(0, 0.4), -3, 1)
            look *= min(abs(lift), 20 * self._scatter)
            marks[cover > 0.2] = Mark.UNKNOWN
            marks[(cover > 0.6) & (look > LEAST_CELL[0] * self._scatter)] = Mark.EXTERNAL
        self.canvas.heat += cover * (level + look - self._host.pixels - self.canvas.heat)
        self.canvas.weeds += cover * abs(look)
        # Behind weeds any hot cell is put down to them, and warm weeds cannot be told from one.
        behind = drawn(modules_xy, marks.shape, 1) > 0
        marks[behind & (marks == Mark.CELLS)] = Mark.EXTERNAL
        if lift > 0:
            marks[(cover > 0.3) & (marks == Mark.HEALTHY)] = Mark.UNKNOWN

    def _shade(self, index: int, side: int) -> bool:
        """Heat some of the cells along one side, or none; returns whether it did."""
        rng = self._rng
        if rng.random() > 0.65:
            return False
        kind = (shapes.speckled_edge, shapes.shaded_cells, shapes.shaded_patchwork)[rng.integers(3)]
        height = self._least(index, LEAST_CELL) * log_uniform(rng, 1.3, 7)
        self._add(kind(rng, side), index, height, Mark.EXTERNAL)
        return True

    def _levels_at(self, modules_xy: Array, edges_xy: Array) -> tuple[float, float]:
        """The median of these modules, and of the ground beyond these sides of them."""
        outwards = edges_xy.mean(axis=1, keepdims=True) - modules_xy.mean(axis=1, keepdims=True)
        on_modules, beyond = (
            float(np.median(sample_quadrilaterals(self._host.pixels, quads_xy, (4, 4))))
            for quads_xy in (modules_xy, modules_xy + 2 * outwards)
        )
        return on_modules, beyond

    def warm_modules(self) -> None:
        """Evenly warm modules and strings. The survey finds those; they must not pass for glint."""
        rng = self._rng
        for _ in range(rng.integers(1, 5)):
            height = self._scatter * log_uniform(rng, 4, 70)
            pattern: Array = np.zeros((40, 24), np.float32)
            pattern[1:-1, 1:-1] = 1
            pattern = cv2.GaussianBlur(
                pattern, (0, 0), rng.uniform(0.3, 2.5), None, 0, cv2.BORDER_CONSTANT
            )
            for index in self._run(rng.choice((1, 1, 1, 2, 3, 8, 14))):
                self._add(pattern, index, height * rng.uniform(0.88, 1.12))

    def glint(self) -> None:
        rng = self._rng
        centre = rng.choice(self._centres) + complex(*rng.normal(0, 0.35 * self._short_px, 2))
        radius_px = self._short_px * log_uniform(rng, 0.45, 2.5)
        height = self._scatter * log_uniform(rng, 8, 300)
        stretch = np.exp(rng.normal(0, 0.25) + 1j * rng.uniform(0, np.pi))
        falloff, wobble = rng.uniform(0.55, 1.6), rng.uniform(0, 0.35)
        # Structured glass scatters the light, and then lights each module more evenly.
        evenness = rng.choice((0, 0, rng.uniform(0.3, 0.8)))
        radius_px *= 1 + evenness
        across, along = np.meshgrid(np.linspace(0, 1, 24), np.linspace(0, 1, 40))
        glass = np.full((40, 24), rng.uniform(0.1, 0.9), np.float32)
        glass[1:-1, 1:-1] = 1
        before = self.canvas.heat.copy()
        is_reached = np.abs(self._centres - centre) < 3 * radius_px + self._long_px
        for index in np.flatnonzero(is_reached).tolist():
            first, second, _, last = self._host.modules_xy[index] @ np.array([1, 1j])
            places = first + across * (second - first) + along * (last - first)
            places += (self._centres[index] - places) * evenness
            offsets = (places - centre) / radius_px + complex(*rng.normal(0, wobble, 2))
            turned = offsets * stretch / abs(stretch)
            reach = (turned.real * abs(stretch)) ** 2 + (turned.imag / abs(stretch)) ** 2
            glare = np.exp(-(reach**falloff)) + 0.06 / (1 + reach) ** 2
            self._add((glare * glass).astype(np.float32), index, height)
        self.canvas.glint += self.canvas.heat - before

    def parked_cars(self) -> None:
        """The segmenter can take parking bays for modules. What stands in them is no fault."""
        for index in self._some(self._rng.uniform(0.05, 0.25)):
            self.canvas.mark(self._host.modules_xy[index], Mark.HEALTHY)
            height = self._scatter * log_uniform(self._rng, 15, 90)
            self._add(shapes.drawn_car(self._rng), index, height)

    def bright_gaps(self) -> None:
        """Hot ground that shows between two modules, and clamps that catch the sun."""
        rng = self._rng
        for index in self._some(rng.uniform(0.03, 0.2)):
            side = int(rng.integers(4))
            first, second = self._host.modules_xy[index, [side, (side + 1) % 4]]
            start = rng.choice((0.22, 0.72)) if rng.random() < 0.5 else rng.uniform(-0.3, 0.6)
            length = 0.05 if start in (0.22, 0.72) else rng.uniform(0.3, 1.2)
            ends = [
                np.rint((first + (second - first) * at) * 8).astype(int)
                for at in (start, start + length)
            ]
            self._line(
                ends,
                max(1, round(self._short_px * rng.uniform(0.02, 0.06))),
                log_uniform(rng, 8, 50),
            )

    def reflection(self) -> None:
        """A pole, a cable or a building's edge, mirrored across several modules."""
        rng = self._rng
        middle = rng.choice(self._centres)
        reach = np.exp(1j * rng.uniform(0, np.pi)) * self._long_px * rng.uniform(1.5, 5)
        ends = [
            np.rint(np.array([end.real, end.imag]) * 8).astype(int)
            for end in (middle - reach, middle + reach)
        ]
        width_px = max(1, round(self._short_px * log_uniform(rng, 0.1, 1.5)))
        self._line(ends, width_px, log_uniform(rng, 3, 14), blur_px=1 + 0.2 * width_px)

    def _line(self, ends: list[Array], width_px: int, scatters: float, blur_px: float = 0) -> None:
        """The ends are in eighths of a pixel."""
        mask = np.zeros(self.canvas.heat.shape, np.uint8)
        cv2.line(mask, ends[0].tolist(), ends[1].tolist(), (255,), width_px, cv2.LINE_AA, 3)
        line = cv2.GaussianBlur(mask, (0, 0), blur_px) if blur_px else mask
        self.canvas.heat += line * np.float32(scatters * self._scatter / 255)

    def _add(self, pattern: Array, index: int, height: float, mark: Mark = Mark.HEALTHY) -> None:
        # A pattern ends at the module's frame, a little inside its outline.
        corners_xy = widened(self._host.modules_xy[index], self._inset())
        self.canvas.add(pattern, corners_xy, height, mark)

    def _inset(self) -> tuple[float, float]:
        share = self._rng.uniform(0, 0.08)
        return 1 - share, 1 - share / 2

    def _least(self, index: int, least: tuple[float, float]) -> float:
        return max(least[0] * float(self._host.scatters[index]), least[1] * self._host.per_kelvin)

    def _some(self, share: float) -> Array:
        return np.flatnonzero(self._rng.random(len(self._centres)) < share)

    def _open_side(self) -> int:
        counts = self._host.open_sides.sum(axis=0) + 1e-3
        return int(self._rng.choice(4, p=counts / counts.sum()))

    def _run(self, length: int) -> Array:
        """Up to `length` modules in a line."""
        first = self._rng.integers(len(self._centres))
        corners = self._host.modules_xy[first] @ np.array([1, 1j])
        offsets = (self._centres - self._centres[first]) / (
            corners[self._rng.choice((1, 3))] - corners[0]
        )
        in_line = np.flatnonzero((np.abs(offsets.imag) < 0.3) & (offsets.real > -0.5))
        run: Array = in_line[offsets.real[in_line].argsort()][:length]
        return run
