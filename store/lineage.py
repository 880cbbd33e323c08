"""Traces a table back to files, settings, code and solver, and a file forward to the runs that used it."""

from collections.abc import Iterable
from typing import Any

from cellwright.store.manifest import Manifest, StageRecord
from cellwright.store.store import table_digest

Node = dict[str, Any]


def trace(manifest: Manifest, table: str) -> Node:
    """The table's ancestry as nested dicts. A stage met a second time is only named, with `repeated`."""
    root = _table(manifest, table, table_digest(manifest, table), len(manifest.stages), set())
    return {"run": manifest.run, "plant": manifest.plant, "versions": manifest.versions, **root}


def runs_using(manifests: Iterable[Manifest], digest: str) -> list[Manifest]:
    """The runs that read a file with this hash, whatever it was called."""
    return [manifest for manifest in manifests if digest in manifest.files.values()]


def _table(manifest: Manifest, name: str, digest: str, before: int, seen: set[int]) -> Node:
    """The node of a table with this hash, as it was before the stage at index `before`. `seen` gathers stages."""
    node: Node = {"table": name, "hash": digest}
    if name.startswith(("input.", "given.", "current.")):
        node["files"] = [{"file": file, "hash": manifest.files[file]} for file in manifest.origins.get(name, ())]
        if manifest.kind == "scenario":
            node["derived"] = f"with any changes of scenario {manifest.label}"
        elif digest != manifest.tables.get(name):
            node["derived"] = f"made by the {manifest.kind}" + f" from run {manifest.parent}" * bool(manifest.parent)
        return node
    for index in reversed(range(before)):
        if manifest.stages[index].writes.get(name.removeprefix("previous.")) == digest:
            return node | {"stages": [_stage(manifest, index, seen)]}
    # What no one stage wrote, such as `stages` or `changes`, comes from all that went before.
    return node | {"stages": [_stage(manifest, index, seen) for index in range(before)]}


def _stage(manifest: Manifest, index: int, seen: set[int]) -> Node:
    record = manifest.stages[index]
    node: Node = {"stage": record.stage, "round": record.round}
    if index in seen:
        return node | {"repeated": True}
    seen.add(index)
    return node | {
        "status": record.outcome["status"],
        "method": record.outcome["method"],
        **_history(record),
        "code": record.ingredients["code"],
        "solver": record.ingredients.get("solver"),
        "settings": record.ingredients["settings"],
        "reads": [_table(manifest, name, digest, index, seen) for name, digest in record.reads.items()],
    }


def _history(record: StageRecord) -> Node:
    return {"cached_from": record.run} if record.reason is None else {"recomputed_because": record.reason}
