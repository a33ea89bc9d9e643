"""What an inspection still owes the broker.

An entry only points at a finding or a picture. A revision replaces the entry with a later one, so
a thin link carries the newest state once, and the receipt for an old one removes nothing.
"""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

from pvscout.store.database import Database

KINDS = ("finding", "snapshot", "thermal", "visible", "crop")
"""In the order in which they are sent."""

_FINDINGS = """
    SELECT sequence, id, CAST(payload AS BLOB) FROM outbox JOIN findings USING (id)
    WHERE kind = ? AND sequence > ? ORDER BY sequence LIMIT ?
"""
_PICTURES = """
    SELECT sequence, id, image FROM outbox JOIN pictures USING (id, kind)
    WHERE kind = ? AND sequence > ? ORDER BY sequence LIMIT ?
"""


@dataclass(frozen=True)
class Entry:
    sequence: int
    id: str
    payload: bytes


def enqueue(connection: sqlite3.Connection, kind: str, item_id: str) -> None:
    connection.execute("INSERT OR REPLACE INTO outbox (kind, id) VALUES (?, ?)", (kind, item_id))


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def count(self, kinds: Iterable[str] = KINDS) -> int:
        query = "SELECT count(*) FROM outbox WHERE kind = ?"
        return sum(self._database.value(query, (kind,)) for kind in kinds)

    def entries(self, kind: str, after: int, limit: int) -> list[Entry]:
        query = _FINDINGS if kind == "finding" else _PICTURES
        return [Entry(*row) for row in self._database.rows(query, (kind, after, limit))]

    def owe_again(self, finding_ids: Iterable[str]) -> None:
        with self._database.transaction() as connection:
            connection.executemany(
                "INSERT OR IGNORE INTO outbox (kind, id) VALUES ('finding', ?)",
                [(finding_id,) for finding_id in finding_ids],
            )

    def owe_everything(self) -> None:
        """For a receiver that has lost what it was sent."""
        with self._database.transaction() as connection:
            for stored in ("'finding', id FROM findings", "kind, id FROM pictures"):
                connection.execute(
                    f"INSERT OR IGNORE INTO outbox (kind, id) SELECT {stored} ORDER BY rowid"
                )

    def remove(self, sequences: Iterable[int]) -> None:
        # If a power cut undoes this, the entries are sent twice, which receivers allow for.
        with self._database.transaction(durable=False) as connection:
            connection.executemany(
                "DELETE FROM outbox WHERE sequence = ?", [(sequence,) for sequence in sequences]
            )
