"""`verdict`: the network that says whether a module is faulty, and the limits that go with it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.errors import SettingsError
from pvscout.models.manifest import ModelPart, find_part, write_part
from pvscout.vision.faults.judge import glint_log_odds, weeds_log_odds
from pvscout.vision.networks.interpreter import TfliteModel
from pvscout.vision.networks.verdict_network import OUTPUT_NAMES, PREPARATION, SCREEN_FILE
from pvscout_train.networks.export import export_int8, load_weights, save_weights
from pvscout_train.networks.loop import Schedule, fit, prepare_tensorflow
from pvscout_train.networks.verdict import (
    build_screening_network,
    build_verdict_network,
    screening_loss,
    verdict_loss,
)
from pvscout_train.options import TrainOptions
from pvscout_train.planting.examples import Examples
from pvscout_train.planting.limits import write_fitted_limits
from pvscout_train.planting.sources import Sources

MODEL_FILE = "verdict.tflite"
WEIGHTS_FILE = "verdict.weights.npz"
_BATCH = 64
_STEPS = 40000
_STEPS_PER_PICTURE = 6.0
_FITTING_SHARE = 0.12
_SCREEN_STEPS_SHARE = 0.75


def train(options: TrainOptions) -> None:
    """The segmenter and classifier in `options.out` are used, or else the shipped ones."""
    if options.parameters:
        raise SettingsError(f"--set {next(iter(options.parameters))}: verdict has no such setting")
    if options.epochs:
        raise SettingsError("verdict makes its own examples, so it takes --steps and no --epochs")
    steps = options.steps or _STEPS
    pictures = options.max_samples or round(steps / _STEPS_PER_PICTURE) + 8
    sources = Sources(options.data, options.out, options.seed)
    examples = sources.examples("train", pictures)
    prepare_tensorflow(options.seed)
    model = build_verdict_network()
    if options.init is not None:
        load_weights(model, find_part(options.init, "verdict")[0] / WEIGHTS_FILE)
    schedule = Schedule(
        steps=steps,
        learning_rate=1e-3 if options.init else 4e-3,
        weight_decay=0.05,
        seed=options.seed,
        checkpoint=options.out / "checkpoints" / "verdict.npz",
        resume=options.resume,
    )
    fit(model, lambda rng: _batch(rng, examples), verdict_loss, schedule, lambda: "")
    rng = np.random.default_rng(options.seed)
    calibration = np.concatenate([_batch(rng, examples)[0] for _ in range(8)])
    export_int8(model, calibration, options.out / MODEL_FILE)
    save_weights(model, options.out / WEIGHTS_FILE)
    _train_screen(options.out, examples, schedule)
    part = ModelPart(
        method="verdict",
        file=MODEL_FILE,
        classes=list(OUTPUT_NAMES),
        input={"preparation": PREPARATION},
        training={"seed": options.seed, "steps": steps, "modules": len(examples.marks)},
        training_data=sources.credits,
    )
    write_part(options.out, "verdict", part, [WEIGHTS_FILE, SCREEN_FILE])
    write_fitted_limits(options.out, sources, round(pictures * _FITTING_SHARE) + 8)


def _train_screen(folder: Path, examples: Examples, schedule: Schedule) -> None:
    """It learns whether the verdict network in `folder` sees anything."""
    teacher, answers = TfliteModel(folder / MODEL_FILE), []
    for start in range(0, len(examples.inputs), 1024):
        inputs = examples.inputs[start : start + 1024] / np.float32(127)
        logits = teacher.run_in_batches(inputs, 16)[:, 1:-1, 1:-1]
        seen = logits[..., 0].max(axis=(1, 2)), glint_log_odds(logits), weeds_log_odds(logits)
        answers.append(1 / (1 + np.exp(-np.max(seen, axis=0))))
    targets = np.concatenate(answers)

    def batch(rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = rng.integers(len(targets), size=2 * _BATCH)
        return _mirrored(examples.glances[chosen]) / np.float32(127), targets[chosen]

    model = build_screening_network()
    schedule = replace(
        schedule,
        steps=round(schedule.steps * _SCREEN_STEPS_SHARE) or 1,
        learning_rate=6e-3,
        checkpoint=schedule.checkpoint.with_stem("screen"),
    )
    fit(model, batch, screening_loss, schedule, lambda: "")
    rng = np.random.default_rng(schedule.seed)
    export_int8(model, np.concatenate([batch(rng)[0] for _ in range(4)]), folder / SCREEN_FILE)


def _mirrored(batch: Array) -> Array:
    """In place: a quarter of the batch in each of the four ways."""
    batch[::2] = batch[::2, ::-1]
    batch[: len(batch) // 2] = batch[: len(batch) // 2, :, ::-1]
    return batch


def _batch(rng: np.random.Generator, examples: Examples) -> tuple[Array, Array]:
    chosen = rng.integers(len(examples.marks), size=_BATCH)
    targets = np.stack([t[chosen] for t in (examples.marks, examples.glint, examples.weeds)], -1)
    inputs = _mirrored(examples.inputs[chosen])
    return inputs / np.float32(127), _mirrored(targets).astype(np.float32)
