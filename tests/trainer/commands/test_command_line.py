import json
import shutil
import subprocess
import sys

import pytest

from pvscout.models.manifest import SHIPPED_FOLDER
from tests.trainer.labelled_sets import run_trainer, write_classes, write_yolo

WITHOUT_EXTRA = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("keras", "matplotlib", "scipy", "skimage", "sklearn", "tensorflow"):
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Absent())
from pvscout_train.cli import main
main()
"""


def run_without_extra(*arguments):
    command = [sys.executable, "-c", WITHOUT_EXTRA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_help_needs_none_of_the_heavy_packages():
    result = run_without_extra("--help")
    assert result.returncode == 0, result.stderr
    for name in ("train", "check", "fetch", "evaluate", "cluster", "compare"):
        assert name in result.stdout


def test_without_the_extra_it_says_how_to_get_it(tmp_path):
    result = run_without_extra("train", "cnn", "--data", tmp_path, "--out", tmp_path / "model")
    assert result.returncode == 1
    assert "pip install 'pvscout[train]'" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("wrong", [("--set", "batch"), ("--init", "nowhere"), ("--steps", "0")])
def test_wrong_usage_exits_with_2(tmp_path, wrong):
    assert run_trainer("train", "cnn", "--data", tmp_path, "--out", tmp_path / "m", *wrong) == 2
    assert not (tmp_path / "m").exists()


def test_a_finished_model_is_not_overwritten(tmp_path, capsys):
    model = shutil.copytree(SHIPPED_FOLDER, tmp_path / "model")
    assert run_trainer("train", "cnn", "--data", tmp_path, "--out", model) == 2
    assert "already holds a finished classifier" in capsys.readouterr().err


def test_check_shows_the_reading_and_fails_on_a_fault(tmp_path, capsys):
    write_yolo(tmp_path)
    assert run_trainer("check", tmp_path) == 0
    shown = capsys.readouterr().out
    assert "label 'module' is read as: module (18)" in shown
    assert "18 crops for a classifier" in shown
    (tmp_path / "images" / "f2.png").write_bytes(b"")
    assert run_trainer("check", tmp_path) == 1
    assert capsys.readouterr().out.count("skipped: images/f2.png") == 1


def test_evaluate_names_a_class_that_the_model_lacks(tmp_path, capsys):
    write_classes(tmp_path / "data", {"ok": 3, "snail trail": 3})
    arguments = ("--data", tmp_path / "data", "--out", tmp_path / "report", "--split", "all")
    assert run_trainer("evaluate", *arguments) == 1
    assert "the model has no class snail trail" in capsys.readouterr().err


def test_evaluate_the_shipped_classifier_in_float_and_int8(tmp_path, data):
    metadata = json.loads((data / "raptor-modules" / "module_metadata.json").read_text())
    for entry in list(metadata.values())[::180]:
        folder = tmp_path / "data" / entry["anomaly_class"].replace("No-Anomaly", "Healthy")
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(data / "raptor-modules" / entry["image_filepath"], folder)
    out = tmp_path / "report"
    assert run_trainer("evaluate", "--data", tmp_path / "data", "--out", out, "--split", "all") == 0
    scores = json.loads((out / "scores.json").read_text())["classifier"]
    assert scores["count"] == sum(map(sum, scores["confusion"])) == 100
    assert scores["accuracy"] > 0.6
    assert scores["float"]["agreement"] > 0.9
    assert len(scores["worst_errors"]) == min(32, round(100 * (1 - scores["accuracy"])))
    assert (out / "report.html").read_text("utf-8").count("data:image/png") == 3
