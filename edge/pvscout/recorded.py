"""Inspects files. One that cannot be read is named and skipped, and the rest go on."""

import logging
import re
import threading
import time
from collections.abc import Iterator, Sequence
from itertools import chain, takewhile
from pathlib import Path

from pvscout.capture.files import find_recordings, read_frames
from pvscout.capture.frame import Frame
from pvscout.capture.overlay import OverlayWatch
from pvscout.capture.settings import FileSettings
from pvscout.console import progress
from pvscout.errors import PvscoutError, UnreadableFileError
from pvscout.session import Session, input_facts
from pvscout.settings import Settings
from pvscout.store.folder import ANNOTATED, DATABASE, EARLIER
from pvscout.summary import summarise
from pvscout.words import counted

_RESULTS = re.compile(
    rf"\.|({ANNOTATED}|{EARLIER})(/.*)?|{DATABASE}.*|\w+\.(jsonl|csv|geojson|kml|html)"
)
_log = logging.getLogger(__name__)


class Recordings:
    """The frames of all thermal files under `paths`, less pvscout's own results in `out`."""

    def __init__(self, paths: Sequence[Path], settings: FileSettings, out: Path) -> None:
        self._settings = settings
        self.skipped = 0
        found = find_recordings(paths)
        self._recordings = [each for each in found.recordings if not _is_result(each.path, out)]
        for each in found.skipped:
            if not _is_result(each.path, out):
                self._skip(each)
        self.frame_count = sum(recording.frame_count for recording in self._recordings)
        """As the files state it."""

    def __iter__(self) -> Iterator[Frame]:
        watch = OverlayWatch()
        for recording in self._recordings:
            try:
                yield from read_frames(recording, self._settings, watch)
            except UnreadableFileError as error:
                self._skip(error)

    def _skip(self, what: object) -> None:
        self.skipped += 1
        _log.warning("skipped %s", what)


def _is_result(path: Path, out: Path) -> bool:
    """The inspection folder may lie among the recordings, or hold them."""
    try:
        inside = path.absolute().relative_to(out.absolute()).as_posix()
    except ValueError:
        return False
    return bool(_RESULTS.fullmatch(inside)) and (out / DATABASE).exists()


def inspect_files(paths: Sequence[Path], settings: Settings, stop: threading.Event) -> str:
    """Write the inspection folder and return a summary. `stop` ends it early, with results."""
    start_s = time.monotonic()
    recordings = Recordings(paths, settings.files, settings.out)
    frames = iter(recordings)
    first = next(frames, None)
    if first is None:
        raise PvscoutError(f"no readable thermal picture in {', '.join(map(str, paths))}")
    if stop.is_set():
        raise PvscoutError("interrupted before the first frame")
    wanted = takewhile(lambda _: not stop.is_set(), chain([first], frames))
    with Session(settings, metadata=input_facts(paths, settings.files)) as session:
        try:
            with progress(recordings.frame_count) as show:
                for result in session.pipeline.process_all(wanted):
                    session.note(result)
                    session.send_stats()
                    show(session.frames, session.findings)
        finally:
            gaps = {"files_skipped": recordings.skipped, "interrupted": stop.is_set()}
            session.inspection.update_metadata({key: gap for key, gap in gaps.items() if gap})
            session.conclude()
        summary = f"{summarise(session)}\nTime:     {time.monotonic() - start_s:.1f} s"
    if recordings.skipped:
        summary += f"\nSkipped:  {counted(recordings.skipped, 'file')}, named above"
    return summary
