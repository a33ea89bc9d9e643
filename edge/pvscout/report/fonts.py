"""The typeface of the report and the dashboard, carried along so that both look alike offline."""

from base64 import b64encode
from pathlib import Path

_FOLDER = Path(__file__).with_name("assets") / "inter"
_RANGES = {"latin": "U+0000-02FF, U+2000-2215", "greek": "U+0370-03FF"}


def embedded_font_css() -> str:
    rules = []
    for script, unicode_range in _RANGES.items():
        for weight in (400, 600):
            font = (_FOLDER / f"inter-{script}-{weight}-normal.woff2").read_bytes()
            rules.append(
                f"@font-face {{ font-family: Inter; font-weight: {weight}; "
                f"unicode-range: {unicode_range}; "
                f"src: url(data:font/woff2;base64,{b64encode(font).decode()}); }}"
            )
    return "\n".join(rules)
