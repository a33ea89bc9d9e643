"""The files of an inspection folder, made afresh from its database."""

import re
import zlib
from collections.abc import Iterator

from pydantic_core import to_json

from pvscout.store import formats
from pvscout.store.folder import write_whole
from pvscout.store.inspection import Inspection

# Quotes inside JSON strings are escaped, so this matches only the start of a module.
_MODULE_ID = re.compile(rb'(?<=\{"id":)("(?:[^"\\]|\\.)*")')


def write_exports(inspection: Inspection, *, frames: bool = True) -> None:
    """Write every file but the report. `frames=False` spares the big one, as after a review."""
    findings, reviews = inspection.findings(), inspection.reviews()
    title = f"pvscout {inspection.device} {inspection.id}"
    # The crew's list goes first, in case the disk has no room for the rest.
    for name, text in (
        ("findings.jsonl", formats.findings_jsonl(findings)),
        ("findings.csv", formats.findings_csv(findings, reviews)),
        ("findings.geojson", formats.findings_geojson(findings, reviews)),
        ("findings.kml", formats.findings_kml(findings, reviews, title)),
        ("modules.geojson", formats.modules_geojson(inspection.modules())),
    ):
        write_whole(inspection.folder / name, [text.encode()])
    if frames:
        write_whole(inspection.folder / "frames.jsonl", frame_lines(inspection))


def frame_lines(inspection: Inspection) -> Iterator[bytes]:
    """The lines of frames.jsonl, each module under the id that it ended up with."""
    with inspection.database.reading() as connection:
        # Going back through the merges, each learns where its survivor went later. A merge holds
        # only up to its own frame, since a survey that is resumed may use the freed id again.
        fates: dict[bytes, list[tuple[int, bytes]]] = {}
        merges = "SELECT id, kept, last_frame FROM merges ORDER BY sequence DESC"
        for merged, kept, last_frame in connection.execute(merges):
            later = fates.get(to_json(kept))
            final = later[0][1] if later else to_json(kept)
            fates.setdefault(to_json(merged), []).insert(0, (last_frame, final))
        lines = "SELECT number, line_zlib FROM frames ORDER BY number"
        for number, packed in connection.execute(lines):
            line = zlib.decompress(packed)
            if fates:
                parts = _MODULE_ID.split(line)
                for at in range(1, len(parts), 2):
                    if fate := fates.get(parts[at]):
                        parts[at] = next((new for last, new in fate if number <= last), parts[at])
                line = b"".join(parts)
            yield line + b"\n"
