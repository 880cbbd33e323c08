"""Checks the queueing rows of `performance` against the operational laws, for the work in `routes` and `fleet`."""

import math
from collections.abc import Iterator, Mapping

import polars as pl

from cellwright.checks.facts import confirmed_moves
from cellwright.checks.time import confirmed_period_time, confirmed_unit_time
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.results.routes import FLEET


def confirm_prediction(plant: PlantView, performance: pl.DataFrame) -> None:
    """Raise `CheckFailed` unless each period in which a machine has work is predicted, and keeps every law."""
    predicted = performance.rows_by_key("period", named=True)
    for (period, pieces, pallets, length), rows in _loads(plant).items():
        stated = {(row["resource"], row["measure"]): row["value"] for row in predicted.get(period, ())}
        loads, fullest = {resource: load for resource, load, _ in rows}, max(peak for *_, peak in rows)
        for law in broken_laws(stated, loads, pieces, pallets, length, fullest):
            raise CheckFailed(f"The prediction for period {period} breaks {law}.")


def _loads(plant: PlantView) -> dict[tuple[str, float, int, float], list[tuple[str, float, float]]]:
    """By (period, pieces, pallets, length): each resource with work, its load, and its fullest unit's.

    Tandem vehicles count as if each were as busy as the busiest.
    """
    routes, fleet, loops = plant["routes"].lazy(), plant["fleet"].lazy(), plant["tandem_times"].drop_nulls("vehicle")
    units = routes.group_by("period", "unit", resource="machine").agg(time=pl.sum("work_time"))
    units = units.filter(pl.col("time") > 0).join(fleet, on=["period", "resource"]).with_columns(machine="resource")
    # A unit in overtime is full. The others have the time that the fleet has without any.
    regular = pl.min_horizontal(pl.col("available") / pl.col("count"), "usable")
    full = (pl.col("time") / regular).clip(upper_bound=pl.when(pl.col("overtime") > 0).then(1.0).otherwise(math.inf))
    by_machine = confirmed_unit_time(plant, units.collect()).lazy().group_by("period", "resource")
    machines = by_machine.agg(full=full.sum() / pl.first("count"), most=full.max(), margin=pl.first("utilization"))
    vehicles = fleet.filter(resource=FLEET).join(machines, on="period", how="semi")
    vehicles = vehicles.with_columns(
        full=pl.col("load") / pl.col("available"), margin=plant.settings.transport.utilization
    )
    if loops.height:
        site = dict(plant["cells"].join(plant["tandem"], on="cell")["unit", "site"].iter_rows())
        legs = routes.with_columns(pl.col("from_unit", "unit").replace(site))
        legs = legs.join(loops.lazy(), left_on=["from_unit", "unit"], right_on=["origin", "destination"])
        busy = legs.group_by("period", "vehicle").agg(busy=pl.col("trips").dot("time"))
        vehicles = vehicles.join(busy.group_by("period").agg(pl.max("busy")), on="period")
        vehicles = vehicles.with_columns(full=pl.col("busy") * pl.col("count") / pl.col("available"))
    rows = pl.concat([machines.join(fleet, on=["period", "resource"]), vehicles], how="diagonal")
    entering = confirmed_moves(plant).lazy().filter(position=1).group_by("period").agg(pallets=pl.sum("loads_in"))
    consumed = plant["deliveries"].select("period", -pl.col("quantity"))
    made = pl.concat([plant["demand"]["period", "quantity"], consumed])
    leaving = made.lazy().group_by("period").agg(pieces=pl.sum("quantity"))
    rows = rows.filter(pl.col("full").fill_nan(0) > 0).join(entering, on="period").join(leaving, on="period")
    lengths = {period: confirmed_period_time(plant, period) for period in plant["fleet"]["period"].unique()}
    length = pl.coalesce(pl.col("period").replace_strict(lengths, return_dtype=pl.Float64), "makespan")
    of_period = pl.col("margin") * pl.col("makespan") / length
    load, peak = pl.col("full") * of_period, pl.coalesce("most", "full") * of_period
    found = rows.select("period", "pieces", "pallets", "resource", length=length, load=load, peak=peak)
    return found.collect().rows_by_key(["period", "pieces", "pallets", "length"])


def broken_laws(
    stated: Mapping[tuple[str, str], float],
    loads: Mapping[str, float],
    pieces: float,
    pallets: int,
    period: float,
    fullest: float,
) -> Iterator[str]:
    """`stated` is one period's `performance` by (resource, measure), for a demand of `pieces` on `pallets`.

    `loads` is the share of each resource's time that this demand takes, and `fullest` that of the fullest unit.
    """

    def value(resource: str, measure: str) -> float:
        return stated.get((resource, measure), math.nan)

    throughput, wip = value("plant", "throughput"), value("plant", "wip")
    laws = {
        "Little's law": (wip, throughput / period * value("plant", "flow_time")),
        "the count of pallets": (wip, value("plant", "pallets") * pieces / pallets),
        "the sum of work in process": (wip, sum(value(resource, "wip") for resource in loads)),
        "the bottleneck law": (value("plant", "max_throughput"), pieces / fullest),
    }
    for resource, load in loads.items():
        laws[f"the utilisation law at {resource}"] = (value(resource, "utilization"), load * throughput / pieces)
    for law, (one, other) in laws.items():
        if not math.isclose(one, other, rel_tol=TOLERANCE):
            yield f"{law} ({one} is not {other})"
    if throughput > value("plant", "max_throughput") * (1 + TOLERANCE):
        yield "the bottleneck's limit"
