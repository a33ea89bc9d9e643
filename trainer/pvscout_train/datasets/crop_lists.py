"""Lists of crop files with their classes: folders by class, CSV, and the Raptor Maps layout."""

from dataclasses import dataclass
from pathlib import Path

from pvscout_train.datasets.listing import Listing
from pvscout_train.datasets.names import is_known_class, split_in, split_named
from pvscout_train.datasets.problems import DatasetError, Problems, some
from pvscout_train.datasets.public import RAPTOR_MODULES
from pvscout_train.datasets.tables import LabelTable, read_label_table, read_label_tables

_CROPS_FOLDER = "crops"
_SPLITS_FILE = "splits.csv"


@dataclass(frozen=True)
class ListedCrop:
    path: Path
    label: str
    split: str | None = None
    group: str | None = None
    folder: str = ""
    """Where it lies, but for the folders that name its class and split."""


def list_raptor(metadata_file: Path, listing: Listing, problems: Problems) -> list[ListedCrop]:
    """With a `splits.csv` beside the metadata, only the ids in it count."""
    file, metadata = listing.short(metadata_file), listing.read_json(metadata_file, problems)
    if not isinstance(metadata, dict):
        problems.error(file, "it should hold an object with an entry for each id")
        return []
    splits: dict[str, str | None] = dict.fromkeys(metadata)
    if (splits_file := metadata_file.with_name(_SPLITS_FILE)).exists():
        splits = _given_splits(splits_file, set(metadata), listing, problems)
    crops = []
    for key, split in splits.items():
        entry = metadata[key] if isinstance(metadata[key], dict) else {}
        try:
            if not (entry.get("image_filepath") and entry.get("anomaly_class")):
                raise DatasetError("it needs `image_filepath` and `anomaly_class`")
            path = listing.find_picture(str(entry["image_filepath"]), metadata_file)
            crops.append(ListedCrop(path, str(entry["anomaly_class"]), split))
        except DatasetError as error:
            problems.add(f"{file}, id {key}", error)
    return crops


def find_raptor_metadata(listing: Listing) -> list[Path]:
    return [path for path in listing.with_suffix(".json") if path.name == RAPTOR_MODULES.marker]


def list_tables(listing: Listing, problems: Problems) -> list[ListedCrop]:
    crops: dict[Path, tuple[ListedCrop, str]] = {}
    for table in read_label_tables(listing, problems):
        for crop, place in [] if table.has_boxes else _listed_in(table, listing, problems):
            first, first_place = crops.setdefault(crop.path, (crop, place))
            if (first.label, first.split) != (crop.label, crop.split):
                problems.error(
                    place, f"{first_place} gives {crop.path.name} another class or split"
                )
    return [crop for crop, _ in crops.values()]


def list_exported(listing: Listing) -> list[ListedCrop]:
    """The class folders inside `crops/`, as `pvscout export-labels` writes them."""
    return [
        ListedCrop(path, folders[-1], split_in(folders), folder="/".join(folders[:-2]))
        for path in listing.pictures
        if (folders := listing.folders_of(path))[-2:-1] == [_CROPS_FOLDER]
        and not split_named(folders[-1])
    ]


def list_folders(listing: Listing, problems: Problems) -> list[ListedCrop]:
    """Folders by class. Split folders and flight folders may lie above or below them."""
    folders = {
        path: [name for name in listing.folders_of(path) if not split_named(name)]
        for path in listing.pictures
    }
    loose = [listing.short(path) for path, names in folders.items() if not names]
    if len(loose) == len(folders):
        return []
    level = _class_level([names for names in folders.values() if names])
    loose = [listing.short(path) for path, names in folders.items() if len(names) <= level]
    if loose:
        fault = f"{len(loose)} pictures lie in no class folder and are left out: {some(loose)}"
        problems.warn(listing.folder.name, fault)
    return [
        ListedCrop(
            path,
            names[level],
            split_in(listing.folders_of(path)),
            folder="/".join(names[:level] + names[level + 1 :]),
        )
        for path, names in folders.items()
        if len(names) > level
    ]


def _class_level(folders: list[list[str]]) -> int:
    """The first depth with a known class name, or else the first where the folders differ."""
    depths = range(max(map(len, folders)))
    levels = [{names[depth] for names in folders if len(names) > depth} for depth in depths]
    known = [depth for depth in depths if any(map(is_known_class, levels[depth]))]
    return next(iter(known + [depth for depth in depths if len(levels[depth]) > 1]), depths[-1])


def _listed_in(
    table: LabelTable, listing: Listing, problems: Problems
) -> list[tuple[ListedCrop, str]]:
    if "class" not in table.columns:
        problems.warn(listing.short(table.path), "left out, since it has no `class` column")
        return []
    crops = []
    for row in table.rows:
        try:
            label, split = row.need("class"), row.split() or listing.split_of(table.path)
            path = listing.find_picture(row.need("filename"), table.path)
        except DatasetError as error:
            problems.add(row.place, error)
            continue
        folders = listing.folders_of(path)
        rest = "/".join(name for name in folders if name != label and not split_named(name))
        crop = ListedCrop(path, label, split or split_in(folders), row.get("group") or None, rest)
        crops.append((crop, row.place))
    return crops


def _given_splits(
    path: Path, ids: set[str], listing: Listing, problems: Problems
) -> dict[str, str | None]:
    table = read_label_table(path, "id", listing, problems)
    if table is None or not {"id", "split"} <= table.columns:
        problems.error(listing.short(path), "it needs the columns id and split")
        return {}
    splits: dict[str, str | None] = {}
    for row in table.rows:
        try:
            key = row.need("id")
            row.need("split")
            if key not in ids:
                raise DatasetError(f"the metadata has no id {key}")
            if splits.setdefault(key, row.split()) != row.split():
                raise DatasetError(f"id {key} is in two splits")
        except DatasetError as error:
            problems.add(row.place, error)
    if left_out := sorted(ids - set(splits)):
        fault = f"{len(left_out)} ids are not in it and are left out: {some(left_out)}"
        problems.warn(listing.short(path), fault)
    return splits
