"""The local Prefect server's database, which holds its deployments, schedules and automations."""

import sqlite3
from contextlib import closing, suppress
from importlib.metadata import distribution
from pathlib import Path

_USUAL = "prefect.db"


def database_in(home: Path) -> Path:
    """The usual database, unless a newer Prefect has converted it. That one is left as it is, for the newer Prefect."""
    usual, prefect = home / _USUAL, distribution("prefect")
    migrations = Path(str(prefect.locate_file("prefect/server/database/_migrations/versions/sqlite")))
    for (revision,) in _execute(usual, "SELECT version_num FROM alembic_version"):
        if not any(revision.encode() in file.read_bytes() for file in sorted(migrations.glob("*.py"), reverse=True)):
            return home / f"prefect-{prefect.version}.db"
    return usual


def database_warning(home: Path) -> str | None:
    """What the user must know if the usual database cannot be used."""
    if (database := database_in(home)).name == _USUAL:
        return None
    return (
        f"A newer Prefect wrote {home / _USUAL}, so this one uses {database.name} beside it. The schedules and "
        "automations in the first are kept, but do not run until you upgrade Prefect and stop this server."
    )


def free_slots(database: Path) -> None:
    """Before a server starts: the leases on deployments' slots died with the last one, so nothing else frees them."""
    _execute(database, "UPDATE concurrency_limit_v2 SET active_slots = 0 WHERE name LIKE 'deployment:%'")


def _execute(database: Path, statement: str) -> list[tuple[str]]:
    """A database that is missing, new or damaged is left for Prefect to create or to report."""
    if database.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as connection, connection:
            return connection.execute(statement).fetchall()
    return []
