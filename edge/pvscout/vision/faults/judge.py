"""Whether a suspect module is faulty, and what its fault is called.

The verdict network sees the module beside its peers, and says where it is faulty and of which
family. The crop classifier adds its own odds, and names the class within that family.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.fault_classes import NO_ANOMALY, VEGETATION, WARM_MODULE, family_of
from pvscout.vision.crops import cut_crops
from pvscout.vision.faults.limits import FaultLimits
from pvscout.vision.faults.peers import Comparison
from pvscout.vision.networks.classifier import Classifier
from pvscout.vision.networks.probabilities import softmax
from pvscout.vision.networks.verdict_network import FAMILIES

SCATTER_LEVELS = 3.0
"""The grey levels that one scatter is shown as, where a frame's own unit says nothing."""
_HIGHEST_LEVELS = 100.0  # over its median, in the crops that the classifier learned from
_SURE_LOG_ODDS = 5.0  # the classifier counts as no surer than this, either way
_SURE_FAMILY = 0.9  # with no table around a module, a classifier this sure tells its family
_MOST_SPOT_CELLS = 4
_SINGLE_SPOT_CLASSES = ("cell", "hot_spot")


def classifier_crops(
    seen: Comparison,
    chosen: Array,
    pixels: Array,
    size_wh: tuple[int, int],
    levels_per_unit: float | None = None,
) -> Array:
    """The modules in the grey levels that a classifier takes: by their scatter, unless given."""
    crops = cut_crops(pixels, seen.corners_xy[chosen], size_wh) - seen.levels[chosen, None, None]
    peaks = crops[:, 2:-2, 2:-2].max(axis=(1, 2), initial=1e-6)
    gains = np.minimum(SCATTER_LEVELS / seen.scatters[chosen], _HIGHEST_LEVELS / peaks)
    levels: Array = np.clip(crops * (levels_per_unit or gains[:, None, None]) + 128, 0, 255)
    return levels


def family_log_odds(logits: Array) -> Array:
    """(n, 3) from the network's (n, 10, 6, 6): its places vote by how faulty they are."""
    votes = softmax(logits[..., 0].reshape(len(logits), -1))
    shares = softmax(logits[..., 1:4].reshape(-1, len(FAMILIES))).reshape(*votes.shape, -1)
    odds: Array = np.log(np.einsum("np,npf->nf", votes, shares) + 1e-4)
    return odds


def glint_log_odds(logits: Array) -> Array:
    """(n,): that glint lies on much of a module."""
    places = np.sort(logits[..., 4].reshape(len(logits), logits.shape[1] * logits.shape[2]), axis=1)
    odds: Array = places[:, places.shape[1] * 3 // 4]
    return odds


def weeds_log_odds(logits: Array) -> Array:
    """(n,): that plants are in front of any part of a module."""
    odds: Array = logits[..., 5].max(axis=(1, 2))
    return odds


@dataclass(frozen=True)
class Name:
    class_name: str
    share: float
    """The probability of the class, if the module is faulty."""


class Judge:
    def __init__(self, classifier: Classifier, limits: FaultLimits) -> None:
        self._classes, self._limits = classifier.classes, limits
        self.healthy_class = classifier.healthy_class or NO_ANOMALY
        # A whole warm module cannot be told from one crop; the survey compares it with its table.
        self.is_fault = np.array(
            [n not in (self.healthy_class, WARM_MODULE) for n in self._classes]
        )
        kinds = np.where(self.is_fault, self.is_fault.sum(), (~self.is_fault).sum())
        self.undecided = 0.5 / kinds
        """Class probabilities with even odds of a fault."""
        # (families, classes). A class that a user's model brought may be of any family.
        members = np.array([[family_of(n) in (f, None) for n in self._classes] for f in FAMILIES])
        members &= self.is_fault
        self._members = np.where(members.any(axis=1, keepdims=True), members, self.is_fault)
        self._is_single = np.isin(self._classes, _SINGLE_SPOT_CLASSES)
        self._is_cracking = np.array(self._classes) == "cracking"
        self._is_several = np.array(
            [family_of(n) == "cells" and n not in _SINGLE_SPOT_CLASSES for n in self._classes]
        )

    def classifier_log_odds(self, probabilities: Array) -> Array:
        fault = np.clip(probabilities @ self.is_fault, 1e-6, 1 - 1e-6)
        odds: Array = np.clip(np.log(fault / (1 - fault)), -_SURE_LOG_ODDS, _SURE_LOG_ODDS)
        return odds

    def classifier_family_log_odds(self, probabilities: Array) -> Array:
        shares = probabilities @ self._members.T + 1e-9
        odds: Array = np.log(shares / shares.sum(axis=1, keepdims=True) + 0.01)
        return odds

    def may_be_faulty(self, logits: Array, margin: float) -> Array:
        """Whether any word of the classifier could lift a module to within `margin` of a fault."""
        most = abs(self._limits.classifier_fault_weight) * _SURE_LOG_ODDS
        highest: Array = logits[..., 0].max(axis=(1, 2)) + most
        return highest > self._limits.fault_log_odds - margin

    def fault_maps(self, logits: Array, probabilities: Array) -> Array:
        """(n, 10, 6) log odds of a fault at each place; above 0 it is one."""
        limits = self._limits
        added = limits.classifier_fault_weight * self.classifier_log_odds(probabilities)
        maps: Array = logits[..., 0] + (added - limits.fault_log_odds)[:, None, None]
        return maps.astype(np.float32)

    def name(
        self, logits: Array, probabilities: Array, *, spots: int | None, is_close_up: bool
    ) -> Name:
        """Of one module, from its (10, 6, 6) logits and its (classes,) probabilities."""
        weeds = weeds_log_odds(logits[None])[0] - self._limits.weeds_log_odds
        if weeds > 0 and not is_close_up and VEGETATION in self._classes:
            # The cells that plants shade can show any pattern.
            return Name(VEGETATION, float(1 / (1 + np.exp(-weeds))))
        by_look = self.classifier_family_log_odds(probabilities[None])
        weight = self._limits.classifier_family_weight
        families = softmax(family_log_odds(logits[None]) + weight * by_look)[0]
        if is_close_up and softmax(by_look).max() >= _SURE_FAMILY:
            families = softmax(by_look)[0]
        within = (probabilities + 1e-6) * self._members
        # A few sharp hot cells look like cracking to the classifier, and one like several.
        allowed = ~self._is_several if spots == 1 else ~self._is_cracking
        if spots is None:
            allowed = ~self._is_single
        if (within[0] * allowed).any():
            within *= allowed
        within /= within.sum(axis=1, keepdims=True) + 1e-12
        # The family first: it is the surer of the two, and decides what a crew does.
        chosen = int(within[families.argmax()].argmax())
        return Name(self._classes[chosen], float(families @ within[:, chosen]))


def count_spots(warm: Array) -> int | None:
    """The patches in a module's (40, 24) mask of warm pixels; None if they cover many cells."""
    if warm.mean() > _MOST_SPOT_CELLS / 60:
        return None
    return int(cv2.connectedComponents(warm.view(np.uint8))[0]) - 1
