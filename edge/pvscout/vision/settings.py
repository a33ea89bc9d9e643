"""The `vision` section of the settings."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from pvscout.common.section import Section


class VisionSettings(Section):
    model: Path | None = None
    """A model folder; None takes the shipped one."""
    delegate: str | None = None
    """The library of an external TFLite delegate."""
    hotspots: Literal["unet", "saliency"] = "unet"
    sensitivity: float = Field(default=1.0, ge=0.25, le=4.0)
    """Above 1, fainter patterns count as faults, at the price of more false alarms."""
