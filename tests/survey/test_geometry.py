import numpy as np

from pvscout.survey.geometry import neighbour_pairs


def test_a_large_plant_has_each_touching_pair_once_in_any_order_of_its_modules():
    rows, columns = 30, 90
    cells = np.random.default_rng(0).permutation(np.indices((rows, columns)).reshape(2, -1).T)
    cells[:2000] = cells[:2000][cells[:2000, 1].argsort()]
    corners = (cells @ (2j, 1))[:, None] + np.array([0, 1, 1 + 2j, 2j])
    first, second = neighbour_pairs(corners)
    assert (abs(cells[first] - cells[second]).sum(axis=1) == 1).all()
    assert len(first) == len({*zip(first, second, strict=True)}) == 2 * rows * columns - 120
