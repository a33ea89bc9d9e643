"""Tables of results, as Markdown."""

from pathlib import Path
from typing import Any, TypeAlias

import typer

Row: TypeAlias = dict[str, Any]

CANDIDATES_FILE = "candidates.md"


def markdown_table(rows: list[Row]) -> str:
    """A column for each key. Keys that end in `accuracy`, `share` or `purity` hold shares."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[key.replace("_", " ") for key in keys], ["---"] * len(keys)]
    lines += [[_cell(key, row.get(key)) for key in keys] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def show_table(rows: list[Row], path: Path) -> None:
    """Print the table and keep it in `path`."""
    table = markdown_table(rows)
    path.write_text(table, encoding="utf-8")
    typer.echo(table)


def _cell(key: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1%}" if key.endswith(("accuracy", "share", "purity")) else f"{value:.3g}"
    return "" if value is None else str(value).replace("|", "\\|")
