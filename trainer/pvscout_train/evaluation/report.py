"""The evaluation report: one page that opens offline, its pictures, and the scores as JSON."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>pvscout: model evaluation</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .9rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
img { max-width: 100% }
.caveat { background: #fff4d6; padding: .5rem .8rem }
</style>
<h1>Model evaluation</h1>
<p>Measured on the exported files, through the edge runtime. Brackets give 95% intervals. They take
the samples as independent, which views of one plant are not quite.</p>
{% for chapter in chapters %}
<h2>{{ chapter.name | capitalize }}</h2>
<p>{{ chapter.subject }}</p>
{% for caveat in chapter.caveats %}<p class="caveat">{{ caveat }}</p>{% endfor %}
{% for table in chapter.tables %}
<h3>{{ table.title }}</h3>
<table>
<tr>{% for cell in table.rows[0] %}<th>{{ cell }}</th>{% endfor %}</tr>
{% for row in table.rows[1:] %}
<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>
{% endfor %}
</table>
{% endfor %}
{% for picture in chapter.pictures %}
<h3>{{ picture.title }}</h3>
<img alt="{{ picture.title }}" src="data:image/png;base64,{{ encode(picture.png).decode() }}">
{% endfor %}
{% endfor %}
</html>
"""


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[list[str]]
    """The first is the header."""


@dataclass(frozen=True)
class Picture:
    file: str
    title: str
    png: bytes


@dataclass
class Chapter:
    name: str
    subject: str
    """Which model was measured on what."""
    scores: dict[str, Any]
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def summary(self) -> list[str]:
        """The subject, the caveats and the first table, for a terminal."""
        rows = self.tables[0].rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return [self.subject, *(f"warning: {caveat}" for caveat in self.caveats), *table]


def percent(scores: dict[str, Any], name: str) -> str:
    """A share with its interval, where it has one."""
    if scores[name] is None:
        return "-"
    interval = scores.get(f"{name}_interval")
    ends = f" ({interval[0] * 100:.1f}–{interval[1] * 100:.1f})" if interval else ""
    return f"{scores[name]:.1%}{ends}"


def write_report(chapters: Sequence[Chapter], folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    scores = {chapter.name: chapter.scores | {"caveats": chapter.caveats} for chapter in chapters}
    (folder / "scores.json").write_text(json.dumps(scores, indent=2, allow_nan=False) + "\n")
    for chapter in chapters:
        for picture in chapter.pictures:
            (folder / picture.file).write_bytes(picture.png)
    template = Environment(autoescape=True, trim_blocks=True).from_string(_PAGE)
    page = folder / "report.html"
    text = template.render(chapters=chapters, encode=base64.b64encode)
    page.write_text(text, encoding="utf-8", errors="replace")
    return page
