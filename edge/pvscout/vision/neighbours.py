"""Each module's nearest neighbours in a picture, in memory that stays small for any number."""

import numpy as np

from pvscout.common.arrays import Array

_MOST_PAIRS_AT_ONCE = 1_000_000
_MOST_IN_32_BITS = 2047  # leaves a distance twelve bits of precision


def nearest(points: Array, among: Array, count: int) -> Array:
    """For (n,) complex points, (n, at most `count`) indices into `among`, the nearest first."""
    count = min(count, len(among))
    found = np.empty((len(points), count), np.intp)
    batch = max(1, _MOST_PAIRS_AT_ONCE // max(len(among), 1))
    index_bits = (1 << len(among).bit_length()) - 1
    for start in range(0, len(points) if count else 0, batch):
        distances = np.abs(points[start : start + batch, None] - among)
        # Positive floats sort as their bits do. With its index in the last bits, a distance needs
        # no `argpartition`, which is several times slower.
        is_short = distances.dtype == np.float32 and len(among) <= _MOST_IN_32_BITS
        keys = distances.view(np.int32) if is_short else distances.astype(float).view(np.int64)
        keys &= ~index_bits
        keys |= np.arange(len(among), dtype=keys.dtype)
        keys.partition(count - 1, axis=1)
        found[start : start + batch] = np.sort(keys[:, :count], axis=1) & index_bits
    return found
