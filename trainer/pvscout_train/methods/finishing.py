"""The last step of a method: the manifest, with scores measured on the exported files."""

from pathlib import Path

from pvscout.models.manifest import ModelPart, write_part
from pvscout_train.datasets.crops import CropSet
from pvscout_train.evaluation.scores import score_classifier


def write_scored_classifier(
    folder: Path, part: ModelPart, extra_files: list[str], crops: CropSet
) -> None:
    # Written twice, because the edge runtime that does the scoring starts from the manifest.
    write_part(folder, "classifier", part, extra_files)
    part.scores = score_classifier(folder, crops)
    write_part(folder, "classifier", part, extra_files)
