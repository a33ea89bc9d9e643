"""Position and stats. Only the newest of each is kept, and only while it is fresh."""

import math
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pvscout.publish.link import Link
from pvscout.publish.payloads import Position, Stats
from pvscout.store.inspection import Inspection
from pvscout.store.notices import now_iso

_THERMAL_ZONE = Path("/sys/class/thermal/thermal_zone0/temp")


class Latest:
    """One message at most is under way, so a stalled link piles up no old ones."""

    def __init__(
        self, topic: str, encode: Callable[[dict[str, Any]], bytes], every_s: float, fresh_s: int
    ) -> None:
        self._topic, self._encode, self._every_s, self._fresh_s = topic, encode, every_s, fresh_s
        self._offered: tuple[float, dict[str, Any]] | None = None
        self._taken: object = None
        self._sent_at = -math.inf
        self._under_way_on: Link | None = None

    def offer(self, values: dict[str, Any]) -> bool:
        """From any thread. True if it could go at once."""
        now = time.monotonic()
        self._offered = now, values
        return now - self._sent_at >= self._every_s

    def send(self, link: Link, last: bool = False) -> None:
        offered, now = self._offered, time.monotonic()
        if offered is None or offered is self._taken or link.room <= 0:
            return
        if not last and (self._under_way_on is link or now - self._sent_at < self._every_s):
            return
        self._taken = offered
        if now - offered[0] > self._fresh_s:
            return
        try:
            payload = self._encode(offered[1])
        except ValueError:
            return  # such as a latitude out of range
        self._sent_at, self._under_way_on = now, link
        link.announce(self._topic, payload, self._answered, expiry_s=self._fresh_s)

    def _answered(self) -> None:
        self._under_way_on = None


def encode_position(inspection: Inspection, values: dict[str, Any]) -> bytes:
    return Position.model_validate(_stamped(inspection, values, digits=8)).encode()


def encode_stats(inspection: Inspection, values: dict[str, Any]) -> bytes:
    metadata = inspection.metadata
    site = metadata.get("site")
    site = site.get("name") if isinstance(site, dict) else site
    own: dict[str, Any] = {
        "site": str(site) if site else None,
        "simulated": bool(metadata.get("simulated")),
    }
    with suppress(OSError):
        own["disk_free_mb"] = shutil.disk_usage(inspection.folder).free / 1e6
    # A Jetson's sensor that is powered down reads as "try again", which Python makes a TypeError.
    with suppress(OSError, ValueError, TypeError):
        own["cpu_temperature_c"] = int(_THERMAL_ZONE.read_text()) / 1000
    return Stats.model_validate(_stamped(inspection, own | values, digits=1)).encode()


def _stamped(inspection: Inspection, values: dict[str, Any], digits: int) -> dict[str, Any]:
    stamped = {"device": inspection.device, "inspection": inspection.id, "time": now_iso()}
    for key, value in values.items():
        if isinstance(value, float):
            value = round(value, digits) if math.isfinite(value) else None
        if value is not None:
            stamped[key] = value
    return stamped
