"""What every training method is told."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class TrainOptions:
    data: Path
    out: Path
    seed: int = 0
    epochs: int | None = None
    """None takes the method's own schedule."""
    steps: int | None = None
    """Optimiser steps in all; overrides `epochs`."""
    max_samples: int | None = None
    """Cap on the training split."""
    init: Path | None = None
    """A model folder to fine-tune from."""
    resume: bool = False
    parameters: dict[str, str] = field(default_factory=dict)
    """Settings that only one method has."""
