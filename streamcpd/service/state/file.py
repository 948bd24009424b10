"""State in an SQLite file."""

from __future__ import annotations

import sqlite3
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamcpd.errors import InputError
from streamcpd.service.state.records import Writes

APPLICATION_ID = int.from_bytes(b"SCPD")
VERSION = 1


class StateFile:
    """The records of each partition. The file stays locked, so that a second process cannot share it by mistake."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                path.touch(0o600, exist_ok=False)  # It holds the names and recent values of all series.
            self._database = database = sqlite3.connect(path, timeout=2)
            try:
                database.execute("PRAGMA locking_mode = EXCLUSIVE")
                with database:
                    database.execute("BEGIN EXCLUSIVE")
                    self._create_or_recognise()
                with suppress(OSError):  # It may be another user's.
                    if stat.S_IMODE(path.stat().st_mode) == 0o644:  # as earlier releases made it
                        path.chmod(0o600)
            except BaseException:
                database.close()
                raise

    def read(self, partition: str) -> dict[str, bytes]:
        with self._explained():
            query = "SELECT name, CAST(record AS BLOB) FROM records WHERE partition = ?"
            return dict(self._database.execute(query, (partition,)))

    def write(self, partition: str, writes: Writes) -> None:
        self.write_all(partition, [writes])

    def write_all(self, partition: str, parts: Iterable[Writes]) -> None:
        """In one transaction."""
        with self._explained(), self._database as database:
            for name, record in (write for writes in parts for write in writes.items()):
                if record is None:
                    database.execute("DELETE FROM records WHERE partition = ? AND name = ?", (partition, name))
                else:
                    database.execute("REPLACE INTO records VALUES (?, ?, ?)", (partition, name, record))

    def close(self) -> None:
        self._database.close()

    def unusable(self, cause: object) -> InputError:
        return InputError(f"cannot use the state in {self.path}: {cause}. To start afresh, delete that file")

    def _create_or_recognise(self) -> None:
        run = self._database.execute
        if not run("SELECT 1 FROM sqlite_master").fetchone():
            run("CREATE TABLE records (partition TEXT, name TEXT, record BLOB, PRIMARY KEY (partition, name))")
            run(f"PRAGMA application_id = {APPLICATION_ID}")
            run(f"PRAGMA user_version = {VERSION}")
        elif run("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"state.path: {self.path} is the database of another program")
        elif run("PRAGMA user_version").fetchone()[0] > VERSION:
            raise self.unusable("it is from a newer streamcpd")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            busy = getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
            cause = "another process is using it" if busy else error
            raise InputError(f"cannot keep state in {self.path}: {cause}") from None
        except sqlite3.DatabaseError as error:
            raise self.unusable(f"it is damaged, or no state file ({error})") from None
