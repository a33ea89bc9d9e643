"""The training loop: AdamW on a cosine schedule, averaged weights, checkpoints.

A batch depends on the seed and the step alone, so a resumed run sees the data it would have seen.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
from rich.console import Console

from pvscout.common.arrays import Array
from pvscout.common.errors import SettingsError
from pvscout_train.networks.early_stopping import EarlyStopping

MakeBatch = Callable[[np.random.Generator], tuple[Array, Array]]
Loss = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]

_REPORTS = 25


@dataclass(frozen=True)
class Schedule:
    steps: int
    learning_rate: float
    weight_decay: float
    seed: int
    checkpoint: Path
    resume: bool = False


def prepare_tensorflow(seed: int) -> None:
    """Call before building a model."""
    keras.utils.set_random_seed(seed)
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 2
    )
    # Raised once TensorFlow has started, and then the earlier choice stands.
    with contextlib.suppress(RuntimeError):
        # These layers are too small to split over few cores; running them side by side is faster.
        tf.config.threading.set_intra_op_parallelism_threads(max(1, cores // 2))
        tf.config.threading.set_inter_op_parallelism_threads(min(2, cores))


def fit(
    model: keras.Model,
    make_batch: MakeBatch,
    loss: Loss,
    schedule: Schedule,
    validate: Callable[[], str],
    optimizer: keras.optimizers.Optimizer | None = None,
    stop: EarlyStopping | None = None,
) -> None:
    """Train `model` in place. `validate` returns a few words for the progress line.

    An `optimizer` takes the place of AdamW, and of the schedule's rate and decay.
    """
    if optimizer is None:
        optimizer = _averaging_adamw(schedule)
    optimizer.build(model.trainable_variables)
    state = [*model.weights, *optimizer.variables]
    if schedule.resume and schedule.checkpoint.exists():
        _restore(state, schedule.checkpoint)

    def step(inputs: tf.Tensor, targets: tf.Tensor) -> tf.Tensor:
        with tf.GradientTape() as tape:
            value = loss(targets, model(inputs, training=True))
        optimizer.apply(tape.gradient(value, model.trainable_variables), model.trainable_variables)
        return value

    compiled_step = tf.function(step)
    console = Console(stderr=True, highlight=False, soft_wrap=True)
    first, started, losses = int(optimizer.iterations.numpy()), time.monotonic(), []
    console.print(f"training {model.count_params():,} weights from step {first}/{schedule.steps}")
    for done, batch in enumerate(_batches(make_batch, schedule, first), first + 1):
        losses.append(float(compiled_step(*batch)))
        if done % max(20, schedule.steps // _REPORTS) == 0 or done == schedule.steps:
            _save(state, schedule.checkpoint)
            left = (time.monotonic() - started) / (done - first) * (schedule.steps - done) / 60
            console.print(
                f"step {done}/{schedule.steps}  loss {np.mean(losses):.4f}  {validate()}  "
                f"{left:.0f} min left"
            )
            losses.clear()
        if stop and stop(done, is_last=done == schedule.steps):
            console.print(f"ended at step {done}; epoch {stop.best_epoch} was best on validation")
            break
    optimizer.finalize_variable_values(model.trainable_variables)
    # The averaged weights need batch statistics of their own.
    forward = tf.function(lambda inputs: model(inputs, training=True))
    for index in range(schedule.steps, schedule.steps + min(100, schedule.steps)):
        forward(make_batch(_batch_rng(schedule.seed, index))[0])


def _averaging_adamw(schedule: Schedule) -> keras.optimizers.Optimizer:
    warmup = max(1, schedule.steps // 30)
    rate = keras.optimizers.schedules.CosineDecay(
        0.0, max(1, schedule.steps - warmup), 0.005, "rate", schedule.learning_rate, warmup
    )
    optimizer = keras.optimizers.AdamW(
        rate,
        schedule.weight_decay,
        use_ema=True,
        ema_momentum=1.0 - min(1.0, 60.0 / schedule.steps),
    )
    optimizer.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
    return optimizer


def _batches(make: MakeBatch, schedule: Schedule, first: int) -> Iterator[tuple[Array, Array]]:
    """Makes each batch while the one before it is being learned."""
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(make, _batch_rng(schedule.seed, first))
        for step in range(first, schedule.steps):
            batch = coming.result()
            coming = worker.submit(make, _batch_rng(schedule.seed, step + 1))
            yield batch


def _batch_rng(seed: int, step: int) -> np.random.Generator:
    return np.random.default_rng([seed, step])


def _save(state: list[keras.Variable], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp.npz")
    np.savez(draft, *[variable.numpy() for variable in state])
    draft.replace(path)


def _restore(state: list[keras.Variable], path: Path) -> None:
    with np.load(path) as saved:
        values = [saved[f"arr_{index}"] for index in range(len(saved))]
    if [value.shape for value in values] != [tuple(variable.shape) for variable in state]:
        raise SettingsError(f"{path} belongs to another network: train without --resume")
    for variable, value in zip(state, values, strict=True):
        variable.assign(value)
