"""The figures of docs/model-card.md, less a margin for other processors' rounding."""

import pytest

from pvscout_train.evaluation.model_card import ModelCard


@pytest.fixture(scope="module")
def card(data):
    return ModelCard(data)


def test_the_classifier(card):
    scores = card.classifier()
    assert (scores["split"], scores["count"]) == ("test", 2001)
    assert scores["accuracy"] >= 0.82
    assert scores["macro_f1"] >= 0.68
    assert scores["healthy_or_not_accuracy"] >= 0.93
    assert scores["float_accuracy"] - scores["accuracy"] <= 0.005
    assert scores["calibration_error"] <= 0.04


def test_modules(card):
    scores = card.modules()
    assert min(scores["recall"], scores["precision"]) >= 0.97


def test_oblique_modules(card):
    assert card.oblique_modules()["recall"] >= 0.67


def test_planted_faults(card):
    scores = card.planted_faults()
    assert scores["flagged"] >= 0.79
    assert scores["false_alarms"] <= 0.01


def test_hotspots(card):
    scores = card.hotspots()
    assert scores["recall"] >= 0.9
    assert scores["precision"] >= 0.8
