"""Opens the spool's SQLite file: creates it, refuses someone else's, sets a corrupt one aside."""

import json
import logging
import os
import sqlite3
import zlib
from contextlib import suppress
from pathlib import Path

from vedette_edge.schedule import Schedule

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
APPLICATION_ID = 0x56656474  # "Vedt": tells a spool from someone else's database
PAGE_BYTES = 4096
# Even deleting needs room in the rollback journal, so it is kept at this size for a full disk.
JOURNAL_BYTES = 256 * 1024
CACHE_KIB = 512

SETTINGS = (
    "locking_mode = EXCLUSIVE",  # held until the connection closes, to keep a second agent out
    f"page_size = {PAGE_BYTES}",
    "auto_vacuum = INCREMENTAL",
    # Not a write-ahead log: on a full disk that can be neither emptied nor added to.
    "journal_mode = PERSIST",
    f"journal_size_limit = {JOURNAL_BYTES}",
    "synchronous = FULL",
    "secure_delete = OFF",  # or every freed page goes through the journal
)
SCHEMA = (
    "CREATE TABLE spool (id TEXT NOT NULL, next_seq INTEGER NOT NULL, lost INTEGER NOT NULL)",
    "CREATE TABLE schedules (field TEXT PRIMARY KEY, schedule TEXT NOT NULL)",
    "CREATE TABLE planned (field TEXT, sensor TEXT, PRIMARY KEY (field, sensor)) WITHOUT ROWID",
    # A message has either an epoch and tick, or the boot and monotonic time to find them from.
    """CREATE TABLE messages (
        seq INTEGER PRIMARY KEY, field TEXT NOT NULL,
        epoch TEXT, tick INTEGER, boot TEXT, monotonic REAL,
        readings INTEGER NOT NULL, checksum INTEGER NOT NULL, payload BLOB NOT NULL)""",
    "CREATE INDEX by_tick ON messages (field, epoch, tick)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class SpoolError(Exception):
    """The spool cannot be opened. The message gives the path and the fix."""


class _CorruptError(Exception):
    pass


def open_database(path: Path | None) -> sqlite3.Connection:
    try:
        return _open_file(path) if path else _connect(":memory:")
    except (OSError, sqlite3.Error, _CorruptError) as error:
        if error_code(error) == sqlite3.SQLITE_BUSY:
            problem = "is in use by another agent; stop that one, or give each its own spool"
        else:
            problem = f"cannot be opened as a spool ({error}); check it, or name another file"
        raise SpoolError(f"{path} {problem}") from None


def corrupt_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.corrupt")


def error_code(error: Exception) -> int:
    """SQLite's primary result code, or 0."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def number(database: sqlite3.Connection, query: str) -> int:
    return int(database.execute(query).fetchone()[0])


def read_schedules(database: sqlite3.Connection) -> dict[str, Schedule]:
    rows = database.execute("SELECT field, schedule FROM schedules").fetchall()
    return {field: Schedule(**json.loads(text)) for field, text in rows}


def _open_file(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(parents=True, exist_ok=True)
    journal = path.with_name(f"{path.name}-journal")
    was_spool = journal.exists()  # a file named by mistake has none, and must stay where it is
    try:
        database = _connect(path)
    except (sqlite3.Error, _CorruptError) as error:
        unreadable = error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        if not (isinstance(error, _CorruptError) or (unreadable and was_spool)):
            raise
        aside = path.replace(corrupt_path(path))
        journal.unlink(missing_ok=True)
        log.warning("the spool is corrupt (%s); moved it to %s and began a new one", error, aside)
        database = _connect(path)
    with suppress(OSError), journal.open("ab") as file:
        file.write(bytes(max(JOURNAL_BYTES - file.tell(), 0)))
    return database


def _connect(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0, isolation_level=None)
    try:
        database.execute(
            f"PRAGMA cache_size = -{CACHE_KIB}"
        )  # first, as the check reads every page
        if number(database, "SELECT count(*) FROM sqlite_master"):
            _refuse_others(database, path)
            _verify(database)
        for setting in SETTINGS:
            database.execute(f"PRAGMA {setting}")
        database.execute("BEGIN EXCLUSIVE")
        with database:
            if not number(database, "SELECT count(*) FROM sqlite_master"):
                for statement in SCHEMA:
                    database.execute(statement)
                database.execute("INSERT INTO spool VALUES (?, 1, 0)", (os.urandom(8).hex(),))
    except BaseException:
        database.close()
        raise
    return database


def _refuse_others(database: sqlite3.Connection, path: Path | str) -> None:
    if number(database, "PRAGMA application_id") != APPLICATION_ID:
        raise SpoolError(f"{path} is a database but not a spool; name another file")
    if (version := number(database, "PRAGMA user_version")) > FORMAT_VERSION:
        raise SpoolError(
            f"{path} has spool format {version} and this agent knows only "
            f"{FORMAT_VERSION}; upgrade vedette-edge"
        )


def _verify(database: sqlite3.Connection) -> None:
    (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise _CorruptError(verdict.splitlines()[-1])
    try:
        read_schedules(database)
        database.execute("SELECT id, next_seq, lost FROM spool").fetchall()
        for _ in database.execute("SELECT field, sensor FROM planned"):
            pass  # fetching a row decodes its text
    except (ValueError, TypeError, sqlite3.OperationalError) as error:
        raise _CorruptError(error) from None


def garbled_messages(database: sqlite3.Connection) -> list[tuple[int, int]]:
    """The seq and number of readings of each. SQLite's own check does not look inside a row."""
    query = "SELECT seq, readings, checksum, CAST(payload AS BLOB) FROM messages"
    return [
        (seq, readings)
        for seq, readings, checksum, payload in database.execute(query)
        if zlib.crc32(payload) != checksum
    ]
