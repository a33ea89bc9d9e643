"""`contour-svm`: Wang, Yang and Wang 2023. The shape of the U-Net's hotspot mask, and an SVM."""

import shutil
from itertools import combinations
from pathlib import Path

from sklearn.preprocessing import StandardScaler

from pvscout.common.errors import SettingsError
from pvscout.common.section import Section
from pvscout.models.manifest import MANIFEST_NAME, ModelPart, find_part, read_manifest, write_part
from pvscout.vision.classical.backend import open_extractor
from pvscout.vision.classical.contours import FEATURE_NAMES
from pvscout.vision.classical.estimators import Estimator
from pvscout.vision.networks.preparation import CROP_SIZE_WH
from pvscout_train.classical.classifiers import fit_classifier
from pvscout_train.classical.export import columns, combine, export_estimator
from pvscout_train.classical.features import FeatureSet, limit_training, load_training_crops
from pvscout_train.classical.folder import write_folder
from pvscout_train.methods.parameters import SizeWH, read_parameters
from pvscout_train.options import TrainOptions
from pvscout_train.tables import Row

_COMBINATION_CROPS = 600  # 15 combinations, each with its own grid search


class Parameters(Section):
    segmenter: Path | None = None
    """A folder from `train unet`. None takes the one in `--out`, or else the shipped one."""
    size: SizeWH = CROP_SIZE_WH
    substrings: bool = True
    """Whether the masks show warm substrings too."""


def train(options: TrainOptions) -> None:
    parameters = read_parameters(Parameters, options.parameters)
    crops = load_training_crops(options, parameters.size)
    segmenter = _bring_segmenter(parameters.segmenter, options.out)
    recipe = {
        "features": "contours",
        "segmenter_sha256": segmenter.sha256[segmenter.file],
        "substrings": parameters.substrings,
    }
    data = FeatureSet.of(crops, open_extractor(options.out, recipe))
    scaling = export_estimator(StandardScaler().fit(data.split("train")[0]))
    data = data.through(scaling)
    few = data.take(limit_training(data, _COMBINATION_CROPS, options.seed))

    indices = range(len(FEATURE_NAMES))
    subsets = [subset for count in indices for subset in combinations(indices, count + 1)]
    candidates = [_fit(few, subset, options.seed)[1] for subset in subsets]
    # Of equals, `max` takes the first, which has the fewest features.
    best, _ = max(zip(subsets, candidates, strict=True), key=lambda pair: pair[1]["val_accuracy"])
    svm, row = _fit(data, best, options.seed)
    write_folder(
        "contour-svm",
        combine("chain", [scaling, columns(best), svm]),
        recipe,
        crops,
        options,
        candidates=[*candidates, row],
        chosen=row["features"],
        credits=segmenter.training_data,
    )


def _fit(data: FeatureSet, subset: tuple[int, ...], seed: int) -> tuple[Estimator, Row]:
    svm, row = fit_classifier("svm", data.through(columns(subset)), seed)
    names = " + ".join(FEATURE_NAMES[index] for index in subset)
    return svm, {"features": names, "crops": int((data.splits == "train").sum()), **row}


def _bring_segmenter(source: Path | None, out: Path) -> ModelPart:
    """Copy the segmenter into `out`: the SVM must keep the masks that it learnt from."""
    own = out if (out / MANIFEST_NAME).exists() else None
    if source is not None and read_manifest(source).segmenter is None:
        raise SettingsError(f"--set segmenter={source}: that folder holds no segmenter")
    folder, part = find_part(source or own, "segmenter")
    if folder.resolve() != out.resolve():
        if own and (present := read_manifest(own).segmenter) and present.sha256 != part.sha256:
            raise SettingsError(f"{out} already holds another segmenter: choose another --out")
        out.mkdir(parents=True, exist_ok=True)
        for name in part.sha256:
            shutil.copyfile(folder / name, out / name)
        write_part(out, "segmenter", part, list(part.sha256))
    return part
