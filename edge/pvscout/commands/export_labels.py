"""`pvscout export-labels`: an inspection as labels to correct and train on."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", exists=True, file_okay=False, help="An inspection.")
    ],
    out: Annotated[Path, typer.Option(file_okay=False, help="A new or empty folder.")],
    recordings: Annotated[
        list[Path] | None,
        typer.Option(exists=True, help="Where the recordings are now, if they moved; repeatable."),
    ] = None,
    views: Annotated[int, typer.Option(min=1, help="Crops of each module, at most.")] = 3,
    max_frames: Annotated[int, typer.Option(min=0, help="Frames with outlines, at most.")] = 100,
) -> None:
    """Export crops by class and LabelMe outlines, with reviews applied."""
    from pvscout.store.inspection import Inspection
    from pvscout.store.labels import export_labels

    with Inspection.open(folder) as inspection:
        done = export_labels(inspection, out, recordings or [], views, max_frames)
    for problem in done.problems:
        typer.echo(f"skipped: {problem}", err=True)
    classes = ", ".join(f"{name} {count}" for name, count in done.crops.most_common())
    typer.echo(f"{done.crops.total()} crops in {out / 'crops'}: {classes or 'none'}")
    typer.echo(f"{done.frames} frames with outlines in {out / 'frames'}")
    typer.echo("These are model-labelled: correct them before you train on them.")
