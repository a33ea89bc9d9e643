"""The frames of recorded files. One that cannot be read is named and skipped."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from pvscout.capture.files import Recording, find_recordings, read_frames
from pvscout.capture.frame import Frame
from pvscout.capture.overlay import OverlayWatch
from pvscout.capture.postponed import can_postpone, read_postponed
from pvscout.capture.settings import FileSettings
from pvscout.common.errors import PvscoutError, UnreadableFileError
from pvscout.report import mosaic
from pvscout.store.folder import ANNOTATED, DATABASE, EARLIER
from pvscout.store.inspection import Inspection

_RESULTS = re.compile(
    rf"\.|({ANNOTATED}|{EARLIER})(/.*)?|{DATABASE}.*|\w+\.(jsonl|csv|geojson|kml|html|pdf)"
)
_log = logging.getLogger(__name__)


class Recordings:
    """The frames of all thermal files under `paths`, less pvscout's own results in `out`."""

    def __init__(
        self, paths: Sequence[Path], settings: FileSettings, out: Path, *, postpone: bool = False
    ) -> None:
        """`postpone` leaves DJI's degrees to the workers of `Pipeline.process_all`."""
        self._settings, self._postpone = settings, postpone
        self.skipped = 0
        found = find_recordings(paths, ignore=lambda path: _is_result(path, out))
        self._recordings = found.recordings
        for each in found.skipped:
            if not _is_result(each.path, out):
                self._skip(each)
        self.frame_count = sum(recording.frame_count for recording in self._recordings)
        """As the files state it. A mosaic's empty windows drop out as they are passed."""

    def __iter__(self) -> Iterator[Frame]:
        watch = OverlayWatch()
        for recording in self._recordings:
            try:
                yield from self._frames(recording, watch)
            except UnreadableFileError as error:
                self._skip(error)

    def close(self) -> None:
        """Free the list of files, which for a long flight is megabytes."""
        self._recordings.clear()

    def _frames(self, recording: Recording, watch: OverlayWatch) -> Iterator[Frame]:
        if self._postpone and can_postpone(recording):
            yield read_postponed(recording, self._settings)
            return
        windows_passed = 0
        for frame in read_frames(recording, self._settings, watch):
            if frame.window:
                self.frame_count -= frame.window.index - windows_passed
                windows_passed = frame.window.index + 1
            yield frame
        if windows_passed:
            self.frame_count -= recording.frame_count - windows_passed

    def _skip(self, what: object) -> None:
        self.skipped += 1
        _log.warning("skipped %s", what)


def _is_result(path: Path, out: Path) -> bool:
    """The inspection folder may lie among the recordings, or hold them."""
    try:
        inside = path.absolute().relative_to(out.absolute()).as_posix()
    except ValueError:
        return False
    if inside == mosaic.FILE_NAME:  # a user's own orthomosaic may have that name too
        with suppress(PvscoutError), Inspection.open(out) as inspection:
            return inspection.own_file(inside) is not None
    return bool(_RESULTS.fullmatch(inside)) and (out / DATABASE).exists()
