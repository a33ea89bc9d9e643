"""The first page: totals, and the facts about site, camera and conditions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pvscout.report.contents import Contents
from pvscout.report.words import SEVERITIES, class_title, plain
from pvscout.survey.finding import Finding

Fact = tuple[str, str | None]
"""A label and its value; None if that is unknown."""

_UNITS = {"w_m2": "W/m²", "m_s": "m/s", "c": "°C", "k": "K", "kw": "kW", "w": "W", "m": "m"}
# The standard asks for these, so they are listed even when nobody recorded them.
_CONDITIONS = {
    "irradiance_w_m2": "Irradiance",
    "air_c": "Air temperature",
    "wind_m_s": "Wind",
    "cloud": "Cloud",
    "emissivity": "Emissivity",
}
# Shown elsewhere, or of no use to the owner of a plant.
_NOT_LISTED = ("report", "simulated", "inputs")


@dataclass(frozen=True)
class Total:
    title: str
    by_severity: dict[int, int]
    findings: int
    modules: int
    loss_w: float | None
    without_loss: int
    """Findings that have no estimate of their loss."""


def total(title: str, findings: Sequence[Finding]) -> Total:
    losses = [finding.power_loss_w for finding in findings if finding.power_loss_w is not None]
    return Total(
        title,
        {level: sum(finding.severity == level for finding in findings) for level in SEVERITIES},
        len(findings),
        sum(finding.modules_affected for finding in findings),
        sum(losses) if losses else None,
        len(findings) - len(losses),
    )


def totals_by_class(findings: Iterable[Finding]) -> list[Total]:
    """The classes with the most severe findings first."""
    groups: dict[str, list[Finding]] = {}
    for finding in findings:
        groups.setdefault(finding.class_name, []).append(finding)
    totals = (total(class_title(name), group) for name, group in groups.items())
    return sorted(totals, key=lambda row: [-count for count in row.by_severity.values()])


def most_urgent_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(
        findings, key=lambda f: (-f.severity, -(f.power_loss_w or 0), -(f.delta_t_k or 0), f.id)
    )


def readable_time(first: str, last: str | None = None) -> str:
    """One time or a span, on the clock that it was recorded with."""
    try:
        start, end = (
            datetime.fromisoformat(t.replace("Z", "+00:00")) for t in (first, last or first)
        )
    except ValueError:
        return first
    text = f"{start.day} {start:%B %Y, %H:%M}"
    if end.date() != start.date():
        text += f" to {end.day} {end:%B %Y, %H:%M}"
    elif f"{end:%H:%M}" != f"{start:%H:%M}":
        text += f" to {end:%H:%M}"
    return f"{text} {end.tzname() or ''}".rstrip()


def recorded(contents: Contents) -> str | None:
    times = contents.frame_times
    if contents.frame_count is None:
        times = sorted(finding.time for finding in contents.findings)
    return readable_time(times[0], times[-1]) if times else None


def facts(contents: Contents) -> dict[str, list[Fact]]:
    """By heading. Metadata that we know nothing of is listed too, under its own key."""
    given = _given(contents.metadata)

    def take(key: str) -> str | None:
        return _with_unit(key, given.pop(key, None))

    site: list[Fact] = [
        ("Site", take("site")),
        ("Position", _centre(contents)),
        ("Inspector", take("inspector")),
    ]
    camera: list[Fact] = [
        ("Camera", take("camera")),
        ("Temperatures", _temperatures(given.pop("radiometric", None), contents.findings)),
        ("Device", ", ".join(sorted({device for device, _ in contents.inspections})) or None),
    ]
    if contents.frame_count is not None:
        camera.append(("Frames", f"{contents.frame_count:,}"))
    conditions: list[Fact] = [(label, take(key)) for key, label in _CONDITIONS.items()]
    conditions[0] = (conditions[0][0], conditions[0][1] or _irradiance(contents.findings))
    for key in list(given):
        (camera if key.startswith("camera_") else site).append((_label(key), take(key)))
    return {"Site": site, "Camera": camera, "Conditions": conditions}


def site_name(metadata: Mapping[str, Any]) -> str | None:
    return _with_unit("site", _given(metadata).get("site"))


def _given(metadata: Mapping[str, Any]) -> dict[str, Any]:
    # What was given to `pvscout report` overrules what was recorded.
    given = {**dict(_flattened(metadata)), **metadata.get("report", {})}
    return {key: value for key, value in given.items() if value not in (None, "")}


def _flattened(metadata: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in metadata.items():
        if key in _NOT_LISTED:
            continue
        if isinstance(value, Mapping):
            prefix = "" if key in ("site", "conditions") else f"{key}_"
            inner = {key if name == "name" else prefix + name: each for name, each in value.items()}
            yield from _flattened(inner)
        else:
            yield key, ", ".join(map(str, value)) if isinstance(value, list) else value


def _unit_suffix(key: str) -> str | None:
    return next((suffix for suffix in _UNITS if key.endswith(f"_{suffix}")), None)


def _label(key: str) -> str:
    return plain(key.removeprefix("camera_").removesuffix(f"_{_unit_suffix(key)}"))


def _with_unit(key: str, value: Any) -> str | None:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None:
        return None
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    suffix = _unit_suffix(key)
    return f"{text} {_UNITS[suffix]}" if suffix and text[-1].isdigit() else text


def _centre(contents: Contents) -> str | None:
    places = [point for track in contents.tracks for point in track] or [
        (f.lat, f.lon) for f in contents.findings if f.lat is not None and f.lon is not None
    ]
    if not places:
        return None
    lats, lons = map(sorted, zip(*places, strict=True))
    return f"{lats[len(lats) // 2]:.4f}, {lons[len(lons) // 2]:.4f}"


def _temperatures(radiometric: bool | None, findings: Sequence[Finding]) -> str | None:
    if radiometric or any(finding.max_c is not None for finding in findings):
        return "measured (radiometric)"
    return "none (not radiometric)" if findings or radiometric is False else None


def _irradiance(findings: Sequence[Finding]) -> str | None:
    values = sorted({round(f.irradiance_w_m2) for f in findings if f.irradiance_w_m2 is not None})
    if not values:
        return None
    return f"{values[0]} W/m²" if len(values) == 1 else f"{values[0]} to {values[-1]} W/m²"
