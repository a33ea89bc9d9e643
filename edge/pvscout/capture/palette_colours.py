"""The colours of known palettes, coldest first. Makers' versions of one name differ."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import cv2
import numpy as np

from pvscout.common.arrays import Array

_LEVELS = np.arange(256, dtype=np.uint8)

# Evenly spaced RGB control points.
_CONTROL_POINTS = (
    ("ironbow", "00000a 0d0075 44009a 7d009d ae0198 c8168a d9354f e75008 f06b00 f88a00 fdab00 "
                "fecb04 ffe437 fff4a0 fffff6"),
    ("ironbow", "0a0a14 240e6c 470e86 740e8e 9d108e b92279 cc3850 d65020 e0770f e69c0e e8c024 "
                "eede80 f8f8f0"),
    ("ironbow", "000000 20008c cc0077 ffd700 ffffff"),
    ("ironbow", "000000 3a0269 870688 c81890 e62850 f0520e f8810e fdbc2b ffe878 ffffff"),
    ("ironbow", "000000 400760 6e0c9d 970fcb bc21d6 d214aa e81b7f ea234f e4401a e8800c f3ba1d "
                "fee867 ffffff"),  # the Zenmuse XT2's, with a broad magenta of even brightness
    # High-contrast rainbows run through magenta, blue, cyan, green, yellow and red to white.
    ("rainbow", "000000 700070 d800d8 7000b4 000890 0070b4 00d8d8 009870 005808 70a000 d8d800 "
                "a87000 800808 b02828 d84040 e8a0a0 ffffff"),
    ("rainbow", "000000 600868 b810c0 6010a0 0c1c88 0c6ca0 14c0c0 109060 105c10 609010 b8c414 "
                "98740c 781c0a a82c28 c86860 e0b0a8 ffffff"),
    # The plain circle of hues.
    ("rainbow", "ff00ff 8000ff 0000ff 0080ff 00ffff 00ff80 00ff00 80ff00 ffff00 ff8000 ff0000"),
    # Matplotlib's.
    ("rainbow", "8000ff 6032fe 4062fa 208ef4 00b4ec 20d4e1 40ecd4 60fac5 80ffb4 a0faa1 c0eb8d "
                "e0d377 ffb360 ff8c49 ff5f30 ff2f18 ff0000"),
    # FLIR's: navy to blue, green, yellow, red and pale pink.
    ("rainbow", "000040 00206c 0048a4 0068cc 0084e8 00a0c0 40b450 a0cc08 d4dc00 f4d400 ffb808 "
                "ff8018 ff2838 ff1850 ff6868 ffb0a0 ffecd8"),
    # Matplotlib's, which clips its ends otherwise than OpenCV's.
    ("jet", "000080 0000ff 0080ff 16ffe1 7dff7a e4ff13 ff9400 ff1e00 800000"),
)  # fmt: skip
_OPENCV_MAPS = (
    ("inferno", cv2.COLORMAP_INFERNO),
    ("inferno", cv2.COLORMAP_MAGMA),
    ("plasma", cv2.COLORMAP_PLASMA),
    ("hot", cv2.COLORMAP_HOT),
    ("jet", cv2.COLORMAP_JET),
    ("jet", cv2.COLORMAP_TURBO),
    ("rainbow", cv2.COLORMAP_RAINBOW),  # unlike any camera's, it starts at red
)


@dataclass(frozen=True, eq=False)
class Colours:
    name: str
    bgr: Array
    """(256, 3) uint8."""

    @cached_property
    def ycc(self) -> Array:
        """(256, 3) float32 luma, Cr and Cb."""
        return np.asarray(cv2.cvtColor(self.bgr[None], cv2.COLOR_BGR2YCrCb)[0], np.float32)

    @cached_property
    def brightens(self) -> bool:
        """Whether warmer is always brighter."""
        luma = self.ycc[:, 0]
        return bool((luma[24:] - luma[:-24]).min() >= 4)

    @cached_property
    def zigzags(self) -> bool:
        """Whether brightness rises and falls again and again, as in high-contrast rainbows."""
        return bool(np.abs(np.diff(self.ycc[:, 0])).sum() > 650)


@cache
def known_palettes() -> tuple[Colours, ...]:
    palettes = []
    for name, points in _CONTROL_POINTS:
        rgb = np.frombuffer(bytes.fromhex(points), np.uint8).reshape(-1, 3)
        places = np.linspace(0, 255, len(rgb))
        bgr = np.stack([np.interp(_LEVELS, places, rgb[:, channel]) for channel in (2, 1, 0)], 1)
        palettes.append(Colours(name, np.rint(bgr).astype(np.uint8)))
    palettes += [
        Colours(name, cv2.applyColorMap(_LEVELS[None], code)[0]) for name, code in _OPENCV_MAPS
    ]
    return tuple(palettes)


def least_distances(samples: Array, palettes: Iterable[Colours], levels: range) -> Array:
    """(palettes, n): how far each of (n, 3) colours is from the nearest of `levels`, squared."""
    # One product gives the distances less each sample's own square, which is added last.
    columns = np.vstack([samples.T, np.ones(len(samples))]).astype(np.float32)
    least = [(_distance_terms(colours, levels) @ columns).min(axis=0) for colours in palettes]
    return np.asarray(np.array(least) + (columns[:3] ** 2).sum(axis=0))


@cache
def _distance_terms(colours: Colours, levels: range) -> Array:
    steps = colours.ycc[levels]
    return np.column_stack([-2 * steps, (steps**2).sum(axis=1)])
