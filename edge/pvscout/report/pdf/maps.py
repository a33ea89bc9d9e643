"""Draws a map sheet on a page, as the HTML template draws it in SVG."""

import re

from pvscout.report.pdf.pages import (
    INK,
    LINE,
    MUTED,
    PAGE_HEIGHT,
    SEVERITY_COLOURS,
    Pages,
    Style,
    ink_on,
)
from pvscout.report.plant_map import Sheet

_PAPER, _MISSED, _OUTLINE = "#f8f9fb", "#a21caf", "#35c9e6"
_MODULE = re.compile(r"M(\S+) ([^l]+)l(\S+) (\S+) (\S+) (\S+) (\S+) ([^z]+)z")


def draw_map(
    pages: Pages, sheet: Sheet, x: float, y: float, width: float, *, ring: bool = False
) -> float:
    """Returns the height. `ring` marks the middle."""
    canvas, (sheet_width, sheet_height) = pages.canvas, sheet.size_wh
    scale = width / sheet_width
    size = width, sheet_height * scale

    def on_page(left: float, top: float) -> tuple[float, float]:
        return x + left * scale, PAGE_HEIGHT - y - top * scale

    def label(left: float, top: float, text: str, style: Style, *, backed: bool = False) -> None:
        left, top = x + left * scale, y + top * scale - 0.7 * style.size
        if backed:
            half = pages.lettering.width(text, style.size, style.bold) / 2 + 1.5
            pages.box(left - half, top + 0.5, (2 * half, style.line - 1), _PAPER, radius=0)
        pages.text(left, top, [text], style, 0.5)

    pages.box(x, y, size, _PAPER, radius=0)
    if sheet.underlay:
        pages.picture(x, y, size, sheet.underlay)
    canvas.saveState()
    frame = canvas.beginPath()
    frame.rect(*on_page(0, sheet_height), *size)
    canvas.clipPath(frame, stroke=0)
    canvas.translate(*on_page(0, 0))
    _draw_ground(pages, sheet, scale * sheet.per_m / 100)
    canvas.restoreState()

    canvas.setStrokeColor(INK)
    canvas.setLineWidth(0.6)
    if ring:
        canvas.circle(*on_page(sheet_width / 2, sheet_height / 2), 14 * scale)
    for letter, (left, top, part_width, part_height) in sheet.parts:
        canvas.rect(*on_page(left, top + part_height), part_width * scale, part_height * scale)
        label(left + 6, top - 8, letter, Style(8, True))
    for name, left, top in sheet.tables:
        label(left, top, name, Style(6, True), backed=True)
    for pin in sheet.pins:
        if pin.label_xy:
            canvas.line(*on_page(*pin.xy), *on_page(*pin.label_xy))
    for pin in reversed(sheet.pins):
        canvas.setFillColor(SEVERITY_COLOURS[pin.severity])
        dot = 1.4 if sheet.tables else 2
        canvas.setLineWidth(2 * dot)
        canvas.setStrokeColor(SEVERITY_COLOURS[pin.severity])
        canvas.setLineCap(1)  # a round dot in a fifth of the bytes of a circle
        canvas.line(*on_page(*pin.xy), *on_page(*pin.xy))
        if pin.label_xy:
            canvas.circle(*on_page(*pin.label_xy), 9 * scale, stroke=0, fill=1)
            font_size = 6.5 if len(pin.label) < 4 else 19 / len(pin.label)
            label(*pin.label_xy, pin.label, Style(font_size, True, ink_on(pin.severity)))
    canvas.setLineCap(0)
    if sheet.letter:
        label(32, 16, f"Part {sheet.letter}", Style(9, True), backed=True)
    bar = sheet.bar_m * sheet.per_m
    pages.box(x + 10 * scale, y + size[1] - 9 * scale, (bar * scale, 1.2), INK, radius=0)
    label(bar + 30, sheet_height - 9, f"{sheet.bar_m:.10g} m", Style(6.5), backed=True)
    label(sheet_width - 18, 14, "N ↑", Style(6.5), backed=True)
    pages.box(x, y, size, stroke=LINE, radius=0)
    return size[1]


def _draw_ground(pages: Pages, sheet: Sheet, points_per_cm: float) -> None:
    """The sheet's SVG paths, turned into the PDF's own operators."""
    canvas = pages.canvas
    canvas.scale(points_per_cm, -points_per_cm)
    canvas.translate(*(sheet.corner_m * -100).tolist())
    canvas.setLineWidth(0.25 / points_per_cm)
    for level, path in sheet.modules.items():
        outlines = "\n".join(map(_outline, _MODULE.findall(path) if "l" in path else ()))
        outlines = outlines or _polylines(path, " h")  # a large plant has its surfaces instead
        if not outlines or (sheet.underlay and not level and not sheet.tables):
            continue
        canvas.setFillColor(SEVERITY_COLOURS[level])
        canvas.setStrokeColor(_OUTLINE)
        canvas.addLiteral(f"{outlines} {'S' if sheet.underlay and not level else 'f'}")
    canvas.setLineWidth(0.6 / points_per_cm)
    if sheet.missed:
        canvas.saveState()
        canvas.setFillColor(_MISSED, alpha=0.4)
        canvas.setStrokeColor(_MISSED)
        canvas.addLiteral(f"{_polylines(sheet.missed, ' h')} B*")
        canvas.restoreState()
    if sheet.track:
        canvas.setStrokeColor(_OUTLINE if sheet.underlay else MUTED)
        canvas.setDash([3 / points_per_cm, 2 / points_per_cm])
        canvas.addLiteral(f"{_polylines(sheet.track, '')} S")


def _outline(steps: tuple[str, ...]) -> str:
    x, y, ax, ay, bx, by, cx, cy = map(int, steps)
    bx, by = x + ax + bx, y + ay + by
    return f"{x} {y} m {x + ax} {y + ay} l {bx} {by} l {bx + cx} {by + cy} l h"


def _polylines(path: str, ending: str) -> str:
    lines = (re.findall(r"\S+ \S+", line.rstrip("z")) for line in path.split("M")[1:])
    return "\n".join(
        f"{first} m {' '.join(f'{xy} l' for xy in rest)}{ending}" for first, *rest in lines
    )
