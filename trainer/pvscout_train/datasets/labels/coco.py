"""COCO: one JSON file with `images`, `annotations` and `categories`."""

from pathlib import Path
from typing import Any

import cv2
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


def read_coco(
    document: dict[str, Any], path: Path, listing: Listing, problems: Problems
) -> list[Annotation]:
    file = listing.short(path)
    for key in ("images", "annotations", "categories"):
        entries = document.get(key)
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            problems.error(file, f"`{key}` is missing, or no list of objects")
            return []
    labels = {str(c.get("id")): str(c.get("name") or "").strip() for c in document["categories"]}
    by_id: dict[str, Annotation | None] = {}
    for image in document["images"]:
        key = str(image.get("id"))
        place = f"{file}, image {key}"
        try:
            if key in by_id:
                raise DatasetError("two images have this id")
            by_id[key] = None
            picture = listing.find_picture(str(image.get("file_name", "")), path)
        except DatasetError as error:
            problems.add(place, error)
            continue
        size_wh = stated_size(image.get("width"), image.get("height"))
        by_id[key] = Annotation(picture, place, f"COCO {file}", [], size_wh, listing.split_of(path))
    for number, entry in enumerate(document["annotations"], 1):
        place = f"{file}, annotation {entry.get('id', number)}"
        image_id, category_id = str(entry.get("image_id")), str(entry.get("category_id"))
        try:
            if image_id not in by_id:
                raise DatasetError(f"no image has the id {image_id}")
            if not labels.get(category_id):
                raise DatasetError(f"no named category has the id {category_id}")
            if annotation := by_id[image_id]:
                annotation.shapes.append(_shape(entry, labels[category_id], place))
        except DatasetError as error:
            problems.error(place, str(error))
    return [annotation for annotation in by_id.values() if annotation]


def _shape(entry: dict[str, Any], label: str, place: str) -> Shape:
    """Its polygon; the hull of several; or the box, which also stands for a run-length mask."""
    pieces = entry.get("segmentation")
    if isinstance(pieces, list) and any(pieces):
        polygons = [points_of(p) for p in (pieces if isinstance(pieces[0], list) else [pieces])]
        outline = polygons[0] if len(polygons) == 1 else cv2.convexHull(np.concatenate(polygons))
        return Shape(label, outline.reshape(-1, 2), False, place)
    box = points_of(entry.get("bbox") or [])
    if len(box) != 2:
        raise DatasetError("it has neither a polygon nor a bbox of four numbers")
    return Shape(label, box_corners(*box[0], *box.sum(axis=0)), True, place)
