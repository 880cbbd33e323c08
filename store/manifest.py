"""The record of a run, and the seal that shows it unchanged."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from cellwright.schemas.errors import CellwrightError, InputError
from cellwright.store.identity import Identity

# Raise this only together with a tested migration: every store that a release wrote must still open.
FORMAT = 1

Kind = Literal["design", "replan", "scenario", "sweep"]


class Damaged(CellwrightError):
    """A stored file is missing, or is not what was written."""


class Record(BaseModel):
    """What the store keeps as JSON under a seal: the hash of all its other fields."""

    model_config = ConfigDict(frozen=True)


class StageRecord(Record):
    """One stage's execution. `reads` and `writes` give whole tables' hashes, and `ingredients` all that `key` covers.

    `run` computed it; `reason` says why, and is None where this run reused it.
    """

    stage: str
    round: int
    key: str
    run: str
    reason: str | None
    ingredients: dict[str, Any]
    reads: dict[str, str]
    writes: dict[str, str]
    outcome: dict[str, Any]


class Manifest(Record):
    """The record of a run. `files` and `tables` give hashes, and `origins` the files behind each input table."""

    format: int = FORMAT
    run: str
    kind: Kind
    plant: str
    place: str | None = None
    label: str | None = None
    parent: str | None = None
    started: datetime
    seconds: float
    status: str
    seed: int
    settings: dict[str, Any]
    overrides: dict[str, Any]
    code: str
    versions: dict[str, str]
    flow_run: str | None
    files: dict[str, str]
    origins: dict[str, tuple[str, ...]]
    tables: dict[str, str]
    stages: tuple[StageRecord, ...]
    # Filled when read from the store: the hash of the manifest as it was written.
    seal: str = Field(default="", exclude=True)

    @property
    def identity(self) -> Identity:
        """Which plant the run is of."""
        return Identity(self.plant, self.settings.get("name") is not None, self.place)

    def overrides_for(self, place: str | None) -> dict[str, Any]:
        """The overrides that carry over to the plant at this place. `name` does so only to the run's own."""
        return {key: value for key, value in self.overrides.items() if key != "name" or place == self.place}

    def require_design(self) -> None:
        """Raise `InputError` unless the run finished and has a layout."""
        if self.status != "done" or "layout" not in self.tables:
            raise InputError(f"Run {self.run} is not a whole design. Choose a finished run that has a layout.")

    def stored_tables(self) -> dict[str, str]:
        """The name of each table that the run needs, by its hash."""
        sides = [*(side for stage in self.stages for side in (stage.reads, stage.writes)), self.tables]
        return {digest: name for tables in sides for name, digest in tables.items()}


class Acceptance(Record):
    """A run that became a plant's standing design.

    `store` is where the store was then, and `replaces` the `time` of the acceptance that held for the plant before.
    """

    plant: str
    run: str
    time: datetime
    named: bool = False
    place: str | None = None
    store: str | None = None
    replaces: datetime | None = None

    @property
    def identity(self) -> Identity:
        """Which plant the run was accepted for."""
        return Identity(self.plant, self.named, self.place)


def sha256(content: bytes) -> str:
    """The hash, in hexadecimal, by which the store names this content."""
    return hashlib.sha256(content).hexdigest()


def file_hashes(files: Mapping[str, bytes]) -> dict[str, str]:
    """What a manifest's `files` would be for these contents."""
    return {name: sha256(content) for name, content in files.items()}


def canonical(value: Any) -> bytes:
    """A JSON value as bytes that do not depend on the order of its keys."""
    return json.dumps(value, sort_keys=True, indent=1).encode()


def body(record: Record) -> bytes:
    """The bytes whose hash is the record's seal."""
    return canonical(record.model_dump(mode="json"))


def seal(record: Record) -> bytes:
    """The record as it is stored: canonical JSON, with the hash of its `body` under `seal`."""
    return canonical(record.model_dump(mode="json") | {"seal": sha256(body(record))})


def is_as_written(content: bytes) -> bool:
    """Whether a sealed record has the very bytes that `seal` gave. Without the seal's line they are its `body`."""
    line = re.search(rb'\n "seal": "(\w+)",', content)
    return line is not None and line[1].decode() == sha256(content[: line.start()] + content[line.end() :])


def unseal(content: bytes, what: str) -> dict[str, Any]:
    """The fields of a sealed record. Raises `Damaged`, calling it `what`, if they do not match the seal."""
    try:
        fields: dict[str, Any] = json.loads(content)
        recorded = fields.pop("seal")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise Damaged(f"{what} cannot be read.") from None
    if recorded != sha256(canonical(fields)):
        raise Damaged(f"{what} was changed after it was written.")
    return fields | {"seal": recorded}


def differences(old: Any, new: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    """(dotted path, old value, new value) wherever two JSON values differ."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{path}.{key}" if path else str(key))
    elif old != new:
        yield path, old, new


def provenance(manifest: Manifest) -> dict[str, str]:
    """Where a run came from, for its report."""
    return {
        "Run": manifest.run,
        "Started": f"{manifest.started:%Y-%m-%d %H:%M} UTC",
        **({"Started from run": manifest.parent} if manifest.parent else {}),
        **{f"File {name}": f"SHA-256 {digest[:16]}" for name, digest in sorted(manifest.files.items())},
        **{f"Setting {key}": str(value) for key, value in sorted(manifest.overrides.items())},
        "Seed": str(manifest.seed),
        "Code": manifest.code[:16],
        "Versions": ", ".join(f"{name} {version}" for name, version in sorted(manifest.versions.items())),
    }
