import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscout.survey.findings.ledger import Suspect
from pvscout.survey.findings.shelf import Shelf
from pvscout.survey.state.encoding import decode, encode
from pvscout.survey.tracking.atlas import Atlas, Track

NUMBERS = st.integers(1, 8)


def suspect(number, **values):
    return Suspect(Track(number, 0, np.zeros(4, complex)), **values)


def test_a_string_leaves_memory_only_with_its_last_member_and_comes_back_whole():
    shelf = Shelf(Atlas())
    shelf[1], shelf[3] = suspect(1, in_sight=False, warm_beside={2}), suspect(3, in_sight=False)
    shelf[2] = suspect(2, holder=shelf[1])
    shelf.tidy()
    assert [*shelf.at_hand] == [1, 2]
    shelf[2].in_sight = False
    shelf.tidy()
    assert (shelf.at_hand, [*shelf]) == ({}, [1, 2, 3])
    assert shelf[2].holder is shelf[1]
    assert [[s.track.number for s in group] for group in shelf.in_groups(shelf)] == [[1, 2], [3]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(["see", "leave", "tie", "drop"]), NUMBERS, NUMBERS)))
def test_it_holds_what_a_dictionary_would_also_after_a_restart(steps):
    atlas = Atlas(keep_changes=True)
    shelf, plain = Shelf(atlas), {}
    for action, number, other in steps:
        for store in (shelf, plain):
            own = store.setdefault(number, suspect(number))
            own.track.views += 1
            own.in_sight = action == "see"
            if action == "tie":
                own.warm_beside.add(other)
            if action == "drop":
                del store[number]
        shelf.tidy()
    later = Atlas()
    later.repeat(atlas.take_changes())
    restored = Shelf(later)
    restored.restore(decode(encode(shelf.at_hand)))

    def facts(store):
        return {n: (s.track.views, s.in_sight, s.warm_beside) for n, s in store.items()}

    assert facts(shelf) == facts(restored) == facts(plain)
