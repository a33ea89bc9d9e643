"""`pvscout-train evaluate`."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from pvscout.models.manifest import Role


class _Split(str, Enum):
    TEST = "test"
    VAL = "val"
    TRAIN = "train"
    ALL = "all"


class _Part(str, Enum):
    CLASSIFIER = "classifier"
    SEGMENTER = "segmenter"


def command(
    data: Annotated[Path, typer.Option(exists=True, file_okay=False, help="Labelled data.")],
    model: Annotated[
        Path | None, typer.Option(help="A model folder, in place of the shipped model.")
    ] = None,
    out: Annotated[Path, typer.Option(file_okay=False, help="The folder for the report.")] = Path(
        "evaluation"
    ),
    split: Annotated[
        _Split, typer.Option(help="Take `all` for data that the model never saw.")
    ] = _Split.TEST,
    part: Annotated[_Part | None, typer.Option(help="Measure this part alone.")] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the split; default the model's own.")
    ] = None,
    with_float: Annotated[
        bool, typer.Option("--float/--no-float", help="Compare a CNN with its float weights.")
    ] = True,
) -> None:
    """Measure a model on labelled data, and write a report with its worst errors."""
    from pvscout_train.evaluation.evaluate import Request, evaluate
    from pvscout_train.evaluation.report import write_report

    roles: dict[_Part | None, Role] = {_Part.CLASSIFIER: "classifier", _Part.SEGMENTER: "segmenter"}
    out.mkdir(parents=True, exist_ok=True)
    chapters, left_out = evaluate(
        Request(model, data, split.value, seed, with_float), roles.get(part)
    )
    for line in [*left_out, *(line for chapter in chapters for line in chapter.summary())]:
        typer.echo(line)
    typer.echo(f"Report: {write_report(chapters, out)}")
