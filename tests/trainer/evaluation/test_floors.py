"""The figures of docs/model-card.md, each held within two points."""

import pytest

from pvscout_train.evaluation.model_card import ModelCard


@pytest.fixture(scope="module")
def card(data):
    return ModelCard(data)


def test_the_classifier(card):
    scores = card.classifier()
    assert (scores["split"], scores["count"]) == ("test", 2001)
    assert scores["accuracy"] >= 0.83
    assert scores["macro_f1"] >= 0.70
    assert scores["healthy_or_not_accuracy"] >= 0.935
    assert scores["float_accuracy"] - scores["accuracy"] <= 0.005
    assert scores["calibration_error"] <= 0.03
    assert scores["single_view_accuracy"] >= 0.82
    assert scores["single_view_healthy_or_not_accuracy"] >= 0.925


def test_new_plants(card):
    scores = card.new_plants()
    assert scores["recall"] >= 0.96
    assert scores["least_frame_recall"] >= 0.905
    assert scores["precision"] >= 0.98


def test_modules(card):
    scores = card.modules()
    assert min(scores["recall"], scores["precision"]) >= 0.98


def test_oblique_modules(card):
    assert card.oblique_modules()["recall"] >= 0.892


def test_stress(card):
    floors = {"shrunk": 0.961, "hot-ground": 0.962, "blurred": 0.975, "flattened": 0.975}
    assert {name: r for name, r in card.stress().items() if r < floors.get(name, 0.98)} == {}


def test_coverage(card):
    scores = card.coverage()
    assert scores["warned"] == 0
    assert scores["warned_half_blurred"] == 25


def test_no_modules(card):
    assert card.no_modules()["findings"] == 0


def test_real_faults(card):
    scores = card.real_faults()
    assert scores["found"] == scores["faults"] == 14
    assert scores["false_alarms"] <= 1


def test_planted_faults(card):
    scores = card.planted_faults()
    assert scores["flagged"] >= 0.802
    assert scores["least_plant_flagged"] >= 0.655
    assert scores["family_right"] >= 0.92
    assert scores["false_alarms"] <= 0.0055


def test_strings(card):
    assert card.strings()["one_finding"] >= 0.95


def test_agreement(card):
    assert card.agreement()["agreement"] >= 0.833


def test_hotspots(card):
    scores = card.hotspots()
    assert min(scores["recall"], scores["precision"]) >= 0.98
    assert scores["mask_iou"] >= 0.57
