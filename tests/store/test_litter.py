"""What file managers leave in a store's folders is no part of the store."""

import shutil

from cellwright.store.store import Store
from cellwright.store.writer import writing
from tests.checkout import ROOT


def strew(store):
    """As after a copy to a USB stick on macOS, and a look at it on Windows."""
    litter = [path.with_name(f"._{path.name}") for path in store.rglob("*")]
    folders = [store, *(path for path in store.rglob("*") if path.is_dir())]
    litter += [folder / name for folder in folders for name in (".DS_Store", "Thumbs.db", "desktop.ini")]
    for path in litter:
        path.write_bytes(b"\0\5\26\7")
    return litter


def test_every_command_answers_as_without_it(store, cli):
    shutil.copytree(ROOT / "tests/store/format-1", store)
    cli("accept", "a373")
    commands = [
        ["runs"],
        ["show", "latest", "units"],
        ["show", "a373", "units"],
        ["sql", "FROM runs"],
        ["gc"],
        ["verify"],
    ]
    clean = [cli(*command).out for command in commands]
    litter = strew(store)
    assert [cli(*command).out for command in commands] == clean
    cli("gc", "--keep", 0, "--yes")
    assert all(path.exists() for path in litter)


def test_it_does_not_make_a_folder_the_users_own(store):
    (store / "reports").mkdir(parents=True)
    strew(store)
    with writing(Store(store)):
        assert (store / "store.json").exists()
