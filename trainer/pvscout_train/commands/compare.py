"""`pvscout-train compare`."""

from pathlib import Path
from typing import Annotated

import typer

from pvscout_train.methods.dispatch import CLASSICAL_METHODS
from pvscout_train.options import TrainOptions

_DEFAULT_METHODS = ("cnn", "light-cnn", "residual-cnn", *CLASSICAL_METHODS)


def command(
    data: Annotated[Path, typer.Option(exists=True, file_okay=False, help="Labelled crops.")],
    out: Annotated[Path, typer.Option(file_okay=False, help="For the models, table and chart.")],
    methods: Annotated[
        list[str] | None,
        typer.Argument(
            help="Each a method, with settings as in `residual-cnn:network=akram,epochs=5`; or "
            "`shipped` or a model folder, which is only measured. Default: all seven classifiers.",
            show_default=False,
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Fixes every random choice.")] = 0,
    epochs: Annotated[int | None, typer.Option(min=1, help="Passes for each network.")] = None,
    max_samples: Annotated[
        int | None, typer.Option(min=1, help="Train on at most this many crops.")
    ] = None,
) -> None:
    """Train methods on one split; tabulate their accuracy, size and speed. A rerun carries on."""
    from pvscout_train.comparison import compare, parse_entry

    shared = TrainOptions(data, out, seed, epochs, max_samples=max_samples)
    entries = [parse_entry(text, shared) for text in dict.fromkeys(methods or _DEFAULT_METHODS)]
    out.mkdir(parents=True, exist_ok=True)
    compare(entries, shared)
    typer.echo(f"Wrote comparison.md, comparison.json and comparison.png to {out}.")
