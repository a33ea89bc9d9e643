"""The suspects by their track's number. Those out of sight wait in the atlas, and load on demand.

The members of a string refer to each other, so they are stored and loaded as one group.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, MutableMapping
from typing import TYPE_CHECKING

import numpy as np

from pvscout.survey.geometry import groups
from pvscout.survey.state.encoding import decode, encode
from pvscout.survey.tracking.atlas import Atlas

if TYPE_CHECKING:
    from pvscout.survey.findings.ledger import Suspect

_MOST_AT_HAND = 500  # while all are gone through; lowering it stores and loads them more often


class Shelf(MutableMapping[int, "Suspect"]):
    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self.at_hand: dict[int, Suspect] = {}
        self._group_of: dict[int, int] = {}
        self._loaded: dict[int, bytes] = {}
        """The groups that are at hand and still in the atlas too."""

    def restore(self, at_hand: dict[int, "Suspect"]) -> None:
        """Once the atlas has been restored."""
        self.at_hand = at_hand
        for key in self._atlas.suspect_keys():
            self._group_of |= dict.fromkeys(decode(self._atlas.suspects(key)), key)

    def get(self, number: int, default: None = None) -> "Suspect | None":  # type: ignore[override]
        if number in self._group_of:
            key = self._group_of[number]
            self._loaded[key] = self._atlas.suspects(key)
            for member, suspect in decode(self._loaded[key]).items():
                self.at_hand[member] = suspect
                del self._group_of[member]
        return self.at_hand.get(number, default)

    def __getitem__(self, number: int) -> "Suspect":
        self.get(number)
        return self.at_hand[number]

    def __setitem__(self, number: int, suspect: "Suspect") -> None:
        self.get(number)
        self.at_hand[number] = suspect

    def __delitem__(self, number: int) -> None:
        self.get(number)
        del self.at_hand[number]

    def __contains__(self, number: object) -> bool:
        return number in self.at_hand or number in self._group_of

    def __iter__(self) -> Iterator[int]:
        return iter(sorted([*self.at_hand, *self._group_of]))

    def __len__(self) -> int:
        return len(self.at_hand) + len(self._group_of)

    def in_groups(self, numbers: Iterable[int]) -> Iterator[list["Suspect"]]:
        """Each of these once, with those it is tied to. Few are in memory at a time."""
        done: set[int] = set()
        for number in numbers:
            group, waiting = [], [number]
            while waiting:
                if (next_number := waiting.pop()) not in done and next_number in self:
                    done.add(next_number)
                    group.append(self[next_number])
                    waiting += _ties(group[-1])
            if group:
                yield group
            self.make_room()

    def make_room(self) -> None:
        if len(self.at_hand) >= _MOST_AT_HAND:
            self.tidy()

    def tidy(self) -> None:
        """Put away the groups that need nothing more. Earlier references to them go stale."""
        packed = {}
        for group in self._finished_groups():
            packed[group[0]] = encode({number: self.at_hand.pop(number) for number in group})
            self._group_of |= dict.fromkeys(group, group[0])
        loaded, self._loaded = self._loaded, {}
        self._atlas.change_suspects(
            gone=sorted(loaded.keys() - packed.keys()),
            new={key: each for key, each in packed.items() if loaded.get(key) != each},
        )

    def _finished_groups(self) -> list[list[int]]:
        if all(suspect.in_sight for suspect in self.at_hand.values()):
            return []
        numbers = list(self.at_hand)
        index_of = {number: index for index, number in enumerate(numbers)}
        ties = [
            (index, index_of[other])
            for index, suspect in enumerate(self.at_hand.values())
            for other in _ties(suspect)
            if other in index_of
        ]
        labels = groups(len(numbers), *np.array(ties, int).reshape(-1, 2).T)
        members = defaultdict(list)
        for number, label in zip(numbers, labels.tolist(), strict=True):
            members[label].append(number)
        return [
            sorted(group)
            for group in members.values()
            if all(_is_finished(self.at_hand[number]) for number in group)
        ]


def _ties(suspect: "Suspect") -> list[int]:
    return [
        *sorted(suspect.warm_beside),
        *([suspect.holder.track.number] if suspect.holder else []),
    ]


def _is_finished(suspect: "Suspect") -> bool:
    """A live camera's visible photo is megabytes, which each cutout would store again."""
    cutouts = (sighting.cutout for sighting in suspect.evidence.sightings)
    return not suspect.in_sight and not any(
        c and isinstance(c.visible, np.ndarray) for c in cutouts
    )
