import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvscout.vision.heat import measure_heat
from tests.vision.test_outlines import table

CORNERS = table(rows=4, columns=8)
CLOSED = np.zeros((len(CORNERS), 2), bool)


def healthy_crops(seed=0):
    """Each at its own level, with noise and a junction box."""
    rng = np.random.default_rng(seed)
    crops = rng.normal(0, 2, (len(CORNERS), 40, 24)) + rng.uniform(60, 200, (len(CORNERS), 1, 1))
    crops[:, 2:6, 10:14] += 16
    return crops.astype(np.float32)


@given(st.integers(0, 31), st.integers(8, 34), st.integers(2, 18))
def test_only_the_module_with_a_hot_cell_stands_out(index, top, left):
    crops = healthy_crops(index)
    crops[index, top : top + 4, left : left + 4] += 30
    heat = measure_heat(crops, CORNERS, CLOSED)
    assert np.flatnonzero(heat.evidence >= 1).tolist() == [index]
    assert 25 < heat.contrast[index] < 36


def test_a_faint_substring_stands_out():
    crops = healthy_crops()
    crops[3, :, :8] += 11
    assert np.flatnonzero(measure_heat(crops, CORNERS, CLOSED).evidence >= 1).tolist() == [3]


def test_warmth_along_the_edge_of_the_table_counts_for_less():
    crops, open_sides = healthy_crops(), CLOSED.copy()
    crops[3, 10:20, :3] += 16
    open_sides[3, 0] = True
    assert measure_heat(crops, CORNERS, CLOSED).evidence[3] > 1
    assert measure_heat(crops, CORNERS, open_sides).evidence[3] < 1
