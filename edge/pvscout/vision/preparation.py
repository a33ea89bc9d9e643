"""Network inputs. The trainer imports these, so training and inference cannot drift apart."""

import numpy as np

from pvscout.arrays import Array

CROP_SIZE_WH = (24, 40)


def prepare_crops(crops: Array) -> Array:
    """Turn (n, h, w) grey levels into (n, h, w, 2) floats in [-1, 1].

    Brightness tells the plant, not the fault, so each crop loses its median. Channel 0 is
    companded, which keeps faint patterns through int8; channel 1 hardly depends on camera gain.
    """
    values = crops.astype(np.float32)
    excess = values - np.median(values, axis=(1, 2), keepdims=True)
    companded = np.arcsinh(excess / 4.0) / 4.5
    spread = np.abs(excess[:, 2:-2, 2:-2]).max(axis=(1, 2), keepdims=True)
    prepared: Array = np.clip(np.stack([companded, excess / (spread + 8.0)], axis=-1), -1.0, 1.0)
    return prepared
