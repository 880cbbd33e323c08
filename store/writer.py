"""Writing to a store, so that neither a crash nor a concurrent run or gc can harm it."""

import os
import secrets
import shutil
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from filelock import FileLock, Timeout

from cellwright import operating_system
from cellwright.schemas.errors import InputError
from cellwright.schemas.plant import Plant
from cellwright.store.acceptance import acceptance_of
from cellwright.store.manifest import FORMAT, Acceptance, Manifest, StageRecord, body, canonical, seal, sha256
from cellwright.store.parquet import content_hash, encode
from cellwright.store.store import Store, entries

_FOLDERS = ("tables", "files", "cache", "runs", "reports", "accepted", "attempts", "active", "locks")


class Writer:
    """Every file appears whole or not at all. Before a writer relies on a file it claims it, which keeps gc away."""

    def __init__(self, store: Store, folder: Path) -> None:
        self.store = store
        self.name = folder.name
        self._folder = folder
        # By a frame's id: the hash of its stored file under None, and that of the content of some columns under those.
        self._digests: dict[tuple[int, tuple[str, ...] | None], tuple[weakref.ref[pl.DataFrame], str]] = {}
        self._in_memory = weakref.WeakValueDictionary[str, pl.DataFrame]()

    def claim(self, *digests: str) -> None:
        """Keep gc away from these for as long as this writer lives."""
        with self.store.lock(), (self._folder / "claims").open("a", encoding="ascii") as claims:
            claims.writelines(f"{digest}\n" for digest in digests)

    def digest(self, frame: pl.DataFrame, columns: Sequence[str]) -> str:
        """The hash of these columns' content, for a cache key."""
        names = tuple(columns)
        return self._recall(frame, names) or self._remember(frame, names, content_hash(frame[list(names)]))

    def put_table(self, frame: pl.DataFrame) -> str:
        """Store a table, unless this writer has done so, and return its hash."""
        if (digest := self._recall(frame, None)) is None:
            digest = sha256(content := encode(frame))
            self._put(self.store.table_path(digest), digest, content)
            self._remember(frame, None, digest)
        self._in_memory[digest] = frame
        return digest

    def get_table(self, name: str, digest: str) -> pl.DataFrame:
        """Read a claimed table, unless it is still in memory. It need not be hashed or written again."""
        if (frame := self._in_memory.get(digest)) is not None:
            return frame
        frame = self.store.read_table(name, digest)
        self._remember(frame, None, digest)
        return frame

    def put_file(self, content: bytes) -> str:
        """Store a file, and return its hash."""
        digest = sha256(content)
        self._put(self.store.file_path(digest), digest, content)
        return digest

    def put_record(self, record: StageRecord) -> None:
        """Add a stage's result to the cache."""
        self.write(self.store.cache_path(record.key), seal(record))

    def put_manifest(self, manifest: Manifest) -> None:
        """The last write of a run. A copy under its hash lets `verify` name a value that was changed."""
        self.put_file(body(manifest))
        # Named by the time of writing, so that `latest` is the run that finished last.
        name = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{manifest.run}.json"
        self.write(self.store.root / "runs" / name, seal(manifest))

    def accept(self, run: str, plant: Plant | None = None) -> Acceptance:
        """Make the run the standing design of `plant`, by default of its own."""
        with self.store.lock():
            manifest = self.store.manifest(run)
            manifest.require_design()
            entry = acceptance_of(self.store, manifest, plant)
            self.write(self.store.root / "accepted" / f"{entry.time:%Y%m%dT%H%M%S%f}.json", seal(entry))
        return entry

    @contextmanager
    def staged(self, path: Path) -> Iterator[Path]:
        """A scratch path whose file becomes `path` if the block succeeds."""
        scratch = self._folder / f"{secrets.token_hex(8)}{path.suffix}"
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        operating_system.replace(scratch, path)

    def write(self, path: Path, content: bytes) -> None:
        """Write a file whole or not at all."""
        with self.staged(path) as scratch:
            scratch.write_bytes(content)

    def _put(self, path: Path, digest: str, content: bytes) -> None:
        self.claim(digest)
        if not path.exists() or operating_system.read(path) != content:
            self.write(path, content)

    def _recall(self, frame: pl.DataFrame, columns: tuple[str, ...] | None) -> str | None:
        known = self._digests.get((id(frame), columns))
        return known[1] if known and known[0]() is frame else None

    def _remember(self, frame: pl.DataFrame, columns: tuple[str, ...] | None, digest: str) -> str:
        self._digests[id(frame), columns] = weakref.ref(frame), digest
        return digest


@contextmanager
def writing(store: Store) -> Iterator[Writer]:
    """Open a writer, creating the store if need be."""
    _prepare(store)
    folder = store.root / "active" / secrets.token_hex(8)
    alive = FileLock(folder / "alive", thread_local=False)
    try:
        with store.lock():
            folder.mkdir()
            alive.acquire()
        writer = Writer(store, folder)
        if not store.marker.exists():
            writer.write(store.root / ".gitignore", b"*\n")
            writer.write(store.marker, canonical({"format": FORMAT}))
        yield writer
    finally:
        with store.lock():
            alive.release()
            shutil.rmtree(folder, ignore_errors=True)


def claims(store: Store) -> tuple[set[str], list[Path]]:
    """What live writers use, and the folders that dead ones left. The caller holds the store's lock."""
    claimed: set[str] = set()
    abandoned = []
    for folder in entries(store.root / "active"):
        if not _is_held(folder / "alive"):
            abandoned.append(folder)
            continue
        with suppress(FileNotFoundError):
            claimed.update((folder / "claims").read_text(encoding="ascii").split())
    return claimed, abandoned


def is_writing(store: Store, name: str) -> bool:
    """Whether the writer of this name still lives. One who may only read the store cannot tell, and is told no."""
    with suppress(OSError), store.lock():
        return any(folder.name == name and _is_held(folder / "alive") for folder in entries(store.root / "active"))
    return False


def _is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True


def _prepare(store: Store) -> None:
    store.root.mkdir(parents=True, exist_ok=True)
    if not store.marker.exists():
        # gc deletes from these folders, so they must never be a user's own.
        taken = [name for name in ("tables", "files", "cache", "runs", "reports") if entries(store.root / name)]
        if taken and not (store.root / "locks").is_dir():
            raise InputError(
                f"{store.root} is not a store, and has its own {taken[0]}/. Name a new folder with --store."
            )
    for name in reversed(_FOLDERS):
        (store.root / name).mkdir(exist_ok=True)
