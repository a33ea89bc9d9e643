import json

import cv2
import pytest

from tests.trainer.toy_modules import edge_accuracy, run, write_toy_set

QUICK = "hybrid-svm:survey=no,max_samples=40"


def compare(data, out, *arguments):
    return run("pvscout-train", "compare", *arguments, "--data", data, "--out", out)


def test_one_table_and_chart_and_a_rerun_that_keeps_the_models(tmp_path, capsys):
    data, out = write_toy_set(tmp_path / "set"), tmp_path / "out"
    assert compare(data, out, "shipped", QUICK, "--epochs", 2) == 0
    shipped, hybrid = json.loads((out / "comparison.json").read_text())
    (model,) = out.glob("*/classifier.npz")
    assert (shipped["classes"], hybrid["classes"]) == (12, 3)
    assert shipped["scored_on"] == hybrid["scored_on"] == "30 test"
    assert hybrid["accuracy"] == pytest.approx(
        edge_accuracy(capsys, model.parent, data / "test"), abs=1e-4
    )
    assert hybrid["size_kb"] == round(model.stat().st_size / 1000)
    assert hybrid["ms_per_crop"] > 0
    assert "40 of 72 crops" in (out / "comparison.md").read_text()
    assert cv2.imread(str(out / "comparison.png")).std() > 10

    written = model.stat().st_mtime_ns
    assert compare(data, out, QUICK) == 0
    assert compare(data, out, QUICK, "--seed", 1) == 2
    assert "other data or options" in capsys.readouterr().err
    assert model.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("unet", "none of shipped, cnn"),
        ("cnn:epochs", "KEY=VALUE"),
        ("cnn:epochs=0", "above 0"),
        ("hybrid-svm:feature=I", "takes only features"),
        ("light-cnn:labelled_share=0.3,bath=8", "takes only augment"),
    ],
)
def test_a_wrong_entry_stops_the_run_before_any_training(tmp_path, capsys, entry, message):
    assert compare(tmp_path, tmp_path / "out", QUICK, entry) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
