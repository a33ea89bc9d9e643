import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pvscout_train.datasets.duplicates import SAME_CROP, similar_groups
from pvscout_train.datasets.splits import split_samples
from tests.trainer.labelled_sets import texture

SAMPLES = st.lists(
    st.tuples(st.integers(0, 3), st.integers(0, 15), st.integers(0, 4)), min_size=1, max_size=60
)


@given(SAMPLES, st.integers(0, 99))
def test_train_has_every_class_and_ties_hold_unless_reported(samples, seed):
    labels, copies, days = map(np.array, zip(*samples, strict=True))
    split = split_samples(labels, [None] * len(labels), {"copy": copies}, {"day": days}, seed)
    assert set(labels[split.names == "train"]) == set(labels)
    assert len(set(zip(split.groups, split.names, strict=True))) == len(set(split.groups))
    if not split.cut_ties:
        assert len(set(zip(copies, split.names, strict=True))) == len(set(copies))
    if len(labels) > len(set(labels)):
        assert "val" in split.names


def test_rare_classes_get_their_share():
    labels = np.repeat([0, 1, 2], [2400, 500, 100])
    split = split_samples(labels, [None] * 3000, {"copy": np.arange(3000) // 2}, {}, 0)
    for label in range(3):
        for name in ("val", "test"):
            assert 0.08 <= np.mean(split.names[labels == label] == name) <= 0.12


def test_days_are_given_up_where_each_has_its_own_class():
    labels = np.repeat([0, 1, 2], 30)
    split = split_samples(labels, [None] * 90, {}, {"day": labels}, 0)
    assert set(labels[split.names == "test"]) == {0, 1, 2}
    assert "day" not in split.method


def test_copies_are_found_across_blocks():
    pictures = [texture(index) for index in range(700)]
    groups = similar_groups([*pictures, pictures[3][::-1], pictures[3]], (12, 20), SAME_CROP)
    assert groups[3] == groups[700] == groups[701]
    assert len(set(groups)) == 700
