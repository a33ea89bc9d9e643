"""The numbers between the networks and the verdict. A model's manifest holds them by name."""

import math
from dataclasses import dataclass, fields
from typing import Any

from pvscout.common.errors import ModelError


@dataclass(frozen=True)
class FaultLimits:
    """`pvscout-train fit-limits` fits the first eight; the others say what is worth reporting.

    Levels are those of an 8-bit picture, of which six are taken for a kelvin.
    """

    suspect_scatters: float = 4.0
    """A module that stands out less is healthy unasked. Raising it is faster, and misses more."""
    screen_log_odds: float = -4.0
    """The same for a suspect in which the screening network sees less."""
    fault_log_odds: float = 0.0
    """From here a module is faulty. Raising it gives fewer false alarms, and misses more."""
    classifier_fault_weight: float = 0.0
    """How much the crop classifier's log odds of a fault add to the verdict network's."""
    classifier_family_weight: float = 0.0
    """The same for the fault's family."""
    glint_log_odds: float = 0.0
    """From here a bright module is under glint. Raising it takes more glint for warm modules."""
    weeds_log_odds: float = 0.0
    """From here plants are in front of a module. Raising it takes more of their heat for damage."""
    scatter_k: float = 0.13
    """A raw frame's usual scatter, by which counts become levels. Raising it makes more of them."""
    warm_module_levels: float = 18.0
    """The least step to a warm module without radiometry. Raising it misses faint ones."""
    warm_row_levels: float = 8.0
    """The same for a string, whose many modules show less. Raising it misses faint ones."""
    warm_row_errors: float = 4.5
    """By how many standard errors such a string must be warm. Raising it misses more."""
    whole_row_errors: float = 4.0
    """The same along a whole row, which is searched once and not in each of its many views."""
    tiny_module_log_odds: float = 3.0
    """Added to `fault_log_odds` for modules under 10 pixels wide. Raising it reports fewer."""
    hotspot_levels: float = 18.0
    """The least contrast of a close-up's hotspot. Raising it drops faint ones."""
    hotspot_confidence: float = 0.83
    """Needed of a hotspot where little is surely module. Raising it drops more close-ups."""

    @classmethod
    def read(cls, values: Any, source: object) -> "FaultLimits":
        known = {field.name for field in fields(cls)}
        if not isinstance(values, dict):
            raise ModelError(f"the limits in {source} are no table of names and numbers")
        for name, value in values.items():
            if name not in known:
                raise ModelError(f"{source} has the unknown limit {name!r}: upgrade pvscout")
            if type(value) not in (int, float) or not math.isfinite(value):
                raise ModelError(f"the limit {name} in {source} is {value!r}, not a number")
        return cls(**values)
