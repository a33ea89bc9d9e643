"""Decides which shapes are modules and which are hotspots, and what class each module has.

A label such as `module` or `panel` outlines a module. `hotspot` outlines a hotspot. Any other
label is a class: on a shape inside a module it marks that module, and elsewhere the shape is
itself a module of that class.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import cv2

from pvscout_train.datasets.labels.annotation import Annotation, Shape
from pvscout_train.datasets.names import HEALTHY, is_healthy, is_hotspot, is_module

_LEAST_SHARE_OF_USUAL_MODULE = 0.4


@dataclass(frozen=True)
class Meaning:
    modules: list[Shape]
    classes: list[str | None]
    """One for each module; None where the labels say nothing of its state."""
    hotspots: list[Shape]
    modules_labelled: bool
    """Healthy modules are outlined too, so what is not outlined is no module."""
    hotspots_labelled: bool


def interpret(annotations: Sequence[Annotation]) -> list[Meaning]:
    """A frame without a hotspot is free of them only if its batch has hotspots marked."""
    by_batch: dict[str, set[str]] = defaultdict(set)
    for annotation in annotations:
        by_batch[annotation.batch] |= {shape.label for shape in annotation.shapes}
    everywhere: set[str] = set().union(*by_batch.values())
    # A batch with no shape at all is a folder of negatives for the others.
    vocabularies = {batch: labels or everywhere for batch, labels in by_batch.items()}
    drafts = [_sort_shapes(a, vocabularies[a.batch]) for a in annotations]
    with_hotspots = {a.batch for a, (_, spots) in zip(annotations, drafts, strict=True) if spots}
    meanings = []
    for annotation, (modules, hotspots) in zip(annotations, drafts, strict=True):
        labels, flags = vocabularies[annotation.batch], annotation.flags
        outlined = any(is_module(label) or is_healthy(label) for label in labels)
        spotted = annotation.batch in with_hotspots or bool(
            with_hotspots and not by_batch[annotation.batch]
        )
        spotted = bool(flags.get("hotspots_labelled", spotted))
        unmarked = HEALTHY if spotted or not all(map(is_module, labels)) else None
        meanings.append(
            Meaning(
                modules,
                [_class_of(module, modules, annotation.shapes) or unmarked for module in modules],
                hotspots,
                bool(flags.get("modules_labelled", outlined)),
                spotted,
            )
        )
    return meanings


def _sort_shapes(annotation: Annotation, labels: set[str]) -> tuple[list[Shape], list[Shape]]:
    """Modules and hotspots."""
    # `hot_spot` is also a shipped class, so where modules are outlined by class it may be one.
    by_class = any(map(is_healthy, labels))
    hosts = [s for s in annotation.shapes if is_module(s.label) or is_healthy(s.label)]
    others = [s for s in annotation.shapes if not is_hotspot(s.label)]
    modules, hotspots = [], []
    for shape in annotation.shapes:
        if shape in hosts:
            modules.append(shape)
        elif not is_hotspot(shape.label):
            modules += [] if any(_covers(host, shape) for host in hosts) else [shape]
        elif by_class and _is_module_sized(shape, others):
            modules.append(shape)
        else:
            hotspots.append(shape)
    return modules, hotspots


def _class_of(module: Shape, modules: list[Shape], shapes: list[Shape]) -> str | None:
    if not is_module(module.label):
        return module.label
    drawn = set(modules)
    marks = [shape for shape in shapes if shape not in drawn and _covers(module, shape)]
    # A named fault says more than `hotspot` does.
    marks.sort(key=lambda mark: (is_hotspot(mark.label), -_area(mark)))
    return marks[0].label if marks else None


def _is_module_sized(shape: Shape, others: list[Shape]) -> bool:
    areas = sorted(map(_area, others))
    if not areas or any(_covers(other, shape) for other in others):
        return False
    return _area(shape) >= _LEAST_SHARE_OF_USUAL_MODULE * areas[len(areas) // 2]


def _covers(host: Shape, shape: Shape) -> bool:
    x, y = shape.polygon_xy.mean(axis=0).tolist()
    return cv2.pointPolygonTest(host.polygon_xy, (x, y), False) >= 0


def _area(shape: Shape) -> float:
    return float(cv2.contourArea(shape.polygon_xy))
