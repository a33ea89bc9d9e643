import json
import shutil

import numpy as np
import pytest

from pvscout.common.errors import ModelError
from pvscout.models.manifest import MANIFEST_NAME, SHIPPED_FOLDER
from pvscout.vision.detector import Detector
from pvscout.vision.faults.judge import Judge
from pvscout.vision.faults.limits import FaultLimits
from pvscout.vision.networks.classifier import Classifier
from pvscout.vision.networks.verdict_network import FAMILIES, OUTPUT_NAMES
from pvscout.vision.settings import VisionSettings

CLASSIFIER = Classifier()


def named(family, look, *, spots=None, close_up=False, weeds=-5):
    logits = np.zeros((10, 6, len(OUTPUT_NAMES)), np.float32)
    logits[..., -1], logits[0, 0, -1] = -5, weeds
    logits[..., 1 + FAMILIES.index(family)] = 4
    probabilities = np.where(np.array(CLASSIFIER.classes) == look, 0.99, 0.01 / 11)
    judge = Judge(CLASSIFIER, FaultLimits(classifier_family_weight=0.3))
    return judge.name(logits, probabilities, spots=spots, is_close_up=close_up).class_name


def test_a_few_hot_cells_are_not_called_cracking():
    assert named("cells", "cracking") == "cracking"
    assert named("cells", "cracking", spots=1) in ("cell", "hot_spot")
    assert named("cells", "cracking", spots=2) != "cracking"


def test_the_table_tells_the_family_but_in_a_close_up_the_look_does():
    assert named("external", "cell") in ("shadowing", "soiling", "vegetation")
    assert named("cells", "soiling") != "soiling"
    assert named("cells", "soiling", close_up=True) == "soiling"


def test_any_pattern_behind_weeds_is_put_down_to_them():
    assert (
        named("cells", "cracking", weeds=2) == named("substring", "diode", weeds=2) == "vegetation"
    )


def with_limits(folder, **limits):
    shutil.copytree(SHIPPED_FOLDER, folder)
    manifest = json.loads((folder / MANIFEST_NAME).read_text(encoding="utf-8"))
    manifest["verdict"]["output"]["limits"].update(limits)
    (folder / MANIFEST_NAME).write_text(json.dumps(manifest))
    return VisionSettings(model=folder)


def test_the_manifest_names_every_limit_and_the_detector_takes_them(tmp_path):
    manifest = json.loads((SHIPPED_FOLDER / MANIFEST_NAME).read_text(encoding="utf-8"))
    assert manifest["verdict"]["output"]["limits"].keys() == vars(FaultLimits()).keys()
    assert Detector(with_limits(tmp_path / "m", fault_log_odds=7)).limits.fault_log_odds == 7


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"fault_log_odds": "1,5"}, "fault_log_odds .* not a number"), ({"odds": 1}, "limit 'odds'")],
)
def test_a_wrong_limit_is_named(tmp_path, limits, message):
    with pytest.raises(ModelError, match=message):
        Detector(with_limits(tmp_path / "m", **limits))
