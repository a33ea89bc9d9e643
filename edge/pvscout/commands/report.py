"""`pvscout report`: the report and the exports of an inspection, with its reviews."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(exists=True, file_okay=False, help="An inspection folder.")
    ],
    site: Annotated[str | None, typer.Option(help="The plant's name, for the title.")] = None,
    inspector: Annotated[str | None, typer.Option(help="Who did the inspection.")] = None,
    fact: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="A fact for the first page, such as wind_m_s=3. An empty value removes it.",
        ),
    ] = None,
) -> None:
    """Write report.html, and the findings as CSV, GeoJSON and KML. Facts given are kept."""
    from pvscout.report.html import write_report
    from pvscout.store.exports import write_exports
    from pvscout.store.inspection import Inspection

    facts = dict(map(_parse_fact, fact or ()))
    named = {"site": site, "inspector": inspector}
    facts |= {key: value for key, value in named.items() if value is not None}
    with Inspection.open(folder) as inspection:
        if facts:
            inspection.update_metadata({"report": inspection.metadata.get("report", {}) | facts})
        write_exports(inspection)
        typer.echo(f"Report: {write_report(inspection)}")
        typer.echo("Beside it: findings.csv, findings.geojson, findings.kml, modules.geojson")


def _parse_fact(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise typer.BadParameter(f"{text!r} is not KEY=VALUE", param_hint="--fact")
    return key.strip(), value.strip()
