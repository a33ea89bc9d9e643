"""The views of one module are judged together: is it faulty, and which view shows it best?

Each view gives the log odds of a fault at each place on the module. These maps are laid on each
other and averaged. A fault stays in its place, and noise and glint do not.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.fault_classes import WARM_MODULE, family_of
from pvscout.survey.evidence.pictures import Cutout

CONFIRMING_WEIGHT = 1.6
"""Two stills, or a video in which the module has crossed a quarter of the picture."""
SURE_LOG_ODDS = 4.0
"""No view counts as surer than this, either way, so that one cannot outvote the rest."""

_LONGEST_GLINT = 2.8  # views; what looks like glint for longer is a fault
_SAME_PLACE = 0.4  # in widths of a module
_FULL_SIGHTING = 0.4  # video frames are pooled up to this weight
_MOST_SIGHTINGS = 24
_LEAST_PLAIN_SHARE = 0.3  # of the views; raising it lets poor views erase a plain fault
_LENIENT_LOG_ODDS = 1.0
_SENT_BONUS = 1.3  # a new picture must be this much better to be worth the radio time
_SAME_AXIS = 0.7  # cosine


@dataclass(eq=False, slots=True)
class Sighting:
    """One view, or a few video frames in a row, in which the module stood out."""

    kind: Literal["fault", "faint", "glint"]
    """A faint one has some heat, but too little to be called a fault."""
    weight: float
    contrast: float
    spot: complex | None = None
    """From the module's middle, in its widths, as on the chart. None if the heat is widespread."""
    class_name: str = ""
    confidence: float = 0.0
    quality: float = 0.0
    source: str = ""
    time: str = ""
    delta_t_k: float | None = None
    """Of the warm area's mean."""
    peak_delta_t_k: float | None = None
    max_c: float | None = None
    irradiance_w_m2: float | None = None
    camera: tuple[float, float, float] | None = None
    """Latitude, longitude and how far off the module may be: for want of a projection."""
    follows_camera: bool = False
    """A frame next to this one had a spot at the same pixel, on another module."""
    cutout: Cutout | None = None
    presentable: bool = True
    """Its pictures are at hand or already sent."""
    sent: bool = False
    probability: float = 1.0
    """Of any fault; `confidence` is that of the class too."""
    fault_map: Array | None = None
    """(10, 6) log odds, within `SURE_LOG_ODDS`. None for heat all over, or of unknown place."""
    axis: complex = 1j
    """The direction on the chart in which the map's rows count up."""
    in_string: bool = False
    """One of a run of warm modules."""
    is_slight: bool = False
    """That run is so faint that its whole row must bear it out in the end."""

    def log_odds(self, other: "Sighting") -> Array | float:
        """Its map, turned to lie as that of `other` does."""
        cosine = (self.axis * other.axis.conjugate()).real
        if self.fault_map is None:
            is_there = self.kind != "faint" and self.agrees_with(other)
            return SURE_LOG_ODDS if is_there else -SURE_LOG_ODDS
        if abs(cosine) < _SAME_AXIS:
            return float(self.fault_map.max())
        return self.fault_map if cosine > 0 else self.fault_map[::-1, ::-1]

    def agrees_with(self, other: "Sighting") -> bool:
        return self.spot is None or other.spot is None or abs(self.spot - other.spot) < _SAME_PLACE


@dataclass(frozen=True)
class Verdict:
    class_name: str
    confidence: float
    best: Sighting
    confirmed: bool
    """Further views are unlikely to overturn it."""
    fault_probability: float | None = None
    needs_string: bool = False
    """Its views show it warm as one of a string, which says too little of a module alone."""

    @property
    def is_warm(self) -> bool:
        return self.class_name == WARM_MODULE


@dataclass(eq=False)
class Evidence:
    sightings: list[Sighting] = field(default_factory=list)

    def add(self, new: Sighting) -> None:
        full = len(self.sightings) >= _MOST_SIGHTINGS
        for index in range(len(self.sightings))[0 if full else -2 :]:
            old = self.sightings[index]
            alike = (old.kind, old.class_name, old.is_slight) == (
                new.kind,
                new.class_name,
                new.is_slight,
            )
            if alike and (
                full or (old.weight + new.weight <= _FULL_SIGHTING and old.agrees_with(new))
            ):
                kept = new if new.quality > 1.05 * old.quality else old
                if kept.fault_map is not None:
                    summed = sum(each.weight * each.log_odds(kept) for each in (old, new))
                    kept.fault_map = np.asarray(summed / max(old.weight + new.weight, 1e-6))
                kept.weight = old.weight + new.weight
                self.sightings[index] = kept
                return
        self.sightings.append(new)

    def verdict(self, total_weight: float, *, lenient: bool = False) -> Verdict | None:
        """None if the module counts as healthy. `total_weight` is that of all its views.

        `lenient` is for a finding that stands while views still come, so it does not come and go.
        """
        faults = [s for s in self.sightings if s.kind == "fault"]
        glints = [s for s in self.sightings if s.kind == "glint"]
        glint_weight = sum(s.weight for s in glints)
        fault_weight = sum(s.weight for s in faults)
        if glints and glint_weight + fault_weight >= max(_LONGEST_GLINT, 0.75 * total_weight):
            # It looked like glint, but it stayed on its module.
            faults, fault_weight, glint_weight = faults + glints, fault_weight + glint_weight, 0
        if not faults:
            return None
        # Views under glint abstain, unless the supposed fault may be that glint's fringe.
        total = total_weight - (glint_weight if fault_weight > glint_weight else 0)
        faint = [s for s in self.sightings if s.kind == "faint"]
        log_odds, steady = max(
            _joint_log_odds(reference, [*faults, *faint], total)
            for reference in _references(faults)
        )
        # A warm string is seen only where cooler rows are in view too, and glint makes none.
        in_string = sum(s.weight for s in faults if s.in_string)
        plain = max(in_string, steady if steady >= CONFIRMING_WEIGHT else 0)
        is_plain = plain >= _LEAST_PLAIN_SHARE * total * (0.8 if lenient else 1)
        if not is_plain and log_odds <= 1e-3 - _LENIENT_LOG_ODDS * lenient:
            return None
        following = sum(s.weight for s in faults if s.follows_camera)
        if steady < CONFIRMING_WEIGHT and fault_weight / 2 < following and fault_weight < 2.5:
            return None
        class_name, share = _elect(faults)
        surest = max(s.probability for s in faults)
        probability = min(surest, 1 / (1 + math.exp(-max(log_odds, 0))))
        usual = sorted(s.contrast for s in faults)[(len(faults) - 1) // 2]
        confirmed = steady >= CONFIRMING_WEIGHT or fault_weight >= 2 * CONFIRMING_WEIGHT
        best = _best(faults, class_name, usual)
        needs_string = class_name == WARM_MODULE and in_string > fault_weight / 2
        return Verdict(class_name, probability * share, best, confirmed, probability, needs_string)

    def forget_pictures(self, kept: Sighting | None) -> None:
        for sighting in self.sightings:
            sighting.cutout, sighting.presentable = None, sighting is kept


def warm_score(strength: float) -> float:
    """The probability given to warmth of `strength` times the least that counts."""
    return min(0.95, 0.3 + 0.3 * strength)


def _references(faults: list[Sighting]) -> list[Sighting]:
    """The views to lay the others on. Maps can all be laid on any one of them."""
    mapped = [s for s in faults if s.fault_map is not None]
    return [*mapped[:1], *(s for s in faults if s.fault_map is None)]


def _joint_log_odds(
    reference: Sighting, sightings: list[Sighting], total_weight: float
) -> tuple[float, float]:
    """The mean over all views at the likeliest place, and the weight of those sure of it."""
    maps = np.empty((len(sightings), 10, 6), np.float32)
    for row, sighting in zip(maps, sightings, strict=True):
        row[:] = sighting.log_odds(reference)
    places, weights = maps.reshape(len(maps), -1), np.array([s.weight for s in sightings])
    # The views in which nothing stood out are sure that it is healthy.
    quiet_weight = max(total_weight - weights.sum(), 0)
    sums = weights @ places - quiet_weight * SURE_LOG_ODDS
    steady = weights @ (places[:, sums.argmax()] > SURE_LOG_ODDS / 2)
    return float(sums.max() / max(weights.sum() + quiet_weight, 1e-6)), float(steady)


def _elect(faults: list[Sighting]) -> tuple[str, float]:
    """The family with the most votes, its class with the most, and how sure that class is."""
    votes = dict.fromkeys((sighting.class_name for sighting in faults), 0.0)
    for sighting in faults:
        vote = 0.5 + sighting.confidence
        if sighting.class_name == WARM_MODULE:
            # Blur makes any fault look uniform, so a lone `offline_module` is weighed down.
            vote = 3.0 if sighting.in_string else 0.6
        votes[sighting.class_name] += sighting.weight * vote

    def support(name: str) -> tuple[float, float]:
        family = family_of(name) or name
        return sum(v for n, v in votes.items() if (family_of(n) or n) == family), votes[name]

    elected = max(votes, key=support)
    agreeing = (s for s in faults if s.class_name == elected)
    share = sum(s.weight * s.confidence / max(s.probability, 1e-6) for s in agreeing)
    return elected, min(1.0, share / max(sum(s.weight for s in faults), 1e-6))


def _best(faults: list[Sighting], class_name: str, usual_contrast: float) -> Sighting:
    """The clearest view, unless it is far hotter than the others: glint on top of the fault."""
    return max(
        faults,
        key=lambda s: (
            s.presentable,
            s.contrast <= 1.5 * usual_contrast,
            s.class_name == class_name,
            s.quality * (_SENT_BONUS if s.sent else 1),
        ),
    )
