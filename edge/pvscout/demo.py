"""A simulated flight through the real service, broker and dashboard, checked against its truth."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from pvscout.capture.frame import Frame
from pvscout.report.words import class_title, counted
from pvscout.simulate.flight import SimulatedFlight
from pvscout.simulate.plant import TrueModule
from pvscout.survey.finding import Finding

_NEAR_M = 4.0
"""GPS noise puts a right finding a module or two away from its fault."""
_METRES_PER_DEGREE = 111_200


class SimulatedCamera:
    """Plays the flight at `speed` times its real pace, or as fast as the frames are taken."""

    error: str | None = None
    dropped = 0
    state = "running"

    def __init__(self, flight: SimulatedFlight, speed: float, stop: threading.Event) -> None:
        self._flight, self._stop = flight, stop
        self._interval_s = flight.interval_s / speed
        self._due_s = time.monotonic()
        self._played = 0

    @property
    def finished(self) -> bool:
        return self._played == len(self._flight)

    def next_frame(self, timeout_s: float) -> Frame | None:
        self._stop.wait(min(timeout_s, max(0.0, self._due_s - time.monotonic())))
        if self.finished or time.monotonic() < self._due_s:
            return None
        self._due_s = time.monotonic() + self._interval_s
        self._played += 1
        return self._flight.frame(self._played - 1)


@dataclass(frozen=True)
class Score:
    found: list[tuple[TrueModule, Finding, float]]
    """With the distance between them, in metres."""
    missed: list[TrueModule]
    false_alarms: list[Finding]


def score(faulty: Sequence[TrueModule], findings: Sequence[Finding]) -> Score:
    """Pair each fault with one finding, the nearest pairs first. A string is one fault."""
    string = [module for module in faulty if module.in_string]
    faults = [[module] for module in faulty if not module.in_string] + [string] * bool(string)
    pairs = sorted(
        (min(_distance_m(module, finding) for module in fault), fault_index, finding_index)
        for fault_index, fault in enumerate(faults)
        for finding_index, finding in enumerate(findings)
    )
    open_faults, open_findings, found = dict(enumerate(faults)), dict(enumerate(findings)), []
    for distance_m, fault, finding in pairs:
        if distance_m <= _NEAR_M and fault in open_faults and finding in open_findings:
            found.append((open_faults.pop(fault)[0], open_findings.pop(finding), distance_m))
    return Score(found, [fault[0] for fault in open_faults.values()], [*open_findings.values()])


def against_the_truth(flight: SimulatedFlight, findings: list[Finding], modules: int) -> str:
    result = score(flight.faults, findings)
    return "\n  ".join(_lines(result, modules, len(flight.modules)))


def _lines(result: Score, modules: int, true_modules: int) -> Iterator[str]:
    yield "Against the simulation's truth (a real plant is harder):"
    yield f"{modules} modules counted, of {true_modules}"
    yield (
        f"{len(result.found)} of {len(result.found) + len(result.missed)} faults found, "
        f"{counted(len(result.false_alarms), 'false alarm')}"
    )
    if result.found:
        right = sum(module.fault == finding.class_name for module, finding, _ in result.found)
        off_m = median(distance_m for _, _, distance_m in result.found)
        yield f"{right} with the right class; median position error {off_m:.1f} m"
    for module in result.missed:
        yield f"missed: {class_title(module.fault or '')}, {module.delta_t_k:.1f} K"


def _distance_m(module: TrueModule, finding: Finding) -> float:
    if finding.lat is None or finding.lon is None:
        return math.inf
    east = (finding.lon - module.lon) * math.cos(math.radians(module.lat))
    return _METRES_PER_DEGREE * math.hypot(east, finding.lat - module.lat)
