"""Topic names."""

from pvscout.store.settings import check_device_name

PREFIX = "pvscout"
PICTURE_LEVELS = {
    "thermal": "images",
    "visible": "visible",
    "crop": "crops",
    "snapshot": "snapshots",
}
"""Each kind of picture goes to pvscout/<device>/<level>/<id>."""


def topic(device: str, *levels: str) -> str:
    return "/".join((PREFIX, check_device_name(device), *levels))
