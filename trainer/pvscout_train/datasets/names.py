"""What the names in a data set mean, however they are spelled."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from pvscout_train.datasets.problems import Problems

SPLITS = ("train", "val", "test")
HEALTHY = "no_anomaly"
HOTSPOT = "hotspot"
SHIPPED_CLASSES = (
    *(HEALTHY, "cell", "cell_multi", "cracking", "diode", "diode_multi", "hot_spot"),
    *("hot_spot_multi", "offline_module", "shadowing", "soiling", "vegetation"),
)

_SPLIT_NAMES = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_HEALTHY_NAMES = re.compile(
    r"(healthy|normal|nominal|ok|good|intact|functional|clean|defectfree|faultless"
    r"|(no|non|not)(anomaly|anomalies|anomalous|defects?|defective|faults?|faulty|hotspots?))"
    r"(module|panel|cell)?s?"
)
_MODULE_NAMES = re.compile(r"(solar|pv|photovoltaic)?(module|panel)s?|solar|pv")
_HOTSPOT_NAMES = re.compile(r"hotspots?|hotcell|error")


def key_of(name: str) -> str:
    """A name without case and without the gaps between its words. `-1` is not `1`, nor `A+` `A`."""
    plain = unicodedata.normalize("NFKC", name).strip().casefold()
    return re.sub(r"[\s_-]+(?=[^\W\d_])", "", plain)


def split_named(name: str) -> str | None:
    """The split that a folder, file or cell names, such as `Valid` or `train2017`."""
    return _SPLIT_NAMES.get(re.sub(r"[_-]?20\d\d$", "", key_of(name)))


def split_in(parts: Iterable[str]) -> str | None:
    return next(filter(None, map(split_named, parts)), None)


def is_healthy(name: str) -> bool:
    return bool(_HEALTHY_NAMES.fullmatch(key_of(name)))


def is_module(name: str) -> bool:
    """Whether a label says "a module" and nothing of its state."""
    return bool(_MODULE_NAMES.fullmatch(key_of(name)))


def is_hotspot(name: str) -> bool:
    return bool(_HOTSPOT_NAMES.fullmatch(key_of(name)))


def class_key(name: str) -> str:
    """The same for every spelling of a class, and for every word for healthy."""
    return HEALTHY if is_healthy(name) else key_of(name)


def is_known_class(name: str) -> bool:
    return is_healthy(name) or key_of(name) in map(key_of, SHIPPED_CLASSES)


def settle_classes(labels: list[str], place: object, problems: Problems) -> dict[str, str]:
    """Give each spelling its class: `Hot-Spot` is the shipped `hot_spot`, other names stay."""
    counts = Counter(labels)
    commonest: dict[str, str] = {}
    classes = {}
    for label, _ in counts.most_common():
        plain = re.sub(r"[\s-]+", "_", label.strip().casefold())
        own_name = plain if plain in SHIPPED_CLASSES else label.strip()
        name = commonest.setdefault(class_key(label), own_name)
        if key_of(name) != key_of(label):
            problems.warn(place, f"{label!r} and {name!r} both mean healthy: read as {name!r}")
        classes[label] = name
    warn_of_typing_slips(labels, place, problems)
    return classes


def warn_of_typing_slips(labels: list[str], place: object, problems: Problems) -> None:
    counts = Counter(map(key_of, labels))
    spelling = {key_of(label): label for label in set(labels)}
    for key, count in counts.items():
        # Names that differ in a number, such as grade1 and grade2, are meant to.
        usual = [k for k in counts if counts[k] >= 5 * count and k.isalpha() and key.isalpha()]
        close = difflib.get_close_matches(key, usual, 1, 0.8)
        if close and not is_known_class(key):
            problems.warn(
                place,
                f"the label {spelling[key]!r} ({count} times) looks like a slip for "
                f"{spelling[close[0]]!r}",
            )


def natural_order(name: object) -> list[tuple[str, int]]:
    """A sort key that puts frame 9 before frame 10."""
    return [(text, int(n or -1)) for text, n in re.findall(r"([^0-9]*)([0-9]{0,18})", str(name))]
