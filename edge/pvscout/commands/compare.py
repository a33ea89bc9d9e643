"""`pvscout compare`: what changed between two inspections of one plant."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pvscout.survey.comparison import Change
    from pvscout.survey.finding import Finding


def command(
    earlier: Annotated[Path, typer.Argument(exists=True, help="The earlier inspection folder.")],
    later: Annotated[Path, typer.Argument(exists=True, help="The later inspection folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object per line.")] = False,
) -> None:
    """List the faults that are new, worse, persisting, gone or not seen since an inspection."""
    from pvscout.store.inspection import Inspection
    from pvscout.survey.comparison import STATUSES, compare

    with Inspection.open(earlier) as before, Inspection.open(later) as after:
        comparison = compare(before.findings(), before.modules(), after.findings(), after.modules())
    for change in comparison.changes:
        typer.echo(_json_line(change) if as_json else _text_line(change))
    counts = Counter(change.status for change in comparison.changes)
    summary = ", ".join(f"{counts[status]} {status.replace('_', ' ')}" for status in STATUSES)
    typer.echo(f"{summary}; {comparison.shared_modules} modules in both inspections", err=as_json)


def _json_line(change: "Change") -> str:
    return json.dumps(
        {
            "status": change.status,
            "seen_before": change.seen_before,
            "earlier": change.earlier.payload() if change.earlier else None,
            "later": change.later.payload() if change.later else None,
        }
    )


def _text_line(change: "Change") -> str:
    findings = [finding for finding in (change.earlier, change.later) if finding]
    states = " -> ".join(dict.fromkeys(map(_state, findings)))
    note = "" if change.seen_before else " (module not seen before)"
    return f"{change.status.replace('_', ' '):<10}  {_place(findings[-1])}  {states}{note}"


def _state(finding: "Finding") -> str:
    string = f" x{finding.modules_affected}" if finding.modules_affected > 1 else ""
    heat = "" if finding.delta_t_k is None else f", {finding.delta_t_k:.1f} K"
    return f"{finding.class_name}{string}, severity {finding.severity}{heat}"


def _place(finding: "Finding") -> str:
    address = f"{finding.table} row {finding.row} column {finding.column}" if finding.table else ""
    position = "" if finding.lat is None else f"{finding.lat:.6f}, {finding.lon:.6f}"
    return f"{address or finding.source:<20}  {position}"
