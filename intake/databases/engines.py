"""What differs between the kinds of database: how to read without writing, from one snapshot and within a time."""

import math
import re
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine

_CONNECT_SECONDS = 10
# What is no code in a query: text, quoted names and comments.
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|\[(?:[^\]]|\]\])*\]|--[^\r\n]*|/\*.*?\*/""", re.DOTALL)


class DatabaseKind(ABC):
    """`driver` is the module that speaks to it, and `extra` the option of our package that installs that."""

    name: str
    driver: str
    extra: str

    @abstractmethod
    def engine(self, url: URL, seconds: float) -> Engine:
        """An engine that keeps no connection open. `seconds` is the longest time that any query is allowed."""

    @abstractmethod
    def begin(self, connection: Connection, queries: int) -> None:
        """Start the transaction in which this many queries see the same data."""

    @abstractmethod
    def limit(self, connection: Connection, seconds: float) -> None:
        """Have the database give up the next query after this time, so that it does not work on for nobody."""

    @abstractmethod
    def is_away(self, error: Any) -> bool:
        """Whether a later try may succeed. A refused password is never tried again: that could lock the account."""

    def only_reads(self, query: str) -> bool:
        """Whether the query looks like a SELECT. The database itself refuses one that writes after all."""
        return _words(query)[:1] in (["select"], ["with"])

    def message(self, error: BaseException) -> str:
        """What the driver says."""
        return str(error)

    def cure(self, error: Any) -> str | None:
        """What to do about an error, where there is more to say than to correct the query or the URL."""
        return None


class PostgreSQL(DatabaseKind):
    """A query runs as a cursor, which takes one SELECT alone, in a read-only transaction."""

    name, driver, extra = "PostgreSQL", "psycopg", "postgresql"
    # SQLSTATE classes: connection lost, conflict on a replica, too many connections, server stopping or starting.
    _AWAY = ("08", "40", "53300", "57P")

    def engine(self, url: URL, seconds: float) -> Engine:
        """The URL's own options go before ours."""
        options = {"connect_timeout": str(_CONNECT_SECONDS), "application_name": "cellwright", **url.query}
        return create_engine(url.set(drivername="postgresql+psycopg", query=options), poolclass=NullPool)

    def begin(self, connection: Connection, queries: int) -> None:
        """REPEATABLE READ is a snapshot here, and blocks no writer."""
        connection.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)

    def limit(self, connection: Connection, seconds: float) -> None:
        """For this transaction alone."""
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {math.ceil(1000 * seconds)}")

    def is_away(self, error: Any) -> bool:
        """An error while connecting has no SQLSTATE, but tells whether the server came to ask for the password."""
        import psycopg

        if not isinstance(error, psycopg.OperationalError):
            return False
        if error.sqlstate:
            return error.sqlstate.startswith(self._AWAY)
        refused = error.pgconn is not None and (error.pgconn.used_password or error.pgconn.needs_password)
        return not refused or bool(re.search("too many|connection slots", str(error)))


class SQLServer(DatabaseKind):
    """It has no read-only transaction. So a query with a word that writes is refused, and nothing is committed."""

    name, driver, extra = "SQL Server", "pymssql", "sqlserver"
    _WRITING = re.compile(
        "alter|backup|commit|create|dbcc|delete|deny|drop|exec|execute|grant|insert|into|kill|merge|reconfigure|"
        "restore|revoke|rollback|set|shutdown|truncate|update|updatetext|writetext"
    )
    # FreeTDS: no connection, timed out, read or write failed, unreachable, cut off, dead. The server: deadlock,
    # shutting down, and Azure's two for a database that is unavailable or busy.
    _AWAY = (20002, 20003, 20004, 20006, 20009, 20017, 20047, 1205, 6005, 40613, 40501)
    _NO_SNAPSHOTS = 3952

    def engine(self, url: URL, seconds: float) -> Engine:
        """The driver takes its limit as it connects."""
        options = {"login_timeout": _CONNECT_SECONDS, "timeout": math.ceil(seconds), "appname": "cellwright"}
        return create_engine(url.set(drivername="mssql+pymssql"), poolclass=NullPool, connect_args=options)

    def begin(self, connection: Connection, queries: int) -> None:
        """A database must allow snapshots, which a lone query does without."""
        if queries > 1:
            connection.execution_options(isolation_level="SNAPSHOT")

    def limit(self, connection: Connection, seconds: float) -> None:
        """The engine has set it."""

    def is_away(self, error: Any) -> bool:
        """By the error's number."""
        return _numbered(error)[0] in self._AWAY

    def only_reads(self, query: str) -> bool:
        """These words are reserved, so a column of such a name is quoted. Statements need no semicolon between them."""
        return super().only_reads(query) and not any(map(self._WRITING.fullmatch, _words(query)))

    def message(self, error: BaseException) -> str:
        """The driver gives bytes."""
        return _numbered(error)[1]

    def cure(self, error: Any) -> str | None:
        """Snapshots are off by default."""
        if _numbered(error)[0] != self._NO_SNAPSHOTS:
            return None
        return (
            "Have ALLOW_SNAPSHOT_ISOLATION set ON for the database. Or give each table a variable of its own, and "
            "accept that they are read at different moments."
        )


class SQLite(DatabaseKind):
    """The file is opened read-only."""

    name, driver, extra = "SQLite", "sqlite3", ""
    _STEPS_BETWEEN_LOOKS_AT_THE_CLOCK = 100_000

    def engine(self, url: URL, seconds: float) -> Engine:
        """A writer's lock is waited for only briefly, since the whole reading is tried again."""
        import sqlite3

        uri = f"{Path(url.database or '').as_uri()}?mode=ro"
        return create_engine("sqlite://", poolclass=NullPool, creator=lambda: sqlite3.connect(uri, 1, uri=True))

    def begin(self, connection: Connection, queries: int) -> None:
        """Python's driver starts no transaction for a SELECT."""
        connection.exec_driver_sql("BEGIN")

    def limit(self, connection: Connection, seconds: float) -> None:
        """The query runs in this process."""
        driver: Any = connection.connection.driver_connection
        deadline = time.monotonic() + seconds
        driver.set_progress_handler(lambda: time.monotonic() > deadline, self._STEPS_BETWEEN_LOOKS_AT_THE_CLOCK)

    def is_away(self, error: Any) -> bool:
        """Locked by a writer, or missing, as on a share that is not mounted."""
        return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_CANTOPEN"))


# By the start of a URL.
KINDS = {"postgresql": PostgreSQL(), "postgres": PostgreSQL(), "mssql": SQLServer(), "sqlite": SQLite()}


def _words(query: str) -> list[str]:
    return re.findall(r"[^\W\d]\w*", _QUOTED.sub(" ", query).lower())


def _numbered(error: BaseException) -> tuple[int | None, str]:
    """The number and text of an error of pymssql, which has them as its arguments or as a pair in its first."""
    match error.args:
        case (int(number), bytes(text)) | ((int(number), bytes(text)),):
            return number, text.decode(errors="replace")
    return None, str(error)
