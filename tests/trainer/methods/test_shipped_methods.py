"""The networks are trained for a few steps, exported, and run by the edge runtime."""

import json

import cv2
import numpy as np
import pytest

from pvscout.models.manifest import SHIPPED_FOLDER, ModelPart, read_manifest, write_part
from pvscout.simulate.flight import SimulatedFlight
from pvscout.vision.detector import Detector
from pvscout.vision.networks.preparation import prepare_frame
from pvscout.vision.networks.segmenter import MAP_NAMES, Segmenter
from pvscout.vision.settings import VisionSettings
from pvscout_train.networks import loop
from pvscout_train.networks.export import export_int8
from pvscout_train.networks.unet import build_unet, with_four_maps
from tests.flights import grey, write_stills
from tests.trainer.toy_modules import edge_accuracy, run, write_toy_set


def train(method, data, out, *arguments):
    return run("pvscout-train", "train", method, "--data", data, "--out", out, *arguments)


def test_a_freshly_trained_pair_runs_on_the_edge(tmp_path, capsys):
    root, model = tmp_path / "data", tmp_path / "model"
    crops = write_toy_set(root / "raptor-modules")
    stills = write_stills(tmp_path / "stills", SimulatedFlight(), [8])
    assert train("cnn", crops, model, "--steps", 60) == 0
    assert train("unet", root, model, "--steps", 6) == 0

    manifest = read_manifest(model)
    assert manifest.classifier.scores["accuracy"] > 0.8
    assert "composed_interior_dice" in manifest.segmenter.scores
    assert edge_accuracy(capsys, model, crops / "test") > 0.8
    assert Segmenter(model).maps(np.zeros((100, 150), np.uint8)).shape == (100, 150, 3)
    assert run("pvscout", "inspect", stills, "--out", tmp_path / "out", "--model", model) == 0
    line = json.loads((tmp_path / "out" / "frames.jsonl").read_text())
    assert line["source"] == "still_008.png"


def test_the_unet_is_fine_tuned_on_outlined_frames(tmp_path):
    flight, labels = SimulatedFlight(), tmp_path / "labels"
    for split, index in (("train", 3), ("train", 12), ("val", 30), ("test", 50)):
        (labels / split).mkdir(parents=True, exist_ok=True)
        cv2.imwrite(str(labels / split / f"{index}.png"), grey(flight.frame(index)))
        shapes = [
            {"label": "module", "points": c.tolist()} for c in flight.outlines(index).values()
        ]
        document = {"imagePath": f"{index}.png", "shapes": shapes}
        (labels / split / f"{index}.json").write_text(json.dumps(document))
    assert train("unet", labels, tmp_path / "model", "--steps", 6, "--init", "shipped") == 0
    assert read_manifest(tmp_path / "model").segmenter.scores["held_out_interior_dice"] > 0.9


def test_the_verdict_network_is_trained_and_its_limits_are_fitted(tmp_path, capsys):
    root, model = tmp_path / "data", tmp_path / "model"
    write_toy_set(root / "raptor-modules")
    assert train("verdict", root, model, "--steps", 6, "--init", "shipped") == 0
    assert read_manifest(model).verdict.scores["flagged"] > 0.3

    def fitted_log_odds(false_alarms):
        options = ("--data", root, "--pictures", 8, "--false-alarms", false_alarms)
        assert run("pvscout-train", "fit-limits", model, *options) == 0
        return Detector(VisionSettings(model=model)).limits.fault_log_odds

    assert fitted_log_odds(0.2) < fitted_log_odds(0.001)
    assert "suspect_scatters: " in capsys.readouterr().out


def test_a_model_folder_of_format_1_still_runs_and_its_weights_load(tmp_path):
    """Its U-Net takes two channels and gives three maps, and it has no verdict network."""
    keras, folder = loop.keras, tmp_path / "old"
    stem, *middle, head, bias = shipped_weights()
    columns = [4 * pixel + channel for pixel in range(4) for channel in range(3)]
    stem = stem.reshape(16, 4, -1)[:, :2].reshape(1, 1, 32, -1)
    old_weights = [stem, *middle, head[..., columns], bias[columns]]
    widened = with_four_maps(old_weights)
    model = build_unet()
    model.set_weights(widened)
    frames = keras.Input((None, None, 2))
    maps = model(keras.ops.pad(frames, [[0, 0]] * 3 + [[0, 2]]))[..., :3]
    inputs = prepare_frame(grey(SimulatedFlight().frame(8)))[None, :192, :192, :2]
    export_int8(keras.Model(frames, maps), inputs, folder / "segmenter.tflite")
    part = ModelPart(
        method="unet",
        file="segmenter.tflite",
        classes=list(MAP_NAMES),
        input={"preparation": "stretch-and-detail"},
    )
    write_part(folder, "segmenter", part, [])

    assert np.array_equal(widened[-1].reshape(4, 4)[:, 3], bias.reshape(4, 4)[:, 0])
    detector = Detector(VisionSettings(model=folder))
    assert not detector.segmenter.has_cores
    expected = 1 / (1 + np.exp(-np.asarray(keras.Model(frames, maps)(inputs))[0]))
    found = detector.segmenter.coarse_maps(grey(SimulatedFlight().frame(8))[:192, :192]) / 255
    assert np.abs(found - expected).mean() < 0.03
    assert detector.detect(SimulatedFlight().frame(8)).grey.shape == (512, 640)


def shipped_weights():
    with np.load(SHIPPED_FOLDER / "segmenter.weights.npz") as saved:
        return [saved[f"arr_{index}"].astype(np.float32) for index in range(len(saved))]


def test_an_interrupted_training_resumes_to_the_same_weights(tmp_path):
    def fit(checkpoint, validate):
        loop.prepare_tensorflow(0)
        model = loop.keras.Sequential([loop.keras.Input((3,)), loop.keras.layers.Dense(1)])
        schedule = loop.Schedule(50, 0.05, 0.0, 0, tmp_path / checkpoint, resume=True)
        loop.fit(model, batch, loop.keras.losses.MeanSquaredError(), schedule, validate)
        return model.get_weights()[0]

    def batch(rng):
        made.append(inputs := rng.standard_normal((8, 3), np.float32))
        return inputs, inputs.sum(axis=1, keepdims=True)

    def interrupt():
        raise KeyboardInterrupt

    made = []
    whole = fit("whole.npz", str)
    batches_of_a_whole_run = len(made)
    with pytest.raises(KeyboardInterrupt):
        fit("broken.npz", interrupt)
    made.clear()
    assert fit("broken.npz", str) == pytest.approx(whole)
    assert len(made) == batches_of_a_whole_run - 20


def test_the_classifier_learns_from_a_teacher_and_credits_it(tmp_path, capsys):
    crops, model = write_toy_set(tmp_path / "crops"), tmp_path / "model"
    assert train("cnn", crops, model, "--steps", 60, "--set", "teacher=efficientnet-lite0") == 0
    assert edge_accuracy(capsys, model, crops / "test") > 0.6
    assert any("ImageNet" in each.name for each in read_manifest(model).classifier.training_data)
    with np.load(model / "checkpoints" / "lessons.npz") as lessons:
        assert lessons["logits"].shape == (len(lessons["views"]), 3)
