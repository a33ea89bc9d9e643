"""One inspection: a folder whose database is the only truth. Every other file is made from it."""

import json
import secrets
import threading
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import TypeAdapter

from pvscout.capture.frame import Frame, Pose
from pvscout.common.errors import PvscoutError, SettingsError
from pvscout.common.fault_classes import NO_ANOMALY
from pvscout.store.database import DamagedDatabaseError, Database, DiskFullError, StorageError
from pvscout.store.fieldwork import Fieldwork, is_added
from pvscout.store.folder import (
    ANNOTATED,
    DATABASE,
    OWN_FILES,
    make_way,
    sole_recorder,
    sync_folder,
)
from pvscout.store.notices import ClockWatch, Notices, now_iso
from pvscout.store.outbox import Outbox, enqueue
from pvscout.store.quota import DiskQuota
from pvscout.store.recorder import Recorder, insert_picture
from pvscout.store.records import (
    Remarks,
    Review,
    Snapshot,
    TrackPoint,
    Verdict,
    as_listed,
    frame_line,
    storable,
    whereabouts,
)
from pvscout.store.rules import GradingRules, Prices
from pvscout.store.settings import StorageSettings, check_device_name
from pvscout.survey.findings.finding import Finding
from pvscout.survey.update import ModuleRecord, SurveyUpdate
from pvscout.vision.detections import Detections

PictureKind = Literal["thermal", "visible", "crop", "snapshot", "repair", "logo"]

_DEFAULTS = StorageSettings()
_ALL_FIELDS = set(Finding.model_fields)


class Inspection:
    """Get one from `create`, `resume` or `open`, and close it. Any thread may call any method."""

    def __init__(self, folder: Path, settings: StorageSettings, resources: ExitStack) -> None:
        self.folder = folder
        self.database = resources.enter_context(closing(Database(folder / DATABASE)))
        if self._meta("id") is None:
            raise DamagedDatabaseError(f"{self.database.path} holds no inspection")
        self.id: str = self._meta("id")
        self.device: str = self._meta("device")
        self.started: str = self._meta("started")
        self.resumed = False
        """`resume` carried on an unfinished inspection."""
        self.earlier_moved_to: Path | None = None
        """Where the folder's former inspection went to make way for this one."""
        self.outbox = Outbox(self.database)
        self.fieldwork = Fieldwork(self.database)
        self._notices = Notices()
        self._quota = DiskQuota(self.database, settings, self._notices)
        self._recorder = Recorder(self.database, self._quota, self._notices)
        self._clock: ClockWatch | None = None
        self._writing = threading.RLock()
        resources.callback(self._quota.release_reserve)
        self._resources = resources.pop_all()

    @classmethod
    def create(
        cls,
        folder: Path,
        device: str,
        settings: StorageSettings = _DEFAULTS,
        metadata: Mapping[str, Any] | None = None,
    ) -> "Inspection":
        """Start a new inspection. One already in the folder moves whole to earlier/<its id>/."""
        return cls._for_recording(folder, device, settings, metadata or {}, carry_on=False)

    @classmethod
    def resume(
        cls,
        folder: Path,
        device: str,
        settings: StorageSettings = _DEFAULTS,
        metadata: Mapping[str, Any] | None = None,
    ) -> "Inspection":
        """Carry on this device's unfinished inspection in the folder, or else `create` one."""
        return cls._for_recording(folder, device, settings, metadata or {}, carry_on=True)

    @classmethod
    def open(cls, folder: Path) -> "Inspection":
        """An existing inspection, to read, review or flush. It may still be recording."""
        if not (folder / DATABASE).is_file():
            raise SettingsError(f"{folder} is no inspection folder: it has no {DATABASE}")
        with ExitStack() as resources:
            return cls(folder, _DEFAULTS, resources)

    @classmethod
    def _for_recording(
        cls,
        folder: Path,
        device: str,
        settings: StorageSettings,
        metadata: Mapping[str, Any],
        carry_on: bool,
    ) -> "Inspection":
        try:
            check_device_name(device)
        except ValueError as error:
            raise SettingsError(str(error)) from None
        with ExitStack() as resources:
            resources.enter_context(sole_recorder(folder))
            damage, moved_to = None, None
            try:
                carry_on = carry_on and cls._is_unfinished(folder, device)
            except DamagedDatabaseError as error:
                damage, carry_on = error, False
            if not carry_on:
                moved_to = make_way(folder)
                _begin(folder, device, metadata)
            inspection = cls(folder, settings, resources)
        inspection.resumed, inspection.earlier_moved_to = carry_on, moved_to
        inspection._clock = ClockWatch(inspection._notices, inspection.started)
        inspection._quota.reserve_space()
        if damage:
            sentence = f"{damage}. It is kept in {moved_to}, and a new inspection has begun"
            inspection._notices.give("database_damaged", sentence)
        return inspection

    @classmethod
    def _is_unfinished(cls, folder: Path, device: str) -> bool:
        if not (folder / DATABASE).exists():
            return False
        with cls.open(folder) as earlier:
            earlier.database.check()
            return earlier.finished is None and earlier.device == device

    def __enter__(self) -> "Inspection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the folder. Unless `finish` came first, `resume` carries on from here."""
        with self._resources:
            self._store_queued()

    def finish(self) -> None:
        """Mark the inspection as complete, so that the next `resume` starts a new one."""
        self._store_queued()
        self._set_meta("finished", now_iso())

    @property
    def finished(self) -> str | None:
        when: str | None = self._meta("finished")
        return when

    @property
    def metadata(self) -> dict[str, Any]:
        """Free-form JSON: site, camera, conditions, simulated, input paths."""
        return dict(self._meta("metadata"))

    def update_metadata(self, values: Mapping[str, Any]) -> None:
        with self._writing:
            self._set_meta("metadata", {**self.metadata, **values})

    @property
    def rules(self) -> GradingRules:
        return GradingRules.of(self.metadata)

    def cached(self, name: str) -> Any:
        """A result that `cache` has kept, or None."""
        return self._meta(f"cache/{name}")

    def cache(self, name: str, result: Any) -> None:
        with suppress(StorageError):  # on a full or protected disk it is worked out again
            self._set_meta(f"cache/{name}", result)

    def claim_file(self, name: str) -> Path:
        """The path of a file that is made only on request. A user's own of that name is kept."""
        path, own = self.folder / name, self._meta(OWN_FILES) or []
        if name not in own:
            if path.exists():
                raise StorageError(f"{path} is not pvscout's and would be overwritten: move it")
            self._set_meta(OWN_FILES, [*own, name])
        return path

    def own_file(self, name: str) -> Path | None:
        """A file of `claim_file`, if it has been made."""
        is_own = name in (self._meta(OWN_FILES) or []) and (self.folder / name).is_file()
        return self.folder / name if is_own else None

    @property
    def notices(self) -> dict[str, str]:
        """Present trouble with quota, disk or clock: a sentence for each code."""
        return dict(self._notices.current)

    def record(self, frame: Frame, detections: Detections, update: SurveyUpdate) -> None:
        """Store a frame and all that follows from it in one transaction.

        A finding is on the disk when this returns, unless `notices` says that the disk is full.
        """
        self.record_all([(frame, detections, update)])

    def record_all(self, results: Sequence[tuple[Frame, Detections, SurveyUpdate]]) -> None:
        """`record` several frames in one transaction."""
        frames = [(result[0], zlib.compress(frame_line(*result), 1)) for result in results]
        with self._writing:
            if self._clock:
                self._clock.check()
            self._recorder.write((update for *_, update in results), frames)

    def apply(self, update: SurveyUpdate) -> None:
        """Store an update that belongs to no frame."""
        with self._writing:
            self._recorder.write([update])

    def save_annotated(self, name: str, jpeg: bytes) -> Path | None:
        """Write annotated/<name>.jpg, numbered if that is taken. None if there is no room."""
        stem = storable(Path(name).name).encode()[:200].decode(errors="ignore")
        names = (f"{stem}.jpg" if n == 1 else f"{stem}-{n}.jpg" for n in count(1))
        with self._writing:
            if not self._quota.takes_annotated(len(jpeg)):
                return None
            paths = (self.folder / ANNOTATED / name for name in names)
            path = next(path for path in paths if not path.exists())
            try:
                with self.database.transaction(durable=False) as connection:
                    query = "INSERT OR REPLACE INTO annotated VALUES (?, ?)"
                    connection.execute(query, (path.name, len(jpeg)))
                    path.parent.mkdir(exist_ok=True)
                    path.write_bytes(jpeg)
            except (OSError, DiskFullError) as error:
                if path.is_file():
                    path.unlink()
                self._notices.give("picture_not_saved", f"cannot save {path}: {error}")
                return None
            self._notices.clear("picture_not_saved")
            self._quota.annotated_bytes += len(jpeg)
            return path

    def add_snapshot(self, jpeg: bytes, note: str = "", pose: Pose | None = None) -> Snapshot:
        lat, lon = (pose.lat, pose.lon) if pose else (None, None)
        with self.database.transaction() as connection:
            number = connection.execute("SELECT count(*) + 1 FROM snapshots").fetchone()[0]
            row = (f"{self.device}-{self.id}-s{number}", now_iso(), storable(note), lat, lon)
            connection.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", row)
            insert_picture(connection, row[0], "snapshot", jpeg)
            enqueue(connection, "snapshot", row[0])
        return Snapshot(*row)

    def review(self, finding_id: str, review: Review | None) -> None:
        """Keep a person's word on a finding; None takes it back."""
        query = (
            "SELECT 1 FROM findings WHERE id = ? UNION SELECT 1 FROM added_findings WHERE id = ?"
        )
        if not self.database.rows(query, (finding_id,) * 2):
            raise PvscoutError(f"the inspection has no finding {finding_id}")
        if review and (
            review.verdict not in get_args(Verdict)
            or review.severity not in (None, 1, 2, 3)
            or (review.verdict == "relabelled") != bool(review.class_name)
        ):
            raise PvscoutError(
                "a review is confirmed, rejected, or relabelled with a class; severity is 1 to 3"
            )
        with self.database.transaction() as connection:
            connection.execute("DELETE FROM reviews WHERE id = ?", (finding_id,))
            connection.execute("DELETE FROM ungraded_reviews WHERE id = ?", (finding_id,))
            if review and not review.regrades:
                connection.execute("INSERT INTO ungraded_reviews VALUES (?)", (finding_id,))
            if review:
                word = (review.verdict, review.class_name, review.severity, storable(review.note))
                row = (finding_id, *word, review.time or now_iso())
                connection.execute("INSERT INTO reviews VALUES (?, ?, ?, ?, ?, ?)", row)

    def reviews(self) -> dict[str, Review]:
        """By finding id."""
        rows = self.database.rows("SELECT *, id IN ungraded_reviews FROM reviews")
        return {row[0]: replace(Review(*row[1:-1]), regrades=not row[-1]) for row in rows}

    def remarks(self) -> Remarks:
        return Remarks(self.fieldwork.notes(), self.fieldwork.repairs(), Prices.of(self.metadata))

    def stored_findings(self) -> list[Finding]:
        """The survey's last word on each, withdrawn ones too. A resumed survey needs these."""
        rows = self.database.rows("SELECT payload FROM findings ORDER BY rowid")
        findings = (Finding.model_validate_json(payload) for (payload,) in rows)
        # Its own set of field names would be half of each finding's size.
        return [Finding.model_construct(_ALL_FIELDS, **vars(finding)) for finding in findings]

    def unreviewed_findings(self) -> list[Finding]:
        """The survey's and those that people added, as last graded. Withdrawn ones too."""
        findings, rules = self.stored_findings(), self.rules
        for added in self.fieldwork.added_findings():
            # A further card or a site plan may have changed its module's address since.
            query = "SELECT record FROM modules WHERE id = ?"
            record = self.database.value(query, (added.module_id,))
            place = whereabouts(_module_reader().validate_json(record)) if record else {}
            findings.append(added.model_copy(update=place))
        if not rules.regraded:
            return findings
        return [rules.grade(finding, by_person=is_added(finding)) for finding in findings]

    def findings(self) -> list[Finding]:
        """The crew's list: reviews applied, withdrawn and rejected ones left out."""
        reviews, repairs, rules = self.reviews(), self.fieldwork.repairs(), self.rules
        listed = (
            as_listed(finding, reviews.get(finding.id), repairs.get(finding.id), rules)
            for finding in self.unreviewed_findings()
        )
        return [finding for finding in listed if finding]

    def stored_modules(self) -> list[ModuleRecord]:
        """As the survey left them. A resumed survey needs these."""
        return list(self._each_stored_module())

    def modules(self) -> list[ModuleRecord]:
        """Every physical module, with reviews applied."""
        return list(self.each_module())

    def each_module(self) -> Iterator[ModuleRecord]:
        """`modules`, without holding a large plant in memory."""
        reviews = self.reviews()
        for module in self.each_unreviewed_module():
            yield _reviewed(module, reviews.get(module.finding_id or ""))

    def each_unreviewed_module(self) -> Iterator[ModuleRecord]:
        """As the survey left them, but for the findings that people have added."""
        reviews, members = self.reviews(), self.fieldwork.added_modules()
        added = {
            module_id: finding
            for finding in self.fieldwork.added_findings()
            if finding.id not in reviews or reviews[finding.id].verdict != "rejected"
            for module_id in members[finding.id]
        }
        for module in self._each_stored_module():
            if finding := added.get(module.id):
                module = replace(
                    module, class_name=finding.class_name, anomalous=True, finding_id=finding.id
                )
            yield module

    def frame_count(self) -> int:
        return int(self.database.value("SELECT max(number) FROM frames") or 0)

    def module_count(self) -> int:
        return int(self.database.value("SELECT count(*) FROM modules"))

    def track(self) -> list[TrackPoint]:
        query = "SELECT lat, lon, height_m, time FROM track ORDER BY sequence"
        return [TrackPoint(*row) for row in self.database.rows(query)]

    def snapshots(self) -> list[Snapshot]:
        query = "SELECT * FROM snapshots ORDER BY rowid"
        return [Snapshot(*row) for row in self.database.rows(query)]

    def picture(self, item_id: str, kind: PictureKind = "thermal") -> bytes | None:
        """Of a finding or a snapshot. A crop is a PNG, the others are JPEG."""
        query = "SELECT image FROM pictures WHERE id = ? AND kind = ?"
        image: bytes | None = self.database.value(query, (item_id, kind))
        return image

    def _each_stored_module(self) -> Iterator[ModuleRecord]:
        read = _module_reader().validator.validate_json
        with self.database.reading() as connection:
            for (record,) in connection.execute("SELECT record FROM modules ORDER BY rowid"):
                yield read(record)

    def _store_queued(self) -> None:
        if self._recorder.findings_held:
            self.apply(SurveyUpdate())
        if held := self._recorder.findings_held:
            raise StorageError(f"the disk of {self.folder} is full: {held} findings are not stored")

    def _meta(self, key: str) -> Any:
        text = self.database.value("SELECT value FROM meta WHERE key = ?", (key,))
        return json.loads(text or "null")

    def _set_meta(self, key: str, value: Any) -> None:
        with self.database.transaction() as connection:
            text = json.dumps(value, default=str)
            connection.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, text))


def _begin(folder: Path, device: str, metadata: Mapping[str, Any]) -> None:
    # The random part keeps ids apart on a board that boots with the same time every day.
    new_id = f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime(time.time()))}-{secrets.token_hex(3)}"
    meta = {"id": new_id, "device": device, "started": now_iso(), "metadata": dict(metadata)}
    rows = [(key, json.dumps(value, default=str)) for key, value in meta.items()]
    with closing(Database(folder / DATABASE, create=True)) as new, new.transaction() as connection:
        connection.executemany("INSERT INTO meta VALUES (?, ?)", rows)
    sync_folder(folder)
    sync_folder(folder.absolute().parent)


@cache
def _module_reader() -> TypeAdapter[ModuleRecord]:
    return TypeAdapter(ModuleRecord)


def _reviewed(module: ModuleRecord, review: Review | None) -> ModuleRecord:
    if review is None:
        return module
    if review.verdict == "rejected":
        return replace(module, class_name=NO_ANOMALY, anomalous=False, finding_id=None)
    return replace(module, class_name=review.class_name or module.class_name)
