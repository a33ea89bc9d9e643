"""A CSV file with a row for each box, such as Roboflow's `_annotations.csv`."""

from pvscout_train.datasets.labels.annotation import Annotation, Shape, box_corners, stated_size
from pvscout_train.datasets.listing import Listing
from pvscout_train.datasets.names import is_healthy
from pvscout_train.datasets.problems import DatasetError, Problems
from pvscout_train.datasets.tables import BOX_COLUMNS, LabelTable, Row


def read_boxes(table: LabelTable, listing: Listing, problems: Problems) -> list[Annotation]:
    file = listing.short(table.path)
    if missing := [column for column in (*BOX_COLUMNS, "class") if column not in table.columns]:
        problems.error(file, f"a table of boxes needs the column {missing[0]}")
        return []
    by_name: dict[str, Annotation | None] = {}
    for row in table.rows:
        name = row.get("filename")
        try:
            if name not in by_name:
                by_name[name] = None
                by_name[name] = Annotation(
                    listing.find_picture(row.need("filename"), table.path),
                    row.place,
                    batch=f"CSV {file}",
                    size_wh=stated_size(row.get("width"), row.get("height")),
                    split=row.split() or listing.split_of(table.path),
                    group=row.get("group") or None,
                )
            if (annotation := by_name[name]) and not _marks_nothing(row):
                corners_xy = box_corners(*map(row.number, BOX_COLUMNS))
                annotation.shapes.append(Shape(row.need("class"), corners_xy, True, row.place))
        except DatasetError as error:
            problems.add(row.place, error)
    return [annotation for annotation in by_name.values() if annotation]


def _marks_nothing(row: Row) -> bool:
    """A frame without faults is listed with no box, or with one of -1 or 0 throughout."""
    has_box = any(row.get(column) and row.number(column) > 0 for column in BOX_COLUMNS)
    return not has_box and (not row.get("class") or is_healthy(row.get("class")))
