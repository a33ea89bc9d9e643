"""What one frame shows. Levels are in the frame's own units: °C only if it is radiometric."""

from dataclasses import dataclass, field

from pvscout.common.arrays import Array
from pvscout.common.fault_classes import NO_ANOMALY
from pvscout.vision.faults.limits import FaultLimits


@dataclass(eq=False)
class ModuleView:
    """One whole module in one frame."""

    corners_xy: Array
    """(4, 2) float32, clockwise on screen; the edge from corner 0 to corner 1 is a short one."""
    level: float
    """Median of the module."""
    peak: float
    """Its warmest point."""
    hot_level: float
    """Mean of the warm area around that point."""
    contrast: float
    """Grey levels by which that area exceeds the healthy look of the modules around it."""
    hot_share: float
    """Share of the module that the warm area covers, 0 to 1."""
    hot_xy: tuple[float, float]
    """Where the warm area is in the frame."""
    class_name: str = NO_ANOMALY
    confidence: float = 1.0
    """Probability of `class_name`."""
    anomalous: bool = False
    anomaly_score: float = 0.0
    """Probability of any fault."""
    fault_map: Array | None = None
    """(10, 6) log odds of a fault, by place on the upright module. None if it is surely healthy."""
    under_glint: bool | None = None
    """Whether the sun's reflection lies on it. None if the detector cannot tell."""
    under_weeds: bool = False
    """Whether plants were seen in front of it."""


@dataclass(eq=False)
class Hotspot:
    polygon_xy: Array
    """(n, 2) float32, n >= 3."""
    module_index: int | None
    """Into `Detections.modules`; None on a module that the frame's edge cuts."""
    peak: float
    level: float
    """Mean inside the polygon."""
    background: float
    """Median of the module surface around it."""
    contrast: float
    """Grey levels over the background."""
    confidence: float
    """Probability that it is a fault."""
    class_name: str = "hot_spot"
    class_share: float = 1.0
    """Probability of the class, if it is a fault."""


@dataclass(eq=False)
class Detections:
    grey: Array
    """(h, w) uint8: the frame stretched for display and matching."""
    levels_per_unit: float = 1.0
    """Turns a difference of frame units into the grey levels of `contrast`."""
    modules: list[ModuleView] = field(default_factory=list)
    hotspots: list[Hotspot] = field(default_factory=list)
    cut_outlines_xy: list[Array] = field(default_factory=list)
    """(4, 2) each: the visible part of modules that the frame's edge cuts. Not classified."""
    outlined_share: float | None = None
    """Of the module surface in view, the share that got an outline. None without any in view."""
    missed_xy: list[Array] = field(default_factory=list)
    """(n, 2) each: module surface that got no outline, and so was not inspected."""
    healthy_class: str = NO_ANOMALY
    """The model's name for it."""
    limits: FaultLimits = field(default_factory=FaultLimits)
    enlargement_steps: int = 0
    """How far its small modules were enlarged. `Detector.detect` takes it for a later frame."""
