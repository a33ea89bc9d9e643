"""Lets a page ask for what is new since it last asked, at a cost that follows the news alone."""

import secrets
import threading
from collections.abc import Hashable
from typing import Any


class ChangeLog:
    """The newest state of each item, in the order of their last change."""

    def __init__(self) -> None:
        self._run = secrets.token_hex(4)
        self._count = 0
        self._items: dict[tuple[str, Hashable], tuple[int, Any]] = {}
        self._lock = threading.Lock()

    def put(self, kind: str, key: Hashable, state: Any) -> None:
        with self._lock:
            known = self._items.get((kind, key))
            if known is None or known[1] != state:
                self._count += 1
                self._items.pop((kind, key), None)
                self._items[kind, key] = self._count, state

    def clear(self) -> None:
        """Every page starts afresh with its next question."""
        with self._lock:
            self._run = secrets.token_hex(4)
            self._items.clear()

    def since(self, cursor: str) -> dict[str, Any]:
        """Lists of states by kind, and the next `cursor`. `reset` says that they are everything."""
        run, _, number = cursor.partition("-")
        news: dict[str, list[Any]] = {}
        with self._lock:
            reset = run != self._run or not number.isdecimal()
            seen = 0 if reset else int(number)
            for (kind, _), (count, state) in reversed(self._items.items()):
                if count <= seen:
                    break
                news.setdefault(kind, []).append(state)
            cursor = f"{self._run}-{self._count}"
        return {"cursor": cursor, "reset": reset} | {kind: s[::-1] for kind, s in news.items()}
