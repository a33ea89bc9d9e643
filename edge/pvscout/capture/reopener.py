"""Keeps a device open on a thread of its own, whatever the device does."""

import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing
from threading import Event, Thread
from typing import Generic, Literal, TypeVar

Item = TypeVar("Item")
State = Literal["starting", "running", "reconnecting", "finished", "stopped"]

_OPENING_STALLS = 3  # opening may take this many times as long as a stall
_MAX_STUCK_READERS = 4
_CLOSING_S = 3.0
_log = logging.getLogger(__name__)


class Reopener(Generic[Item]):
    """Hands each of a device's items to `accept`, which says whether it was a sign of life.

    A read that hangs in a driver cannot be interrupted. So a second thread watches the reader,
    abandons it after `stall_s` without a sign of life, and starts another.
    """

    def __init__(
        self,
        name: str,
        items: Callable[[Event], Generator[Item, None, None]],
        accept: Callable[[Item], bool],
        *,
        stall_s: float,
        retry_s: float,
    ) -> None:
        self.state: State = "stopped"
        self.error: str | None = None
        self.reopened = 0
        self._name, self._items, self._accept = name, items, accept
        self._stall_s, self._retry_s = stall_s, retry_s
        self._deadline_s = 0.0
        self._stopping = Event()
        self._cancelled = Event()
        self._watcher = Thread(target=self._watch, name=f"{name} watcher", daemon=True)

    def start(self) -> None:
        self.state = "starting"
        self._watcher.start()

    def stop(self) -> None:
        self._stopping.set()
        self._cancelled.set()
        self._watcher.join()
        if self.state != "finished":
            self.state = "stopped"

    def _watch(self) -> None:
        readers: list[Thread] = []
        while not self._stopping.is_set():
            readers = [reader for reader in readers if reader.is_alive()]
            if len(readers) < _MAX_STUCK_READERS:
                readers.append(self._run_reader())
            if self.state == "finished":
                return
            self._stopping.wait(self._retry_s)

    def _run_reader(self) -> Thread:
        """Return once the reader has ended or been abandoned."""
        cancelled = self._cancelled = Event()
        self._deadline_s = time.monotonic() + _OPENING_STALLS * self._stall_s
        reader = Thread(target=self._read, args=(cancelled,), name=self._name, daemon=True)
        reader.start()
        while not self._stopping.is_set() and not cancelled.wait(min(self._stall_s / 4, 0.5)):
            if time.monotonic() > self._deadline_s:
                cancelled.set()
                self._lost(f"nothing new for {self._stall_s:g} s")
        cancelled.set()
        reader.join(_CLOSING_S)  # a device usually allows only one reader
        return reader

    def _read(self, cancelled: Event) -> None:
        try:
            with closing(self._items(cancelled)) as items:
                for item in items:
                    if cancelled.is_set():
                        return
                    if self._accept(item):
                        self._alive()
            if not cancelled.is_set():
                self.state = "finished"
        except Exception as error:  # drivers raise anything, and the flight goes on
            if not cancelled.is_set():
                self._lost(str(error) or type(error).__name__)
        finally:
            cancelled.set()

    def _alive(self) -> None:
        self._deadline_s = time.monotonic() + self._stall_s
        if self.state == "reconnecting":
            self.reopened += 1
            _log.warning("%s: back", self._name)
        self.state, self.error = "running", None

    def _lost(self, reason: str) -> None:
        if reason != self.error:
            _log.warning("%s: %s; trying again", self._name, reason)
        self.error, self.state = reason, "reconnecting"
