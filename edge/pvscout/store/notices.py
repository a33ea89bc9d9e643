"""Trouble that the user should hear of, but that does not stop the inspection."""

import logging
import time
from datetime import datetime, timezone

_log = logging.getLogger("pvscout.store")
_LEAST_JUMP_S = 30
# No inspection is older than this program.
_EARLIEST_TRUE_TIME = datetime(2025, 1, 1, tzinfo=timezone.utc)


def now_iso() -> str:
    return datetime.fromtimestamp(time.time(), timezone.utc).isoformat(timespec="seconds")


class Notices:
    """A sentence for each code. Each is logged when it first appears."""

    def __init__(self) -> None:
        self.current: dict[str, str] = {}

    def give(self, code: str, sentence: str) -> None:
        if code not in self.current:
            _log.warning("%s", sentence)
        self.current[code] = sentence

    def clear(self, code: str) -> None:
        self.current.pop(code, None)


class ClockWatch:
    """Notices a wrong system clock. Nothing is ordered or named by that clock alone."""

    def __init__(self, notices: Notices, started: str) -> None:
        self._notices = notices
        self._offset_s = time.time() - time.monotonic()
        if time.time() < max(_EARLIEST_TRUE_TIME, datetime.fromisoformat(started)).timestamp():
            notices.give(
                "clock_wrong",
                f"the clock says {now_iso()}, which is in the past: times taken from it are "
                "wrong until it is set",
            )

    def check(self) -> None:
        offset_s = time.time() - time.monotonic()
        jump_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(jump_s) > _LEAST_JUMP_S:
            self._notices.clear("clock_wrong")
            self._notices.give(
                "clock_jumped",
                f"the clock jumped by {jump_s:+.0f} s to {now_iso()}: earlier times may be off "
                "by that much; the order of frames and revisions is not affected",
            )
