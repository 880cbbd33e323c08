"""Rehashes what a run stored."""

import json
from contextlib import suppress
from pathlib import Path

from cellwright.store.manifest import Damaged, Manifest, canonical, differences
from cellwright.store.store import Store, read_checked, read_manifest


def rehash(store: Store, run: str, sound: set[Path]) -> tuple[Manifest | None, list[str]]:
    """The run's manifest, if it can be trusted, and each fault. `sound` gathers the files already found whole."""
    path = store.manifest_paths()[run]
    try:
        manifest = read_manifest(path)
    except Damaged as damage:
        return None, [f"{damage} {_changed_values(store, path)}".strip()]
    if manifest.run != run:
        return None, [f"The manifest {path} is that of run {manifest.run}."]
    content = path.read_bytes()
    faults = []
    if content != canonical(json.loads(content)):
        faults.append(f"The manifest {path} was rewritten, though its values are the same.")
    expected = {store.table_path(digest): f"table {name}" for digest, name in manifest.stored_tables().items()}
    expected |= {store.file_path(digest): f"original file {name}" for name, digest in manifest.files.items()}
    expected[store.file_path(manifest.seal)] = "copy of the manifest"
    for file, what in expected.items():
        try:
            if file not in sound:
                read_checked(file, file.stem, what)
                sound.add(file)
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
