"""Rehashes what a run stored."""

import json
from contextlib import suppress
from pathlib import Path

from cellwright.store.manifest import Damaged, Manifest, differences, is_as_written
from cellwright.store.store import Store, read_checked, read_manifest


def rehash(store: Store, run: str, path: Path, sound: set[tuple[str, str]]) -> tuple[Manifest | None, list[str]]:
    """The run's manifest at `path`, if it can be trusted, and each fault. `sound` gathers the files found whole."""
    try:
        manifest = read_manifest(path)
    except Damaged as damage:
        return None, [f"{damage} {_changed_values(store, path)}".strip()]
    if manifest.run != run:
        return None, [f"The manifest {path} is that of run {manifest.run}."]
    faults = []
    if not is_as_written(path.read_bytes()):
        faults.append(f"The manifest {path} was rewritten, though its values are the same.")
    expected = {("table", digest): f"table {name}" for digest, name in manifest.stored_tables().items()}
    expected |= {("file", digest): f"original file {name}" for name, digest in manifest.files.items()}
    expected["file", manifest.seal] = "copy of the manifest"
    for (kind, digest), what in expected.items():
        try:
            if (kind, digest) not in sound:
                read_checked(store.table_path(digest) if kind == "table" else store.file_path(digest), digest, what)
                sound.add((kind, digest))
        except Damaged as damage:
            faults.append(str(damage))
    return manifest, faults


def _changed_values(store: Store, path: Path) -> str:
    """How a manifest differs from the copy filed under its seal; empty if either cannot be read."""
    with suppress(Damaged, ValueError, KeyError, TypeError, AttributeError):
        fields = json.loads(path.read_bytes())
        digest = fields.pop("seal")
        original = json.loads(read_checked(store.file_path(digest), digest, "copy"))
        return " ".join(f"{key} was {old!r}, and is {new!r}." for key, old, new in differences(original, fields))
    return ""
