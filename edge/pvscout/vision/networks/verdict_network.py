"""The verdict network: a module beside its peers, to where it is faulty and in what way.

A far smaller screening network glances at each suspect first, and spares it the plainly healthy.
"""

from pathlib import Path

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.errors import ModelError
from pvscout.models.manifest import find_part
from pvscout.vision.networks.interpreter import TfliteModel

PREPARATION = "beside-peers"
FAMILIES = ("cells", "substring", "external")
OUTPUT_NAMES = ("fault", *FAMILIES, "glint", "weeds")
MAP_SIZE_WH = (6, 10)
"""A place on the map is about a cell."""
SCREEN_FILE = "screen.tflite"
_BATCH, _SCREEN_BATCH = 2, 16


class VerdictNetwork:
    def __init__(
        self, folder: Path | None = None, threads: int = 1, delegate: str | None = None
    ) -> None:
        self.folder, self.part = find_part(folder, "verdict")
        if self.part.input.get("preparation") != PREPARATION:
            raise ModelError(f"the verdict network in {self.folder} needs a newer pvscout")
        if tuple(self.part.classes) != OUTPUT_NAMES or SCREEN_FILE not in self.part.sha256:
            raise ModelError(
                f"the verdict network in {self.folder} is for another version of pvscout: "
                "train it again, or remove it from the manifest to use the shipped one"
            )
        self._model = TfliteModel(self.folder / self.part.file, threads, delegate)
        self._screen = TfliteModel(self.folder / SCREEN_FILE, 1, delegate)

    def interest(self, glances: Array) -> Array:
        """`Comparison.glances` to (n,) log odds that `logits` shows a fault, glint or weeds."""
        if not len(glances):
            return np.zeros(0, np.float32)
        return self._screen.run_in_batches(glances, _SCREEN_BATCH).ravel()

    def logits(self, inputs: Array) -> Array:
        """`Comparison.network_inputs` to (n, 10, 6) logits of `OUTPUT_NAMES`."""
        if not len(inputs):
            return np.zeros((0, *MAP_SIZE_WH[::-1], len(OUTPUT_NAMES)), np.float32)
        return self._model.run_in_batches(inputs, _BATCH)[:, 1:-1, 1:-1]
