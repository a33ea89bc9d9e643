"""Ends a training when the validation loss has stopped falling, and keeps its best weights."""

import math
from collections.abc import Callable

import keras


class EarlyStopping:
    """Call it after each step. A resumed run starts its count afresh."""

    def __init__(
        self, model: keras.Model, loss: Callable[[], float], epoch_steps: int, patience: int
    ) -> None:
        self._model, self._loss = model, loss
        self._epoch_steps, self._patience = epoch_steps, patience
        self._least_loss, self._best_weights = math.inf, model.get_weights()
        self.best_epoch = 0
        self.stopped_step: int | None = None

    def __call__(self, step: int, is_last: bool) -> bool:
        """Whether to stop. The model then has the best weights."""
        if step % self._epoch_steps and not is_last:
            return False
        epoch = math.ceil(step / self._epoch_steps)
        if (loss := self._loss()) < self._least_loss:
            self._least_loss, self._best_weights = loss, self._model.get_weights()
            self.best_epoch = epoch
        if epoch - self.best_epoch >= self._patience:
            self.stopped_step = step
        elif not is_last:
            return False
        self._model.set_weights(self._best_weights)
        return True
