"""Fits the limits of a verdict network on planted frames that it did not train on."""

import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from pvscout.common.arrays import Array
from pvscout.common.errors import ModelError
from pvscout.models.manifest import write_part
from pvscout.vision.detector import Detector
from pvscout.vision.faults.judge import Judge, family_log_odds, glint_log_odds, weeds_log_odds
from pvscout.vision.faults.limits import FaultLimits
from pvscout.vision.networks.probabilities import softmax
from pvscout.vision.networks.verdict_network import FAMILIES
from pvscout.vision.settings import VisionSettings
from pvscout_train.evaluation.scores import share
from pvscout_train.planting.canvas import Mark
from pvscout_train.planting.examples import Examples
from pvscout_train.planting.sources import Sources

FALSE_ALARMS = 0.003
"""The share of healthy modules that may be flagged in one view."""
# The shares of the faults found that may be given up for speed. The screening network has learned
# from frames like these, so it loses more on a real plant.
_UNSUSPECTED_FAULTS, _SCREENED_FAULTS = 0.005, 0.001
_GLINT_ON_CLEAR_MODULES = 0.005  # of the suspects; most of those are warm modules, then lost
_WEEDS_ON_DAMAGED_MODULES = 0.01  # of those that are clear; their crew would bring no spare
_FAMILY_WEIGHTS = np.linspace(0, 1, 11)


def write_fitted_limits(
    folder: Path, sources: Sources, pictures: int, false_alarms: float = FALSE_ALARMS
) -> FaultLimits:
    """Fit them for the folder's models. If it has no verdict network, the shipped one is copied."""
    detector = Detector(VisionSettings(model=folder))
    limits, scores = fit_limits(detector, sources.examples("val", pictures), false_alarms)
    limits = replace(limits, scatter_k=sources.usual_scatter_k() or limits.scatter_k)
    network = detector.verdict_network
    if network.folder != folder:
        for name in network.part.sha256:
            shutil.copyfile(network.folder / name, folder / name)
    network.part.output["limits"] = {name: round(v, 3) for name, v in asdict(limits).items()}
    network.part.scores = scores
    write_part(folder, "verdict", network.part, list(network.part.sha256))
    return limits


def fit_limits(
    detector: Detector, examples: Examples, false_alarms: float
) -> tuple[FaultLimits, dict[str, Any]]:
    """Return the limits, and the scores that they give on these examples."""
    faulty, healthy = examples.is_fault & examples.is_whole, examples.is_healthy & examples.is_whole
    if not faulty.any() or not healthy.any():
        raise ModelError("too few modules were outlined to fit the limits on")
    judge = Judge(detector.classifier, detector.limits)
    logits = detector.verdict_network.logits(examples.inputs / np.float32(127))
    probabilities = detector.classifier.probabilities(examples.crops)
    by_network, by_look = logits[..., 0].max(axis=(1, 2)), judge.classifier_log_odds(probabilities)

    known = faulty | healthy
    regression = LogisticRegression().fit(
        np.column_stack([by_network, by_look])[known], faulty[known], examples.counts[known]
    )
    network_weight, look_weight = regression.coef_[0]
    weight = float(np.clip(look_weight / max(network_weight, 1e-3), 0, 1))
    odds = by_network + weight * by_look
    least_odds = _exceeded_by(odds[healthy], false_alarms, examples.counts[healthy])
    found = faulty & (odds > least_odds)
    interest = detector.verdict_network.interest(examples.glances / np.float32(127))
    least_suspicion, least_interest = (
        float(np.quantile(each[found if found.any() else faulty], lost))
        for each, lost in ((examples.suspicion, _UNSUSPECTED_FAULTS), (interest, _SCREENED_FAULTS))
    )
    is_suspect = (examples.suspicion >= least_suspicion) & (interest >= least_interest)
    # A module that is never asked raises no alarm, which leaves its share to the others.
    odds = np.where(is_suspect, odds, odds.min())
    least_odds = _exceeded_by(odds[healthy], false_alarms, examples.counts[healthy])
    flagged = odds > least_odds

    marked = [(examples.marks[faulty] == mark).sum(axis=(1, 2)) for mark in list(Mark)[1:4]]
    families, rows = np.argmax(marked, axis=0), np.arange(faulty.sum())
    by_context = family_log_odds(logits[faulty])
    by_crop = judge.classifier_family_log_odds(probabilities[faulty])
    shares = [softmax(by_context + each * by_crop) for each in _FAMILY_WEIGHTS]
    best = int(np.argmax([np.log(each[rows, families] + 1e-6).mean() for each in shares]))

    glint = glint_log_odds(logits)
    is_clear = is_suspect & (examples.glint == 0).all(axis=(1, 2))
    is_lit = is_suspect & (examples.glint == 1).all(axis=(1, 2))
    least_glint = _exceeded_by(glint[is_clear], _GLINT_ON_CLEAR_MODULES)
    weeds, is_bare = weeds_log_odds(logits), faulty & (examples.weeds == 0).all(axis=(1, 2))
    least_weeds = _exceeded_by(weeds[is_bare], _WEEDS_ON_DAMAGED_MODULES)
    is_overgrown = is_suspect & (examples.weeds == 1).any(axis=(1, 2))
    limits = replace(
        detector.limits,
        suspect_scatters=least_suspicion,
        screen_log_odds=least_interest,
        fault_log_odds=least_odds,
        classifier_fault_weight=weight,
        classifier_family_weight=float(_FAMILY_WEIGHTS[best]),
        glint_log_odds=least_glint,
        weeds_log_odds=least_weeds,
    )
    external = FAMILIES.index("external")
    called = np.where(weeds[faulty] > least_weeds, external, shares[best].argmax(axis=1))
    is_named = (called == families)[flagged[faulty]]
    return limits, {
        "planted": int(faulty.sum()),
        "flagged": share(flagged[faulty].sum(), faulty.sum()),
        "false_alarms": share(
            (flagged * examples.counts)[healthy].sum(), examples.counts[healthy].sum()
        ),
        "family_right": share(is_named.sum(), len(is_named)),
        "glint_found": share((glint[is_lit] > least_glint).sum(), is_lit.sum()),
        "weeds_found": share((weeds[is_overgrown] > least_weeds).sum(), is_overgrown.sum()),
    }


def _exceeded_by(values: Array, wanted_share: float, counts: Array | None = None) -> float:
    """The value that this share of `values` lies above; 0 if there are none."""
    if not len(values):
        return 0.0
    order = np.argsort(-values)
    above = np.cumsum(np.ones(len(values)) if counts is None else counts[order])
    return float(values[order[np.searchsorted(above, wanted_share * above[-1])]])
