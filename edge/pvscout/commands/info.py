"""`pvscout info`: what a file holds."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer


def command(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="A picture, video or thermal file.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    emissivity: Annotated[
        float | None, typer.Option(min=0.1, max=1, help="Instead of the file's own.")
    ] = None,
    reflected_c: Annotated[
        float | None,
        typer.Option(min=-100, max=500, help="Reflected temperature, instead of the file's own."),
    ] = None,
    kelvin_per_count: Annotated[
        float | None, typer.Option(min=1e-4, max=1, help="The scale of a 16-bit file.")
    ] = None,
) -> None:
    """Show the size, temperatures and position of a file's first frame."""
    from pvscout.capture.files import read_frame
    from pvscout.capture.frame import Pose
    from pvscout.capture.settings import FileSettings

    settings = FileSettings(
        emissivity=emissivity,
        reflected_c=reflected_c,
        kelvin_per_count=kelvin_per_count,
        repair_dead_pixels=False,  # the figures are the file's own, as its maker's software shows
    )
    frame = read_frame(file, settings)
    pixels = frame.pixels
    degrees = {"min_c": pixels.min(), "max_c": pixels.max(), "mean_c": pixels.mean(dtype=float)}
    facts: dict[str, Any] = {
        "source": frame.source,
        "width": frame.size_wh[0],
        "height": frame.size_wh[1],
        "radiometric": frame.radiometric,
        **{
            key: round(float(value), 3) if frame.radiometric else None
            for key, value in degrees.items()
        },
        **asdict(frame.pose or Pose()),
        "time": frame.time.isoformat() if frame.time else None,
        "camera": frame.camera,
        "focal_px": round(frame.focal_px, 1) if frame.focal_px else None,
        "palette": frame.palette,
    }
    if as_json:
        typer.echo(json.dumps(facts))
        return
    for key, value in facts.items():
        typer.echo(f"{key:<12} {_for_people(value)}")


def _for_people(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "-" if value is None else str(value)
