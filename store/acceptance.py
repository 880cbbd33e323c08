"""Which accepted run is a plant's standing design."""

from contextlib import suppress
from datetime import UTC, datetime

from cellwright.schemas.errors import InputError
from cellwright.schemas.plant import Plant, Result
from cellwright.store.identity import Identity
from cellwright.store.manifest import Acceptance, Damaged, Manifest, file_hashes
from cellwright.store.store import Store, read_manifest

# The columns whose names show that two sets of tables describe one plant: its parts, and its machines or places.
_TELLING = (
    (("input.routings", "part"),),
    (("input.routings", "machine"), ("input.routings", "operation"), ("input.flows", "origin")),
)


class DoubtfulPlant(InputError):
    """An accepted run has this plant's name, but may be another plant's."""


def acceptance_of(store: Store, manifest: Manifest, plant: Plant | None) -> Acceptance:
    """The record that makes this run the standing design of `plant`, by default of its own."""
    identity = Identity.of(plant) if plant else manifest.identity
    replaced = None
    with suppress(DoubtfulPlant, Damaged):
        files = file_hashes(plant.files) if plant else manifest.files
        replaced = _standing(store, identity, plant or store.result(manifest), files)
    return Acceptance(
        plant=identity.name,
        run=manifest.run,
        time=datetime.now(UTC),
        named=identity.named,
        place=identity.place,
        store=str(store.root.resolve()),
        replaces=replaced.time if replaced else None,
    )


def standing_of(store: Store, plant: Plant) -> Acceptance | None:
    """The acceptance that holds for this plant, if any. Raises `DoubtfulPlant` rather than take another plant's."""
    return _standing(store, Identity.of(plant), plant, file_hashes(plant.files))


def possibly_standing(store: Store) -> list[Acceptance]:
    """The acceptances, oldest first, that no later one has replaced for certain."""
    paths = store.manifest_paths()
    entries = [entry for entry in store.acceptances() if entry.run in paths]
    # Where no places were recorded, only an accepted replan shows that its plant has left an earlier run behind.
    left_behind = set()
    for entry in entries:
        with suppress(Damaged):
            left_behind.add(None if entry.place else read_manifest(paths[entry.run]).parent)
    left_behind -= set(store.accepted().values())
    return [entry for entry in entries if entry.place or entry.run not in left_behind]


def _standing(store: Store, me: Identity, tables: Plant | Result, files: dict[str, str]) -> Acceptance | None:
    sure = [entry for entry in store.acceptances() if me.is_surely(entry.identity)]
    if sure := [entry for entry in sure if entry.plant == me.name] or sure:
        if len(sure) > 1:
            raise _doubt(me, sure)
        return sure[0]
    namesakes = [entry for entry in possibly_standing(store) if entry.plant == me.name]
    if not namesakes:
        return None
    beside_store = me.seen_from(store.root.resolve())
    came_along = [
        entry for entry in namesakes if beside_store and entry.identity.seen_from(entry.store) == beside_store
    ]
    possible = came_along or [entry for entry in namesakes if me.named or not entry.identity.is_there]
    standing = store.accepted()
    candidates = [entry for entry in possible if standing.get(entry.identity) == entry.run]
    if len(candidates) == 1 and (came_along or me.named or not _has_rival(store, me)):
        manifests = {entry.run: store.manifest(entry.run) for entry in possible}
        same_files = {run: len(manifest.files.items() & files.items()) for run, manifest in manifests.items()}
        run = candidates[0].run
        if same_files[run] == max(same_files.values()) and _alike(store.result(manifests[run]), tables):
            return candidates[0]
    raise _doubt(me, namesakes)


def _has_rival(store: Store, me: Identity) -> bool:
    """Whether another folder of this name, with no accepted run, could claim the same one."""
    settled = {me.place, *(entry.place for entry in store.acceptances())}
    for other in (manifest.identity for manifest in store.manifests()):
        if other.place not in settled and other.name == me.name and other.is_there:
            return True
        # Only a folder's newest run counts, as it may have been given a name since.
        settled.add(other.place)
    return False


def _alike(one: Plant | Result, other: Plant | Result) -> bool:
    """Whether most of the smaller one's parts, and most of its machines, are in both."""
    for columns in _TELLING:
        a, b = ({name for t, c in columns for name in plant.table(t)[c].drop_nulls()} for plant in (one, other))
        if (a or b) and 2 * len(a & b) <= min(len(a), len(b)):
            return False
    return True


def _doubt(me: Identity, entries: list[Acceptance]) -> DoubtfulPlant:
    listed = (f"  run {entry.run} of {entry.plant}, read from {entry.place or 'an unknown place'}" for entry in entries)
    return DoubtfulPlant(
        "\n".join(
            [
                f"It is not certain that an accepted run is of the plant at {me.place}, and not of another:",
                *listed,
                "If one is this plant's, say so once with `cellwright accept RUN --plant PLANT`. "
                "If none is, give the plant a `name` of its own in plant.yaml.",
            ]
        )
    )
