"""Turns a plant and an experiment into scenarios: plants with other settings and edited tables."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from cellwright.intake import check_tables
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import CheckFailed, InputError, nearest
from cellwright.schemas.experiment import Change, Experiment, Samples
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Plant

BASE = "base"
MOST_SCENARIOS = 10_000
# These decide how files are read, which happens once, before the scenarios are made.
_READING = ("time_unit", "length_unit", "reading", "sources", "stations")


@dataclass(frozen=True)
class Scenario:
    """`variants` is this scenario's plant under each demand variant, its own included."""

    name: str
    design: str
    demand: str
    overrides: Mapping[str, Any]
    variants: Mapping[str, Plant]

    @property
    def plant(self) -> Plant:
        """The plant under this scenario's own demand."""
        return self.variants[self.demand]


def scenarios(plant: Plant, experiment: Experiment) -> list[Scenario]:
    """Every combination of the experiment's axes. Raises `InputError` before any is solved."""
    grid = dict(_axes(experiment.settings)) | ({"seed": experiment.seeds} if experiment.seeds else {})
    if fixed := [key for key in grid if key.partition(".")[0] in _READING]:
        raise InputError(f"An experiment cannot vary {fixed[0]}, which says how files are read. Set it in plant.yaml.")
    changes = experiment.changes or {BASE: None}
    demands = max(1, len(experiment.demand) + (experiment.samples.count if experiment.samples else 0))
    if (count := math.prod(map(len, grid.values())) * len(changes) * demands) > MOST_SCENARIOS:
        raise InputError(f"The experiment has {count:,} scenarios, and the most is {MOST_SCENARIOS:,}. Split it.")
    made: dict[str, Scenario] = {}
    for change_name, change in changes.items():
        variants = dict(_demand_variants(_edited(plant, change, f"changes.{change_name}"), experiment))
        for values in itertools.product(*grid.values()):
            overrides = dict(zip(grid, values, strict=True))
            settings = with_overrides(plant.settings, overrides)
            plants = {name: replace(variant, settings=settings) for name, variant in variants.items()}
            labels = [change_name] * (len(changes) > 1) + [f"{k}={v}" for k, v in overrides.items() if len(grid[k]) > 1]
            design = ", ".join(labels) or change_name
            for demand in plants:
                name = ", ".join(labels + [f"demand {demand}"] * (len(plants) > 1)) or change_name
                made[name] = Scenario(name, design, demand, overrides, plants)
    return list(made.values())


def _axes(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for key, values in settings.items():
        if isinstance(values, Mapping):
            yield from _axes(values, f"{prefix}{key}.")
        elif values == []:
            raise InputError(f"Experiment setting {prefix}{key} has no values. List at least one.")
        else:
            yield f"{prefix}{key}", values if isinstance(values, list) else [values]


def _demand_variants(plant: Plant, experiment: Experiment) -> Iterator[tuple[str, Plant]]:
    for name, variant in experiment.demand.items():
        yield name, _scaled(plant, variant) if isinstance(variant, float) else _edited(plant, variant, f"demand.{name}")
    if experiment.samples:
        yield from _sampled(plant, experiment.samples)
    elif not experiment.demand:
        yield BASE, plant


def _orders(plant: Plant) -> pl.DataFrame:
    """The demand table, or the one of each part that stands in for it."""
    if not plant.table("input.demand").is_empty():
        return plant.table("input.demand")
    return plant.table("input.routings").select("part").unique(maintain_order=True).with_columns(quantity=1.0)


def _scaled(plant: Plant, factor: float) -> Plant:
    if factor == 1:
        return plant
    plant = _with_table(plant, "input.demand", _orders(plant).with_columns(pl.col("quantity") * factor))
    return _with_table(plant, "input.flows", plant.table("input.flows").with_columns(pl.col("trips") * factor))


def _sampled(plant: Plant, samples: Samples) -> Iterator[tuple[str, Plant]]:
    orders = _orders(plant)
    if orders.is_empty():
        raise InputError("The experiment samples demand, but the plant has no parts. Use `demand` factors instead.")
    parts = orders["part"].unique(maintain_order=True)
    sigma = math.sqrt(math.log1p(samples.spread**2))
    random = np.random.default_rng(samples.seed)
    for number in range(1, samples.count + 1):
        factors = random.lognormal(-(sigma**2) / 2, sigma, len(parts))
        drawn = pl.col("quantity") * pl.col("part").replace_strict(parts, pl.Series(factors))
        quantity = pl.when(pl.col("quantity") % 1 == 0).then(drawn.round()).otherwise(drawn)
        yield f"sample {number}", _with_table(plant, "input.demand", orders.with_columns(quantity=quantity))


def _edited(plant: Plant, changes: Change | list[Change] | None, place: str) -> Plant:
    if not changes:
        return plant
    try:
        plant = reduce(_apply, changes if isinstance(changes, list) else [changes], plant)
        if problems := check_tables(plant.tables, plant.settings):
            raise InputError(problems)
    except (InputError, CheckFailed) as error:
        raise InputError(f"Experiment, {place}: {error}") from None
    return plant


def _apply(plant: Plant, change: Change) -> Plant:
    name = f"input.{change.table}"
    if name not in plant.tables:
        guess = nearest(change.table, [table.removeprefix("input.") for table in plant.tables], 0)
        raise InputError(f"The plant has no table {change.table}. Did you mean {guess}?")
    frame = plant.tables[name]
    for column in (change.column, *change.where):
        if column not in frame.columns:
            raise InputError(
                f"{change.table} has no column {column}. Did you mean {nearest(column, frame.columns, 0)}?"
            )
    picked = frame.select(pl.repeat(True, pl.len())).to_series()
    for column, wanted in change.where.items():
        values = frame[column].cast(pl.String)
        for value in [wanted] if isinstance(wanted, str) else wanted:
            if value not in values:
                guess = nearest(value, values.drop_nulls().unique().sort(), 0)
                raise InputError(f"No row of {change.table} has {column} {value}. Did you mean {guess}?")
        picked &= values.is_in([wanted] if isinstance(wanted, str) else wanted).fill_null(False)
    if not picked.any():
        raise InputError(f"No row of {change.table} meets all of `where`.")
    edited = pl.when(picked).then(_new_value(frame.filter(picked)[change.column], change)).otherwise(change.column)
    return _with_table(plant, name, frame.with_columns(edited.alias(change.column)))


def _new_value(old: pl.Series, change: Change) -> pl.Expr:
    if "set" in change.model_fields_set:
        text = f"{change.set:g}" if isinstance(change.set, float) and old.dtype == pl.String else change.set
        if change.set is not None and pl.Series([text]).cast(old.dtype, strict=False).has_nulls():
            raise InputError(f"{change.table}.{change.column} holds numbers, and cannot be set to {change.set!r}.")
        return pl.lit(text).cast(old.dtype)
    if not old.dtype.is_numeric() or old.is_null().all():
        raise InputError(f"{change.table}.{change.column} has no number in those rows to change. Use `set`.")
    new = pl.col(old.name) * (1 if change.multiply is None else change.multiply) + (change.add or 0)
    return new.round().cast(old.dtype) if old.dtype.is_integer() else new


def _with_table(plant: Plant, name: str, frame: pl.DataFrame) -> Plant:
    if frame.is_empty():
        return plant
    frame = PLANT_TABLES[name].conform(frame)
    PLANT_TABLES[name].validate(frame)
    return replace(plant, tables={**plant.tables, name: frame})
