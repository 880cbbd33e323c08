"""Finds and removes what no kept run needs."""

import shutil
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pydantic import BaseModel, ValidationError

from cellwright import operating_system
from cellwright.schemas.errors import InputError
from cellwright.store.acceptance import possibly_standing
from cellwright.store.attempts import failed_attempts
from cellwright.store.identity import Identity
from cellwright.store.manifest import Damaged, Manifest, StageRecord
from cellwright.store.store import Store, entries, read_manifest
from cellwright.store.writer import claims


@dataclass(frozen=True)
class Garbage:
    """The ids of the runs to drop, the files and folders to remove, and their `size` in bytes.

    `paths` starts with the dropped runs' manifests, so that a removal cut short leaves no run without its files.
    """

    runs: tuple[str, ...]
    paths: tuple[Path, ...]
    size: int


class _StageHashes(BaseModel):
    key: str
    reads: dict[str, str]
    writes: dict[str, str]


class _StagesHashes(BaseModel):
    """What a manifest's stages refer to. Reading their whole records would take three times as long."""

    stages: list[_StageHashes]


def find_garbage(store: Store, keep: int | None = None, drop: Collection[str] = ()) -> Garbage:
    """What could go: the runs in `drop`, those beyond each plant's newest `keep`, and files that no other run needs."""
    store.require()
    with store.lock():
        return _garbage(store, {store.find(run) for run in drop}, keep)


def remove(store: Store, shown: Garbage) -> Garbage:
    """Remove what was shown, less whatever a run has come to need since, and give what was removed."""
    with store.lock():
        now = _garbage(store, set(shown.runs) - set(store.accepted().values()), None)
        listed = set(shown.paths)
        paths = tuple(path for path in (*now.paths, *_old_failures(store, 0)) if path in listed)
        removed = Garbage(now.runs, paths, sum(map(_size, paths)))
        for path in paths:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                operating_system.remove(path)
    return removed


def _garbage(store: Store, drop: set[str], keep: int | None) -> Garbage:
    # Claims first: a writer adds its manifest before it gives them up.
    needed, abandoned = claims(store)
    paths = store.manifest_paths()
    standing = set(store.accepted().values())
    if accepted := drop & standing:
        raise InputError(f"Run {min(accepted)} is a standing design. Accept another run of its plant first.")
    manifests = {run: _readable(run, path) for run, path in paths.items() if run not in drop}
    kept = _kept(manifests, keep, needed | {entry.run for entry in possibly_standing(store)})
    for run in kept:
        manifest = manifests[run]
        needed.update((manifest.run, manifest.seal), manifest.files.values(), manifest.tables.values())
        for stage in _stages(paths[run]):
            needed.update([stage.key], stage.reads.values(), stage.writes.values())
    dropped = tuple(run for run in paths if run not in kept)
    folders = (store.root / name for name in ("cache", "reports", "tables", "files"))
    files = (path for folder in folders for path in entries(folder, but=needed))
    unneeded = (*(paths[run] for run in dropped), *files, *abandoned)
    unneeded += () if keep is None else tuple(_old_failures(store, keep))
    return Garbage(dropped, unneeded, sum(map(_size, unneeded)))


def _kept(manifests: dict[str, Manifest], keep: int | None, pinned: set[str]) -> set[str]:
    """The runs to keep: the `pinned` ones, and each plant's first `keep` in `manifests`, which is newest first.

    A sweep counts as one run, and keeps its scenarios. A kept replan keeps the run that it started from.
    """
    if keep is None:
        return set(manifests)
    kept, seen = pinned & set(manifests), Counter[Identity]()
    may_be = cache(Identity.may_be)
    for run, manifest in manifests.items():
        if manifest.kind != "scenario":
            plant = manifest.identity
            if sum(count for newer, count in seen.items() if may_be(newer, plant)) < keep:
                kept.add(run)
                seen[plant] += 1
    scenarios = {run for run, manifest in manifests.items() if manifest.kind == "scenario" and manifest.parent in kept}
    origins = {parent for run in kept if manifests[run].kind == "replan" and (parent := manifests[run].parent)}
    return kept | scenarios | (origins & set(manifests))


def _old_failures(store: Store, keep: int) -> Iterator[Path]:
    """The notes of failed attempts beyond each plant's newest `keep`."""
    seen = Counter[str]()
    for path, attempt in failed_attempts(store):
        seen[attempt.place] += 1
        if seen[attempt.place] > keep:
            yield path


def _readable(run: str, path: Path) -> Manifest:
    try:
        return read_manifest(path, stages=False)
    except Damaged as damage:
        cure = f"Restore it, or --drop {run}."
        raise Damaged(f"{damage} What it needs is unknown, so nothing is removed. {cure}") from None


def _stages(path: Path) -> Sequence[_StageHashes | StageRecord]:
    try:
        return _StagesHashes.model_validate_json(path.read_bytes()).stages
    except ValidationError:
        # pydantic's parser refuses text that is no valid Unicode, as a path may be.
        return read_manifest(path).stages


def _size(path: Path) -> int:
    return sum(inner.stat().st_size for inner in path.rglob("*")) if path.is_dir() else path.stat().st_size
