"""Gives a result the tables `step_demand`, `trips`, `loads` and `summary` where it was made or stored without them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import polars as pl

from cellwright.factory.demand import step_demand
from cellwright.factory.part_order import part_order
from cellwright.factory.variants import with_variants
from cellwright.factory.view import PlantView
from cellwright.flows.execute import Executor, execute
from cellwright.schemas.catalog import PART_ORDER, TABLES
from cellwright.schemas.plant import Frames, Result
from cellwright.schemas.settings import Settings
from cellwright.store.manifest import Manifest
from cellwright.store.store import Store
from cellwright.tasks.summary import STAGE


def summarised(result: Result, executor: Executor) -> Result:
    """The result with the tables of the closing stage, `summary`."""
    return replace(result, tables={**result, **_summary_of(result.tables, result.settings, executor)})


def brought_up_to_date(tables: Frames) -> Frames:
    """These tables of a run or a stage, with the `step_demand` that the first release did not store."""
    if "demand" not in tables or "step_demand" in tables:
        return tables
    plant = PlantView(STAGE, tables, Settings())
    return {**tables, "step_demand": TABLES["step_demand"].conform(step_demand(plant, plant["demand"]))}


def with_summary(result: Result) -> Result:
    """The result with the tables that it lacks. Each is derived when it is first asked for."""
    return replace(result, tables=_SummarisedTables(result)) if _lacking(result.tables) else result


def stored_result(store: Store, manifest: Manifest) -> Result:
    """A stored run, with the tables that an earlier release did not store."""
    return with_summary(store.result(manifest))


def unstored_tables(store: Store, manifest: Manifest, names: Collection[str]) -> Frames:
    """Those of the named tables that this run was stored without, and that can be derived. Most runs have none."""
    if not (wanted := [name for name in _lacking(manifest.tables) if name in names]):
        return {}
    result = stored_result(store, manifest)
    return {name: result[name] for name in wanted}


def _lacking(present: Collection[str]) -> list[str]:
    """A sweep's own result has no design to sum up, and only a run that has `demand` has `step_demand`."""
    due = ("step_demand", *STAGE.writes) if "demand" in present else STAGE.writes
    return [] if "scenarios" in present else [name for name in due if name not in present]


class _SummarisedTables(Mapping[str, pl.DataFrame]):
    """A result's tables, followed by those that it lacks."""

    def __init__(self, result: Result) -> None:
        self._result, self._names = result, [*result, *_lacking(result.tables)]

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name in STAGE.writes:
            return self._summary[name]
        return self._own[name] if name == "step_demand" else self._result[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    @cached_property
    def _own(self) -> Frames:
        return brought_up_to_date(self._result.tables)

    @cached_property
    def _summary(self) -> Frames:
        return _summary_of(self._own, self._result.settings, execute)


def _summary_of(tables: Frames, settings: Settings, executor: Executor) -> Frames:
    made = with_variants(tables)
    read = {name: made[name] for name in STAGE.columns if name in made} | {PART_ORDER: part_order(tables)}
    return executor(STAGE, read, settings, 0).outcome.tables
