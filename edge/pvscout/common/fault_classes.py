"""All that is known about each class of the shipped model, and about the families of faults.

A family says what kind of visit a fault needs. It is surer than the class, so it leads wherever
the class is in doubt. A user's model may bring classes that are in neither table.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

NO_ANOMALY = "no_anomaly"
WARM_MODULE = "offline_module"
VEGETATION = "vegetation"

# The three conditions of Ali et al. 2020. Their values are published, and the paper's word for a
# sound module that shade or dirt heats is "hotspot".
HEALTHY = "healthy"
SHADE_OR_DIRT = "hotspot"
FAULTY = "faulty"

FamilyName = Literal["cells", "substring", "module", "external"]


class Loss(NamedTuple):
    """Shares of one module's rated power, and what they rest on."""

    low: float
    usual: float
    high: float
    basis: str


def _substrings(count: int) -> Loss:
    return Loss(count / 3, count / 3, count / 3, f"{count} of 3 substrings out")


def _up_to_substrings(count: int) -> Loss:
    """No dependable figure is published, but a bypass diode limits what a weak cell can cost."""
    return Loss(0.0, count / 6, count / 3, f"rule of thumb: up to {count} of 3 substrings")


_WHOLE_MODULE = Loss(1.0, 1.0, 1.0, "whole module out")
LOSS_FROM_DELTA_T_K = (
    (20.0, Loss(0.3, 0.6, 2 / 3, "rule of thumb: hot spot from 20 K")),
    (10.0, Loss(0.15, 0.3, 0.6, "rule of thumb: hot spot of 10 to 20 K")),
    (float("-inf"), Loss(0.0, 0.15, 0.3, "rule of thumb: hot spot under 10 K")),
)
"""One inspection firm's steps. Each range reaches to the steps beside it."""


@dataclass(frozen=True)
class FaultType:
    """A class, or a family where the class is unsure."""

    title: str
    description: str
    family: FamilyName
    advice: str
    loss: Loss
    severity: int = 2
    """By the pattern alone, where no ΔT is known."""
    extent: Literal["point", "cell", "area", "irregular"] = "irregular"
    """Of the warm part. It selects how ΔT is measured, its limit, and whether it sets the loss."""
    safety_risk: bool = False
    """Urgent at any ΔT, if the class is sure."""


_CELL_ADVICE = "Look for dirt, shade or damage; if there is none, test and replace the module."
_MODULE_ADVICE = "Check the module's connectors, cables and junction box."
_DIODES_ADVICE = "Check the junction box and the bypass diodes."

FAMILIES: dict[str, FaultType] = {
    "cells": FaultType(
        "Cell fault",
        "One or more cells, or parts of them, are warm.",
        "cells",
        _CELL_ADVICE,
        _up_to_substrings(1),
        extent="cell",
    ),
    "substring": FaultType(
        "Substring fault",
        "One or two thirds of the module are warm and deliver no power.",
        "substring",
        _DIODES_ADVICE,
        Loss(1 / 3, 1 / 3, 2 / 3, "1 or 2 of 3 substrings out"),
        extent="area",
    ),
    "module": FaultType(
        "Warm module",
        "The whole module is warmer than its neighbours.",
        "module",
        _MODULE_ADVICE,
        _WHOLE_MODULE,
        extent="area",
    ),
    "external": FaultType(
        "Shade, dirt or weeds",
        "Something on or near the module keeps light from it.",
        "external",
        "Look for shade, dirt or weeds, and remove what covers the module.",
        _up_to_substrings(1),
        severity=1,
    ),
}

FAULT_CLASSES: dict[str, FaultType] = {
    "cell": FaultType(
        "Hot cell",
        "One cell is warmer than the rest of the module.",
        "cells",
        _CELL_ADVICE,
        _up_to_substrings(1),
        extent="cell",
    ),
    "cell_multi": FaultType(
        "Several hot cells",
        "Several cells are warmer than the rest of the module.",
        "cells",
        _CELL_ADVICE,
        _up_to_substrings(2),
        extent="cell",
    ),
    "cracking": FaultType(
        "Cracking",
        "A heat pattern typical of a cracked surface.",
        "cells",
        "Check for broken glass; if broken, isolate and replace the module.",
        _up_to_substrings(2),
        safety_risk=True,
    ),
    "diode": FaultType(
        "Bypassed substring",
        "About a third of the module is warm and delivers no power.",
        "substring",
        "Check the junction box and the bypass diode.",
        _substrings(1),
        extent="area",
    ),
    "diode_multi": FaultType(
        "Two bypassed substrings",
        "About two thirds of the module are warm.",
        "substring",
        _DIODES_ADVICE,
        _substrings(2),
        extent="area",
    ),
    "hot_spot": FaultType(
        "Hot spot",
        "A small area is warmer than the surface around it.",
        "cells",
        _CELL_ADVICE,
        _up_to_substrings(1),
        extent="point",
    ),
    "hot_spot_multi": FaultType(
        "Several hot spots",
        "Several small areas are warm.",
        "cells",
        _CELL_ADVICE,
        _up_to_substrings(2),
        extent="point",
    ),
    WARM_MODULE: FaultType(
        "Offline module",
        "The whole module is warmer than its neighbours.",
        "module",
        _MODULE_ADVICE,
        _WHOLE_MODULE,
        extent="area",
    ),
    "shadowing": FaultType(
        "Shading",
        "A heat pattern typical of shade on the module.",
        "external",
        "Remove what shades the module.",
        _up_to_substrings(1),
        severity=1,
    ),
    "soiling": FaultType(
        "Soiling",
        "A heat pattern typical of dirt on the glass.",
        "external",
        "Clean the module.",
        _up_to_substrings(1),
        severity=1,
    ),
    "vegetation": FaultType(
        "Vegetation",
        "A heat pattern typical of plants that cover the module.",
        "external",
        "Cut back the vegetation.",
        _up_to_substrings(1),
        severity=1,
    ),
}


def family_of(class_name: str) -> FamilyName | None:
    """None for a healthy module, and for a class that a user's model brought."""
    return FAULT_CLASSES[class_name].family if class_name in FAULT_CLASSES else None


def class_is_unsure(confidence: float, fault_probability: float | None) -> bool:
    """Granted that there is a fault, its class is more likely wrong than right."""
    return fault_probability is not None and confidence < fault_probability / 2


def condition_of(class_name: str) -> str | None:
    """Return "healthy", "hotspot" or "faulty"; None for a class that a user's model brought."""
    if class_name in (HEALTHY, SHADE_OR_DIRT, FAULTY):  # a model trained on the conditions
        return class_name
    if (family := family_of(class_name)) is None:
        return HEALTHY if class_name == NO_ANOMALY else None
    return SHADE_OR_DIRT if family == "external" else FAULTY
