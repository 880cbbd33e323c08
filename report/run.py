"""A run's stored tables, as several parts of the report look them up, sort them and add them up. Any may be empty."""

from functools import cached_property
from typing import Any

import polars as pl

from cellwright.report.wording import Units
from cellwright.schemas.names import in_order, period_key, sort_rows
from cellwright.schemas.plant import Result
from cellwright.schemas.results.cells import SHARED
from cellwright.schemas.sums import total

Row = dict[str, Any]

_BASELINES = {"current": "today", "functional": "in a functional layout", "unconstrained": "without cells"}


def largest_first(frame: pl.DataFrame, column: str) -> pl.DataFrame:
    """Nulls come last, and equal rows keep their order."""
    return frame.sort(column, descending=True, nulls_last=True, maintain_order=True)


def first_row(frame: pl.DataFrame) -> Row | None:
    """By column name; None for an empty frame."""
    return frame.row(0, named=True) if frame.height else None


class ShownRun:
    """A result that has its `summary`, `trips` and `loads`.

    `figures` and `texts` are the two columns of `summary`, by measure. `units` writes numbers in the plant's units.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.settings, self.units = result, result.settings, Units(result.settings)
        self.figures: dict[str, float] = dict(self["summary"].select("measure", "value").drop_nulls().iter_rows())
        self.texts: dict[str, str] = dict(self["summary"].select("measure", "text").drop_nulls().iter_rows())
        self.periods: list[str] = sorted(self["demand"]["period"].unique(), key=period_key)
        self.cell_names = [cell for cell in in_order(self["cells"]["cell"]) if cell != SHARED]
        self.cell_of: dict[str, str] = dict(self["cells"].select("unit", "cell").iter_rows())
        self.family_of: dict[str, str] = dict(self["families"].iter_rows())

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.result.table(name)

    def per_period(self, name: str) -> pl.Expr:
        """A column's mean per period, counting the periods in which it has no row."""
        return total(name) / max(1, len(self.periods))

    def during(self, period: str) -> str:
        """` in March`, or nothing where the plant has only one period."""
        if len(self.periods) < 2:
            return ""
        return f" in period {period}" if period.isdigit() else f" in {period}"

    def cost(self, value: float | None) -> str:
        """A running cost with its unit, which is money or time."""
        return self.units.money(value) if self.has_costs else self.units.time(value)

    @cached_property
    def has_prices(self) -> bool:
        """Without any price, an investment of nothing says nothing."""
        return bool(self["input.machines"]["price"].count())

    @cached_property
    def has_costs(self) -> bool:
        """Without any cost, routing counts time instead."""
        transport, machines = self.settings.transport, self["input.machines"]
        rates = (transport.run_cost, transport.startup_cost, self.settings.routing.overhead_cost)
        return any(rate is not None for rate in rates) or any(machines[c].count() for c in ("run_cost", "startup_cost"))

    def vehicles_heading(self, heading: str) -> str:
        """The heading of a number of vehicles, which says so if that number is a guess."""
        return f"{heading} (a guess)" if "vehicles" in self.texts else heading

    @property
    def vehicles_note(self) -> str | None:
        """Why the number of vehicles is a guess, if it is one."""
        lacking = self.texts.get("vehicles")
        return f"The number of vehicles is a guess without {lacking}." if lacking else None

    @property
    def has_cells(self) -> bool:
        """One cell that holds every unit is a plant without cells."""
        return len(self.cell_names) > 1

    @property
    def cells_scattered(self) -> bool:
        """There are several cells, but the floor does not keep them together."""
        return self.has_cells and not self.figures["cells_help"]

    @cached_property
    def bought(self) -> set[str]:
        """The units to mark as purchases, which are a machine's last. Where all are bought, none stands out."""
        if self.figures.get("units_bought") == self.figures.get("units"):
            return set()
        units = dict(self["units"].group_by("machine").agg("unit").iter_rows())
        counts = self["selection"].select("machine", "bought").iter_rows()
        return {unit for machine, count in counts if count for unit in units.get(machine, [])[-count:]}

    @cached_property
    def volumes(self) -> pl.DataFrame:
        """(part, quantity) per period, largest first."""
        volumes = self["demand"].group_by("part").agg(self.per_period("quantity"))
        return largest_first(sort_rows(volumes, ["part"]), "quantity")

    @cached_property
    def machine_loads(self) -> pl.DataFrame:
        """(machine, period, work, usable, load, each): `loads` added up by machine at work; `each` is work per unit.

        The provisional loads of a run without routes are not shown.
        """
        loads = self["loads"].clear() if self["routes"].is_empty() else self["loads"]
        work, usable = total("work"), pl.when(pl.count("usable") > 0).then(total("usable"))
        load = pl.when(usable > 0).then(work / usable)
        sums = loads.group_by("machine", "period").agg(work, usable, load=load, each=work / pl.len())
        return sort_rows(sums.filter(pl.col("work") > 0), ["machine", "period"])

    @cached_property
    def peak_loads(self) -> pl.DataFrame:
        """`machine_loads` in each machine's busiest period, the fullest machine first."""
        ranked = largest_first(largest_first(self.machine_loads, "each"), "load")
        return ranked.unique("machine", keep="first", maintain_order=True)

    @cached_property
    def moves(self) -> pl.DataFrame:
        """(part, origin, destination, trips): `trips` per period between different units and stations."""
        moving = self["trips"].filter(pl.col("origin") != pl.col("destination"))
        return moving.group_by("part", "origin", "destination", maintain_order=True).agg(self.per_period("trips"))

    @cached_property
    def machine_moves(self) -> pl.DataFrame:
        """(origin, destination, trips) per period between machines and stations."""
        ends = pl.col("origin", "destination").replace(dict(self["units"].iter_rows()))
        return self.moves.group_by(ends).agg(total("trips"))

    @cached_property
    def comparison(self) -> dict[str, Row]:
        """The rows of `comparison` that mean something for this plant, by measure."""
        meaningless = {
            "travel_distance": "travel_distance" not in self.figures,
            "investment": not self.has_prices,
            "trips_between_cells": not self.has_cells,
            "flow_time": not self.shows_flow_time,
        }
        rows = self["comparison"].iter_rows(named=True)
        return {row["measure"]: row for row in rows if not meaningless.get(row["measure"])}

    @property
    def has_baseline_trips(self) -> bool:
        """False for a run that stopped before `comparison`, or was stored before that stage kept these trips."""
        return "baseline_trips" in self.result

    @cached_property
    def baseline(self) -> str | None:
        """`current`, `functional` or `unconstrained`."""
        return next(iter((*self["comparison"]["baseline"], *self["baseline"]["kind"])), None)

    @property
    def baseline_words(self) -> str:
        """Such as `today`, to follow a figure of the baseline."""
        return _BASELINES[self.baseline or "current"]

    @property
    def shows_flow_time(self) -> bool:
        """That of a fixed number of pallets is shown where the plant has one, and in runs from before lead times."""
        return bool(self.settings.evaluation.pallets) or "lead_times" not in self.result
