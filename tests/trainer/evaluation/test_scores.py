import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from sklearn import metrics

from pvscout_train.evaluation.scores import classification_scores, wilson_interval

CLASSES = ["cell", "ok", "diode"]


@given(st.integers(0, 999), st.integers(1, 80))
def test_scores_agree_with_scikit_learn(seed, count):
    rng = np.random.default_rng(seed)
    labels, probabilities = rng.integers(0, 3, count), rng.dirichlet(np.ones(3), count)
    called = probabilities.argmax(axis=1)
    scores = classification_scores(labels, probabilities, CLASSES, "ok")
    f1 = metrics.f1_score(labels, called, labels=np.unique(labels), average="macro")
    assert scores["macro_f1"] == pytest.approx(f1, abs=1e-4)
    assert scores["accuracy"] == pytest.approx(np.mean(labels == called), abs=1e-4)
    binary = np.mean((labels == 1) == (called == 1))
    assert scores["healthy_or_not_accuracy"] == pytest.approx(binary, abs=1e-4)
    json.dumps(scores, allow_nan=False)


@pytest.mark.parametrize(("hits", "total"), [(0, 5), (5, 5), (81, 263)])
def test_intervals_agree_with_scipy(hits, total):
    expected = binomtest(hits, total).proportion_ci(method="wilson")
    assert wilson_interval(hits, total) == pytest.approx(list(expected), abs=1e-4)


def test_known_values():
    # 90% sure and right half the time; then 60% sure and always right.
    probabilities = np.array([[0.9, 0.1, 0], [0.9, 0.1, 0], [0.4, 0.6, 0], [0.4, 0.6, 0]])
    scores = classification_scores(np.array([0, 1, 1, 1]), probabilities, CLASSES, "ok")
    assert scores["calibration_error"] == 0.4
    assert (scores["fault_recall"], scores["false_alarm_rate"]) == (1.0, 0.3333)
    assert scores["roc_auc"] == 0.8333
    assert scores["per_class"]["cell"]["precision"] == 0.5
    assert scores["per_class"]["diode"]["recall"] is None


def test_what_cannot_be_measured_is_none():
    assert classification_scores([], np.zeros((0, 3)), CLASSES, "ok")["accuracy"] is None
    scores = classification_scores([0], np.eye(3)[:1], CLASSES, None)
    assert (scores["accuracy"], scores["healthy_or_not_accuracy"]) == (1.0, None)
