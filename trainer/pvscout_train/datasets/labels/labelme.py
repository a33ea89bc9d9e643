"""LabelMe: a JSON file for each picture."""

from pathlib import Path
from typing import Any

import numpy as np

from pvscout_train.datasets.labels.annotation import (
    Annotation,
    Shape,
    box_corners,
    points_of,
    stated_size,
)
from pvscout_train.datasets.listing import Listing
from pvscout_train.datasets.problems import DatasetError, Problems

_CIRCLE_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)


def read_labelme(
    document: dict[str, Any], path: Path, listing: Listing, problems: Problems
) -> list[Annotation]:
    place = listing.short(path)
    try:
        if not isinstance(document["shapes"], list):
            raise DatasetError("`shapes` is no list")
        # A pair that was renamed keeps its old imagePath, so the picture beside the file wins.
        beside = [p for p in listing.pictures_named(path.stem) if p.parent == path.parent]
        named = str(document.get("imagePath") or path.stem)
        picture = beside[0] if len(beside) == 1 else listing.find_picture(named, path)
    except DatasetError as error:
        problems.add(place, error)
        return []
    flags = document.get("flags")
    annotation = Annotation(
        picture,
        place,
        batch=f"LabelMe {listing.short(path.parent)}",
        size_wh=stated_size(document.get("imageWidth"), document.get("imageHeight")),
        flags=flags if isinstance(flags, dict) else {},
    )
    for number, entry in enumerate(document["shapes"], 1):
        try:
            annotation.shapes.append(_shape(entry, f"{place}, shape {number}"))
        except DatasetError as error:
            problems.error(f"{place}, shape {number}", str(error))
    return [annotation]


def _shape(entry: Any, place: str) -> Shape:
    if not isinstance(entry, dict) or not str(entry.get("label") or "").strip():
        raise DatasetError("it has no label")
    kind = str(entry.get("shape_type") or "polygon").strip().lower()
    points = points_of(entry.get("points", []))
    if kind == "rectangle" and len(points) in (2, 4):
        points = box_corners(*points.min(axis=0), *points.max(axis=0))
    elif kind == "circle" and len(points) == 2:
        around = np.stack([np.cos(_CIRCLE_ANGLES), np.sin(_CIRCLE_ANGLES)], axis=1)
        points = points_of(points[0] + around * np.linalg.norm(points[1] - points[0]))
    elif kind not in ("polygon", "oriented_rectangle", "rotation"):
        raise DatasetError(f"a {kind} of {len(points)} points is no outline: draw a polygon")
    return Shape(str(entry["label"]).strip(), points, kind == "rectangle", place)
