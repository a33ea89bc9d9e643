"""What the frames say of the steps between modules, kept for the search along whole rows."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.survey.evidence.pictures import Cutout, as_jpeg
from pvscout.survey.evidence.votes import Sighting
from pvscout.survey.evidence.warm_rows import RowSteps
from pvscout.survey.evidence.warmth import Neighbourhood
from pvscout.survey.state.encoding import encode

PAIR = np.dtype(
    [
        ("first", "<i4"),
        ("second", "<i4"),
        ("record", "<f2", 4),
        ("bearing", "<f2"),
        ("weight", "<f2"),
    ]
)
"""Two modules that touch. `record` is `RowSteps.measured`, in least lifts of a string.

`bearing` is the angle on the chart from the first's row to the second's. It is NaN within a row,
and where weeds or a fault leave the step no say.
"""


def pairs_of(
    around: Neighbourhood,
    steps: RowSteps,
    is_even: Array,
    upwards: complex,
    least_lift: float,
    weight: float,
) -> Array:
    """A frame's `PAIR`s, by the modules' indices. `upwards` is on the chart."""
    is_along = steps.rows[around.first] == steps.rows[around.second]
    first = np.append(steps.lower, around.first[is_along])
    second = np.append(steps.upper, around.second[is_along])
    records, crossing = np.zeros((len(first), 4)), np.arange(len(steps.lower))
    records[:, -1] = (around.levels[second] - around.levels[first]) / least_lift
    records[crossing] = steps.measured(least_lift)
    pairs = np.empty(len(first), PAIR)
    pairs["first"], pairs["second"], pairs["weight"] = first, second, weight
    pairs["record"], pairs["bearing"] = np.clip(records, -99, 99), np.nan
    pairs["bearing"][crossing[is_even[steps.lower] & is_even[steps.upper]]] = np.angle(upwards)
    return pairs


@dataclass(frozen=True, eq=False)
class Glimpse:
    """A view of a row that looks warm: a string's picture, if the whole row bears it out."""

    sighting: Sighting
    jpeg: bytes
    """Of its cutout, which would take five to twenty times the room."""

    @classmethod
    def of(cls, sighting: Sighting, level: float) -> "Glimpse":
        """`level` is the module's."""
        assert sighting.cutout is not None
        cutout, gain = sighting.cutout, sighting.cutout.levels_per_unit
        pixels = cutout.pixels
        if pixels.dtype != np.uint8:
            pixels = cv2.addWeighted(pixels, gain, pixels, 0, 128 - level * gain, dtype=cv2.CV_8U)
        visible = None if isinstance(cutout.visible, np.ndarray) else cutout.visible
        # Not a module, for the crops that are trained on must be free of JPEG's errors.
        blank = Cutout(pixels[:0], cutout.outline, False, 1.0, visible)
        return cls(replace(sighting, cutout=blank), as_jpeg(pixels))

    def pictured(self) -> Sighting:
        assert self.sighting.cutout is not None
        pixels = np.asarray(cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_GRAYSCALE))
        return replace(self.sighting, cutout=replace(self.sighting.cutout, pixels=pixels))


@dataclass(frozen=True)
class RowNotes:
    """Of one frame, whose modules are named by their index."""

    pairs: Array
    glimpses: dict[int, Glimpse]

    def packed(self, numbers: list[int]) -> tuple[bytes, dict[int, bytes]]:
        """For the atlas, with the numbers of the modules' tracks in place of the indices."""
        pairs, named = self.pairs.copy(), np.array(numbers)
        pairs["first"], pairs["second"] = named[pairs["first"]], named[pairs["second"]]
        return pairs.tobytes(), {numbers[i]: encode(each) for i, each in self.glimpses.items()}
