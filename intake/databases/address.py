"""A database's URL, which is a secret: it is read from the environment, and no message repeats any of it."""

import os
import re
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from cellwright.intake.databases.engines import KINDS, DatabaseKind, SQLite
from cellwright.intake.findings import Place

_FORMS = "postgresql://user:password@host/name, mssql://user:password@host/name or sqlite:///file"
# The rest of such a password would be taken for the host, and be sent to a name server.
_AT_IN_PASSWORD = re.compile(r"://[^:/]*:[^@]*@.*@", re.DOTALL)


@dataclass(frozen=True)
class Address:
    """The database that the environment `variable` names. `file` is that of a SQLite database."""

    variable: str
    kind: DatabaseKind
    url: URL = field(repr=False)
    file: Path | None = field(repr=False)

    @classmethod
    def named(cls, variable: str, place: Place, root: Path) -> Self:
        """Raises `InputError` at `place` if it cannot be used. A relative path starts from the folder `root`."""
        text = os.environ.get(variable, "").strip()
        if not text:
            raise place.error(f"The environment variable {variable} is not set.", f"Set it to a URL: {_FORMS}.")
        url = _parsed(text)
        if url is None or url.get_backend_name() not in KINDS:
            cure = f"Write it as {_FORMS}. In a password, write @ as %40 and % as %25."
            raise place.error(f"{variable} holds no URL of a database that can be read.", cure)
        kind = KINDS[url.get_backend_name()]
        if not find_spec(kind.driver):
            cure = f"Install Cellwright with its extra `{kind.extra}`, as in pip install '.[{kind.extra}]'."
            raise place.error(f"The driver for {kind.name} is not installed.", cure)
        file = (root / (url.database or "")).resolve() if isinstance(kind, SQLite) else None
        return cls(variable, kind, url.set(database=str(file)) if file else url, file)

    def said(self, error: BaseException, *, connecting: bool) -> str:
        """A driver's message without the password and, if it came while `connecting`, without any part of the URL.

        Later ones are about the user's own query, whose tables may be named like the database.
        """
        url = self.url
        options = {name: value for name, values in url.normalized_query.items() for value in values}
        secrets = [url.password, options.get("password")]
        if connecting:
            secrets += [url.username, url.host, str(url.port or ""), url.database, *options.values()]
        text = self.kind.message(error)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", text)
        return " ".join(text.split()).rstrip(".")


def _parsed(text: str) -> URL | None:
    try:
        return None if _AT_IN_PASSWORD.search(text) else make_url(text)
    except (ArgumentError, ValueError):
        return None
