"""`verdict`: the network that says whether a module is faulty, and the limits that go with it."""

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.errors import SettingsError
from pvscout.models.manifest import ModelPart, find_part, write_part
from pvscout.vision.networks.verdict_network import OUTPUT_NAMES, PREPARATION
from pvscout_train.networks.export import export_int8, load_weights, save_weights
from pvscout_train.networks.loop import Schedule, fit, prepare_tensorflow
from pvscout_train.networks.verdict import build_verdict_network, verdict_loss
from pvscout_train.options import TrainOptions
from pvscout_train.planting.examples import Examples
from pvscout_train.planting.limits import write_fitted_limits
from pvscout_train.planting.sources import Sources

MODEL_FILE = "verdict.tflite"
WEIGHTS_FILE = "verdict.weights.npz"
_BATCH = 64
_STEPS = 14000
_STEPS_PER_PICTURE = 4.0
_FITTING_SHARE = 0.12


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
    part = ModelPart(
        method="verdict",
        file=MODEL_FILE,
        classes=list(OUTPUT_NAMES),
        input={"preparation": PREPARATION},
        training={"seed": options.seed, "steps": steps, "modules": len(examples.marks)},
        training_data=sources.credits,
    )
    write_part(options.out, "verdict", part, [WEIGHTS_FILE])
    write_fitted_limits(options.out, sources, round(pictures * _FITTING_SHARE) + 8)


def _batch(rng: np.random.Generator, examples: Examples) -> tuple[Array, Array]:
    chosen = rng.integers(len(examples.marks), size=_BATCH)
    inputs = examples.inputs[chosen]
    targets = np.stack([t[chosen] for t in (examples.marks, examples.glint, examples.weeds)], -1)
    for array in (inputs, targets):
        array[::2] = array[::2, ::-1]
        array[: _BATCH // 2] = array[: _BATCH // 2, :, ::-1]
    return inputs / np.float32(127), targets.astype(np.float32)
