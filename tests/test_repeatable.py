"""The same input gives the same tables, and they pass their evaluators when read back from the store."""

import itertools

import polars as pl
import pytest
from polars.dataframe.group_by import GroupBy

import cellwright
from cellwright.data import examples
from cellwright.solvers.threads import using_threads
from tests.plants import assert_same_tables
from tests.processes import complete

pytestmark = pytest.mark.server


def scramble_what_polars_leaves_unordered(monkeypatch):
    """Such rows usually come in one order, so a result that leans on it would differ only now and then."""
    seeds = itertools.count()

    def scrambled(method, ordered):
        def call(self, *arguments, **options):
            rows = method(self, *arguments, **options)
            return rows if ordered(self, options) else rows.sample(fraction=1, shuffle=True, seed=next(seeds))

        return call

    for owner, name in ((pl.DataFrame, "join"), (pl.DataFrame, "unique"), (pl.Series, "unique")):
        monkeypatch.setattr(owner, name, scrambled(getattr(owner, name), lambda _, given: given.get("maintain_order")))
    monkeypatch.setattr(GroupBy, "agg", scrambled(GroupBy.agg, lambda groups, _: groups.maintain_order))


@pytest.mark.parametrize("example", examples())
def test_neither_threads_nor_the_order_of_rows_in_passing_change_a_table(example, store, cli, monkeypatch):
    settings = {"effort": 0.05, "tandem.method": "search"}
    if example == "demo":
        # Only its tables are large enough for Polars to divide among threads, whose number a process cannot change.
        changes = (f"--set={key}={value}" for key, value in settings.items())
        complete("run", examples()[example], *changes, env={"POLARS_MAX_THREADS": "3"})
    stored = cellwright.run(examples()[example], store=store, settings=settings)
    scramble_what_polars_leaves_unordered(monkeypatch)
    with using_threads(1):
        assert_same_tables(stored, cellwright.solve(examples()[example], settings=settings))
    cli("verify")
