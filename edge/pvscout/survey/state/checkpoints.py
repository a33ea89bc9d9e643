"""Turns the survey's memory into rows for the store, and back.

A checkpoint goes into the same transaction as the frames and findings that led to it. It holds
only what changed, so its cost does not grow with the plant:

- head: the attributes of the survey's parts, with the modules and suspects in sight; replaced whole
- array: a picture that the head refers to; written once, and deleted when no longer needed
- atlas: the changes to the atlas since the last checkpoint; appended
- concluded: which loose hotspot each finding belongs to, for those issued when the survey ended
"""

from collections.abc import Iterable
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from pvscout.common.arrays import Array
from pvscout.common.section import Section
from pvscout.survey.evidence.pictures import Cutout
from pvscout.survey.findings.ledger import Ledger, Suspect
from pvscout.survey.state.encoding import UnusableStateError, decode, encode
from pvscout.survey.tracking.atlas import Atlas
from pvscout.survey.tracking.linking import View
from pvscout.survey.tracking.registration import for_features
from pvscout.survey.update import CLEAR_STATE, StateRow

_REBUILT_ATTRIBUTES = {"suspects", "_photo"}  # the first is stored apart, the second is a cache


class Checkpoints:
    """Stores the attributes that the survey and its parts have when this is made.

    It leaves out settings, and `fixed`: what a new survey makes again from them.
    """

    def __init__(
        self, survey: object, fixed: Iterable[object], atlas: Atlas, ledger: Ledger
    ) -> None:
        self._atlas, self._ledger = atlas, ledger
        self._parts: dict[str, object] = {}
        self._attributes: dict[str, list[str]] = {}
        self._add_part("survey", survey, {id(each) for each in (*fixed, atlas) if each is not None})
        self._stored_arrays: dict[int, tuple[int, Array]] = {}
        """By `id`: the key, and the array, held so that its `id` stays its own."""
        self._last_key = 0
        self._is_first = True
        self.loose_numbers: dict[str, int] = {}
        """By the id of a finding, the number of its loose hotspot."""

    def _add_part(self, name: str, part: object, skipped: set[int]) -> None:
        self._parts[name], self._attributes[name] = part, []
        skipped.add(id(part))
        for key, value in vars(part).items():
            if id(value) in skipped or key in _REBUILT_ATTRIBUTES or isinstance(value, Section):
                continue
            if type(value).__module__.startswith("pvscout.") and not is_dataclass(value):
                self._add_part(f"{name}.{key}", value, skipped)
            else:
                self._attributes[name].append(key)

    def take(self) -> list[StateRow]:
        self._ledger.suspects.tidy()
        rows = [CLEAR_STATE] if self._is_first else []
        self._is_first = False
        if changes := self._atlas.take_changes():
            rows.append(StateRow("atlas", self._next_key(), encode(changes)))
        return [*rows, *self._head_rows()]

    def concluded(self, loose: Iterable[Suspect]) -> StateRow:
        """After the survey has ended. The state itself stays as it was before."""
        self.loose_numbers |= {s.finding.id: s.track.number for s in loose if s.finding}
        return StateRow("concluded", 0, encode(self.loose_numbers))

    def restore(self, rows: Iterable[StateRow]) -> bool:
        """False if there is no state. After UnusableStateError the parts must not be used."""
        head, arrays = None, {}
        for kind, key, packed in rows:
            if kind in ("array", "atlas"):
                self._last_key = max(self._last_key, key)
            if kind == "head":
                head = packed
            elif kind == "array":
                arrays[key] = decode(packed or b"")
            elif kind == "atlas":
                self._atlas.repeat(decode(packed or b""))
            elif kind == "concluded":
                self.loose_numbers = decode(packed or b"")
        if head is None:
            return False
        attributes, *at_hand = decode(head, arrays)
        if {name: list(values) for name, values in attributes.items()} != self._attributes:
            raise UnusableStateError("another version of pvscout wrote it")
        for name, values in attributes.items():
            vars(self._parts[name]).update(values)
        self._ledger.suspects.restore(*at_hand)
        self._stored_arrays = {id(array): (key, array) for key, array in arrays.items()}
        self._is_first = False
        return True

    def _head_rows(self) -> list[StateRow]:
        earlier, self._stored_arrays = self._stored_arrays, {}
        rows = []

        def array_key(array: Array) -> int:
            stored = self._stored_arrays.get(id(array)) or earlier.pop(id(array), None)
            if stored is None:
                stored = self._next_key(), array
                rows.append(StateRow("array", stored[0], encode(array)))
            self._stored_arrays[id(array)] = stored
            return stored[0]

        attributes = {
            name: {key: getattr(self._parts[name], key) for key in keys}
            for name, keys in self._attributes.items()
        }
        head = attributes, self._ledger.suspects.at_hand
        packed = encode(head, substitutes=_SUBSTITUTES, array_key=array_key)
        # Deleted first, so that the new rows take their pages.
        gone = [StateRow("array", key, None) for key, _ in earlier.values()]
        return [*gone, *rows, StateRow("head", 0, packed)]

    def _next_key(self) -> int:
        self._last_key += 1
        return self._last_key


def _lighter_view(view: View) -> View:
    """The next frame needs of this one its ground texture, size and tags, but not its pixels."""
    blank = np.broadcast_to(np.uint8(0), view.frame.pixels.shape)
    frame = replace(view.frame, pixels=blank, visible=None, overlay=None)
    if view.tags or frame.stream_index is not None:
        return replace(view, frame=frame, grey=blank)  # these give a guess without features
    view.grey = for_features(view.grey)  # in place, so that the next checkpoint finds it stored
    return replace(view, frame=frame)


def _lighter_cutout(cutout: Cutout) -> Cutout:
    """A live camera's visible photo is megabytes."""
    return replace(cutout, visible=None) if isinstance(cutout.visible, np.ndarray) else cutout


_SUBSTITUTES: dict[type, Any] = {
    View: _lighter_view,
    Cutout: _lighter_cutout,
}
