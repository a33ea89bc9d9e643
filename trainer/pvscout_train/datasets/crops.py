"""Labelled module crops with their splits."""

import csv
import json
from dataclasses import dataclass, field, replace
from pathlib import Path

import cv2
import numpy as np

from pvscout.arrays import Array
from pvscout.models.manifest import Credit
from pvscout.vision.classifier import fit_crop


@dataclass(frozen=True)
class CropSet:
    images: Array
    """(n, h, w) uint8."""
    labels: Array
    """(n,) indices into `classes`."""
    splits: Array
    """(n,) of "train", "val" or "test"."""
    sources: Array
    """(n,) file names."""
    classes: list[str]
    healthy_class: str | None
    credits: list[Credit] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, selection: Array) -> "CropSet":
        return replace(
            self,
            images=self.images[selection],
            labels=self.labels[selection],
            splits=self.splits[selection],
            sources=self.sources[selection],
        )

    def split(self, name: str) -> "CropSet":
        return self.take(self.splits == name)

    def sample(self, most: int | None, seed: int) -> "CropSet":
        """A random subset of at most `most` crops."""
        if most is None or most >= len(self):
            return self
        return self.take(np.sort(np.random.default_rng(seed).permutation(len(self))[:most]))


def load_crops(folder: Path, size_wh: tuple[int, int], seed: int = 0) -> CropSet:
    metadata = json.loads((folder / "module_metadata.json").read_text())
    with (folder / "splits.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = [metadata[r["id"]]["anomaly_class"].lower().replace("-", "_") for r in rows]
    classes = sorted(set(names), key=lambda name: (name != "no_anomaly", name))
    paths = [folder / metadata[r["id"]]["image_filepath"] for r in rows]
    images = [fit_crop(cv2.imread(str(p), cv2.IMREAD_GRAYSCALE), size_wh) for p in paths]
    return CropSet(
        np.rint(images).astype(np.uint8),
        np.array([classes.index(name) for name in names]),
        np.array([r["split"] for r in rows]),
        np.array([p.name for p in paths]),
        classes,
        "no_anomaly",
        [Credit(name="InfraredSolarModules", credit="Raptor Maps", licence="MIT")],
    )
