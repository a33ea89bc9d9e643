import keras
import numpy as np
import pytest

from pvscout_train.networks.early_stopping import EarlyStopping


@pytest.mark.parametrize(("last_step", "ended", "stopped"), [(100, 8, 8), (5, 5, None)])
def test_the_best_epochs_weights_are_kept(last_step, ended, stopped):
    model = keras.Sequential([keras.Input((1,)), keras.layers.Dense(1, use_bias=False)])
    losses = iter([3.0, 1.0, 2.0, 1.5, 0.1])
    stop = EarlyStopping(model, lambda: next(losses), epoch_steps=2, patience=2)
    for step in range(1, last_step + 1):
        model.set_weights([np.full((1, 1), step)])
        if stop(step, is_last=step == last_step):
            break
    assert (step, stop.stopped_step, stop.best_epoch) == (ended, stopped, 2)
    assert model.get_weights()[0].item() == 4
