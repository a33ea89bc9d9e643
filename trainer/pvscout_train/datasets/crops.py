"""Labelled module crops with their splits, from any of the layouts that people keep them in."""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pvscout.common.arrays import Array
from pvscout.models.manifest import Credit
from pvscout_train.datasets import crop_lists
from pvscout_train.datasets.crop_samples import CropSamples, cut_from_frames, read_listed
from pvscout_train.datasets.duplicates import SAME_CROP, similar_groups
from pvscout_train.datasets.listing import Listing
from pvscout_train.datasets.names import HEALTHY, is_healthy, settle_classes
from pvscout_train.datasets.problems import Problems, some
from pvscout_train.datasets.public import RAPTOR_MODULES, credits_for, inside_root
from pvscout_train.datasets.splits import Keys, split_samples, warn_of_leaks

_COMPARED_WH = (12, 20)
_FEW_CROPS = 10
_MOST_COMPARED_UNASKED = 5000


@dataclass(frozen=True)
class CropSet:
    images: Array
    """(n, h, w) uint8."""
    labels: Array
    """(n,) indices into `classes`."""
    splits: Array
    """(n,) of "train", "val" or "test"."""
    sources: Array
    """(n,) paths inside the set, or places in a label file."""
    classes: list[str]
    healthy_class: str | None
    credits: list[Credit] = field(default_factory=list)
    split_method: str = "as given"

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, selection: Array) -> "CropSet":
        return replace(
            self,
            images=self.images[selection],
            labels=self.labels[selection],
            splits=self.splits[selection],
            sources=self.sources[selection],
        )

    def split(self, name: str) -> "CropSet":
        return self.take(self.splits == name)

    def digest(self) -> str:
        """Short, and the same for the same sources in any order."""
        names = "\n".join(sorted(self.sources.tolist()))
        return hashlib.sha256(names.encode(errors="replace")).hexdigest()[:12]

    def chances(self, evening: float) -> Array:
        """Of drawing each crop. At 0 all crops have the same, and at 1 all classes."""
        weights = np.bincount(self.labels)[self.labels] ** -float(evening)
        chances: Array = weights / weights.sum()
        return chances

    def sample(self, most: int | None, seed: int) -> "CropSet":
        """A random subset of at most `most` crops, with every class if there is room."""
        if most is None or most >= len(self):
            return self
        order = np.random.default_rng(seed).permutation(len(self))
        is_later = np.ones(len(self), bool)
        is_later[np.unique(self.labels[order], return_index=True)[1]] = False
        return self.take(np.sort(order[np.argsort(is_later, kind="stable")][:most]))


def load_crops(folder: Path, size_wh: tuple[int, int], seed: int = 0) -> CropSet:
    """Crops to train on: two classes or more, with a train and a val split.

    Raises `DatasetError`, naming every fault. The split does not depend on `size_wh`.
    """
    problems = Problems()
    crops = read_crops(folder, size_wh, seed, problems)
    check_for_training(crops, folder, problems)
    problems.settle()
    return crops


def read_crops(
    folder: Path,
    size_wh: tuple[int, int],
    seed: int,
    problems: Problems,
    *,
    thorough: bool = False,
) -> CropSet:
    """Whatever is sound, which may be nothing; the faults go to `problems`.

    A large set that brings its own splits is searched for duplicates only if `thorough`.
    """
    listing = Listing(inside_root(folder, RAPTOR_MODULES))
    samples, credits = _find_samples(listing, size_wh, problems)
    place, count = listing.folder.name, len(samples.labels)
    class_of = settle_classes(samples.labels, place, problems)
    classes = sorted(set(class_of.values()), key=lambda name: (not is_healthy(name), name))
    labels = np.array([classes.index(class_of[label]) for label in samples.labels], np.int64)
    duplicates = np.arange(count)
    if thorough or count <= _MOST_COMPARED_UNASKED or "val" not in samples.given_splits:
        duplicates = similar_groups(samples.standard_images, _COMPARED_WH, SAME_CROP)
        _warn_of_contradictions(samples, class_of, place, problems)
    close_ties: dict[str, Keys] = {
        "module or frame": samples.origins,
        "near-duplicates": duplicates,
    }
    split = split_samples(
        labels, samples.given_splits, close_ties | samples.close_ties, samples.wide_ties, seed
    )
    warn_of_leaks(split, duplicates, samples.sources, place, problems)
    return CropSet(
        np.array(samples.images, np.uint8).reshape(count, size_wh[1], size_wh[0]),
        labels,
        split.names,
        np.array(samples.sources, str),
        classes,
        next(filter(is_healthy, classes), None),
        credits,
        split.method,
    )


def check_for_training(crops: CropSet, folder: Path, problems: Problems) -> None:
    if problems.errors:
        return
    counts = Counter(crops.classes[label] for label in crops.split("train").labels)
    if not len(crops):
        problems.error(
            folder,
            "no crops with a class: give a folder for each class, a CSV with the columns filename "
            "and class, or frames whose LabelMe, COCO or YOLO labels name classes or hotspots",
        )
    elif len(crops.classes) < 2:
        problems.error(folder, f"a classifier needs two classes; all is {crops.classes[0]!r}")
    elif untrained := [name for name in crops.classes if not counts[name]]:
        problems.error(folder, f"the train split has no crop of {some(untrained)}")
    elif "val" not in crops.splits:
        problems.error(folder, f"{len(crops)} crops are too few to hold one out: add more")
    else:
        if few := [f"{name} ({count})" for name, count in counts.items() if count < _FEW_CROPS]:
            problems.warn(folder, f"few crops to learn from: {some(few, 12)}")
        if "test" not in crops.splits:
            problems.warn(folder, "there is no test split, so scores are measured on val")
        if crops.healthy_class is None:
            fault = f"no class is called {HEALTHY} or healthy, so every class counts as a fault"
            problems.warn(folder, fault)


def _find_samples(
    listing: Listing, size_wh: tuple[int, int], problems: Problems
) -> tuple[CropSamples, list[Credit]]:
    """The first layout that the folder has."""
    credits = credits_for(listing.folder)
    if metadata_files := crop_lists.find_raptor_metadata(listing):
        listed = [c for f in metadata_files for c in crop_lists.list_raptor(f, listing, problems)]
        # Its ids are sorted by class, and say nothing of flights.
        samples = replace(read_listed(listed, listing, size_wh, problems), wide_ties={})
        return samples, [RAPTOR_MODULES.credit]
    listed = crop_lists.list_tables(listing, problems) or crop_lists.list_exported(listing)
    if not (listed or problems.errors or problems.skipped):
        if cut := cut_from_frames(listing, size_wh, problems):
            return cut, credits
        if not (problems.errors or problems.skipped):
            listed = crop_lists.list_folders(listing, problems)
    return read_listed(listed, listing, size_wh, problems), credits


def _warn_of_contradictions(
    samples: CropSamples, class_of: dict[str, str], place: str, problems: Problems
) -> None:
    copies: dict[bytes, dict[str, str]] = defaultdict(dict)
    for image, label, source in zip(
        samples.standard_images, samples.labels, samples.sources, strict=True
    ):
        copies[image.tobytes()].setdefault(class_of[label], source)
    clashes = [
        " = ".join(f"{source} ({name})" for name, source in sources.items())
        for sources in copies.values()
        if len(sources) > 1
    ]
    if clashes:
        problems.warn(place, f"{len(clashes)} pictures have two classes: {some(clashes)}")
