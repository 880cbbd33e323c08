"""A store's folder, and reading from it. docs/store.md describes the format."""

import fnmatch
import json
import os
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import polars as pl
from filelock import FileLock
from pydantic import ValidationError

from cellwright import operating_system
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError, nearest
from cellwright.schemas.plant import Result
from cellwright.schemas.settings import Settings
from cellwright.store.identity import Identity
from cellwright.store.manifest import (
    FORMAT,
    Acceptance,
    Damaged,
    Manifest,
    StageRecord,
    canonical,
    is_as_written,
    sha256,
    unseal,
)
from cellwright.store.parquet import decode

_HASH = re.compile(r"[0-9a-f]{64}")
# What file managers leave in a folder: .DS_Store and ._* on macOS, and the other two on Windows.
_LITTER = re.compile(r"\.|(thumbs\.db|desktop\.ini)$", re.IGNORECASE)


class Store:
    """The store in the folder `root`; by default in $CELLWRIGHT_STORE, else in .cellwright. It need not exist yet.

    Raises `InputError` if a later release wrote it in a format that this one cannot read.
    """

    def __init__(self, root: str | os.PathLike[str] | None = None) -> None:
        self.root = Path(root or os.environ.get("CELLWRIGHT_STORE") or ".cellwright").absolute()
        self.marker = self.root / "store.json"
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"The store {self.root} is a file. Name a folder with --store.")
        if self.marker.exists():
            self._check_format()

    def _check_format(self) -> None:
        try:
            written = int(json.loads(operating_system.read(self.marker))["format"])
        except (ValueError, KeyError, TypeError):
            raise Damaged(f'{self.marker} cannot be read. It should hold {{"format": {FORMAT}}}.') from None
        if written > FORMAT:
            raise InputError(
                f"The store {self.root} has format {written}, and this Cellwright reads up to format {FORMAT}. "
                "Upgrade Cellwright, or name another store with --store."
            )

    def require(self) -> None:
        """Raise `InputError` unless the store exists."""
        if not self.marker.exists():
            raise InputError(f"There is no store at {self.root}. Start one with `cellwright run`, or give --store.")

    def lock(self, name: str = "store") -> FileLock:
        """The `store` lock is held briefly by writers, to say what they use, and by gc while it deletes.

        A thread may take a lock that it already holds.
        """
        return FileLock(self.root / "locks" / f"{name}.lock", poll_interval=0.005, is_singleton=True)

    def table_path(self, digest: str) -> Path:
        """Where the table with this hash is kept."""
        return self.root / f"tables/{_checked(digest)}.parquet"

    def file_path(self, digest: str) -> Path:
        """Where the original file, or the copy of a manifest, with this hash is kept."""
        return self.root / "files" / _checked(digest)

    def cache_path(self, key: str) -> Path:
        """Where the record of a stage with this cache key is kept."""
        return self.root / "cache" / f"{_checked(key)}.json"

    def report_path(self, run: str) -> Path:
        """Where this run's report is kept."""
        return self.root / "reports" / f"{run}.html"

    def read_table(self, name: str, digest: str) -> pl.DataFrame:
        """The table with this full name and hash. Columns added since it was written are null.

        Raises `Damaged` unless the bytes are those written.
        """
        frame = decode(read_checked(self.table_path(digest), digest, f"table {name}"))
        return frame if frame.schema == TABLES[name].types else TABLES[name].conform(frame)

    def read_tables(self, digests: Mapping[str, str]) -> dict[str, pl.DataFrame]:
        """The tables by name, given their hashes by name."""
        return {name: self.read_table(name, digest) for name, digest in digests.items()}

    def cached(self, key: str) -> StageRecord | None:
        """The record filed under this key. Raises `Damaged` if there is one that cannot be trusted."""
        try:
            content = operating_system.read(self.cache_path(key))
        except FileNotFoundError:
            return None
        record = StageRecord.model_validate(unseal(content, "Its cache entry"))
        return record if record.key == key else None

    def manifest_paths(self) -> dict[str, Path]:
        """The file of each run's manifest, by run id, newest first."""
        paths = reversed(entries(self.root / "runs", "*-*.json"))
        return {path.stem.rpartition("-")[2]: path for path in paths}

    def find(self, run: str) -> str:
        """The id of the run that an id, a prefix or `latest` names."""
        self.require()
        known = list(self.manifest_paths())
        matches = known[:1] if run == "latest" else [name for name in known if run and name.startswith(run.lower())]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} runs start with {run}: {', '.join(matches[:5])}. Give more of the id.")
        if not matches:
            raise InputError(f"There is no run {run} in {self.root}. `cellwright runs` lists them.")
        return matches[0]

    def manifest(self, run: str) -> Manifest:
        """The manifest of the run that an id, a prefix or `latest` names."""
        return read_manifest(self.manifest_paths()[self.find(run)])

    def manifests(self, *, stages: bool = True) -> Iterator[Manifest]:
        """Every run's manifest, newest first, as `read_manifest` gives it. `verify` names the damaged ones."""
        for path in self.manifest_paths().values():
            with suppress(Damaged, FileNotFoundError):
                yield read_manifest(path, stages=stages)

    def result(self, manifest: Manifest) -> Result:
        """The run's settings and all its tables, read from the store."""
        report = self.report_path(manifest.run)
        settings = Settings.model_validate(manifest.settings)
        tables = self.read_tables(manifest.tables)
        return Result(manifest.plant, settings, tables, manifest.run, report if report.exists() else None)

    def acceptances(self) -> list[Acceptance]:
        """Every acceptance, oldest first, but for those with a later one for what is surely the same plant."""
        return _latest(self._accepted_ever(), lambda old, new: new.identity.is_surely(old.identity))

    def accepted(self) -> dict[Identity, str]:
        """The id of each plant's standing run."""

        def replaces(old: Acceptance, new: Acceptance) -> bool:
            return new.identity.is_surely(old.identity) or new.identity == old.identity or new.replaces == old.time

        return {entry.identity: entry.run for entry in _latest(self._accepted_ever(), replaces)}

    def _accepted_ever(self) -> Iterator[Acceptance]:
        for path in entries(self.root / "accepted", "*.json"):
            yield Acceptance.model_validate(unseal(path.read_bytes(), str(path)))


def _latest(ever: Iterable[Acceptance], replaces: Callable[[Acceptance, Acceptance], bool]) -> list[Acceptance]:
    left: list[Acceptance] = []
    for new in ever:
        left = [*(old for old in left if not replaces(old, new)), new]
    return left


def entries(folder: Path, pattern: str = "*", but: Container[str] = ()) -> list[Path]:
    """What the store itself put in one of its folders, in the order of the names, `but` for files with these stems."""
    try:
        names = fnmatch.filter(os.listdir(folder), pattern)  # noqa: PTH208 - a Path for each file would be slow
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [folder / name for name in sorted(names) if name.rsplit(".", 1)[0] not in but and not _LITTER.match(name)]


def table_digest(manifest: Manifest, name: str) -> str:
    """The hash of the run's table of this name. Raises `InputError` if it has none."""
    if name not in manifest.tables:
        guess = nearest(name, manifest.tables)
        cure = f"Did you mean {guess}?" if guess else f"It has {', '.join(manifest.tables)}."
        raise InputError(f"Run {manifest.run} has no table {name}. {cure}")
    return manifest.tables[name]


def read_manifest(path: Path, *, stages: bool = True) -> Manifest:
    """The manifest in this file. Raises `Damaged` if it was changed or lacks a field.

    Without `stages`, their records are left out. They are nine tenths of it, and are checked all the same.
    """
    content = path.read_bytes()
    if not is_as_written(content):
        content = canonical(unseal(content, f"The manifest {path}"))
    if not stages:
        # In canonical JSON, only the lines of the outermost fields begin with a single space.
        before, opening, rest = content.partition(b'\n "stages": [\n')
        content = before + opening + rest[rest.find(b"\n ]") :]
    try:
        return Manifest.model_validate(json.loads(content))
    except ValidationError:
        raise Damaged(f"The manifest {path} lacks a field.") from None


def read_checked(path: Path, digest: str, what: str) -> bytes:
    """A file's bytes. Raises `Damaged`, calling it `what`, if it is missing or lacks this hash."""
    try:
        content = operating_system.read(path)
    except FileNotFoundError:
        raise Damaged(f"The stored {what} is missing ({path}). Running the plant again restores it.") from None
    if sha256(content) != digest:
        raise Damaged(f"The stored {what} is damaged ({path}). Running the plant again restores it.")
    return content


def _checked(digest: str) -> str:
    if not _HASH.fullmatch(digest):
        raise Damaged(f"{digest!r} stands in the store where a hash should.")
    return digest
