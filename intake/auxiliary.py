"""Columns that are no part of our tables, but from which theirs are worked out: shifts, areas, yields."""

import polars as pl

from cellwright.intake.fields import BASE_QUANTITY
from cellwright.intake.grid import ROW
from cellwright.intake.request import Request
from cellwright.intake.versions import VARIANT
from cellwright.schemas.measures import MINUTES, figure
from cellwright.schemas.names import listing
from cellwright.schemas.table import Column

AUXILIARY_COLUMNS = {
    "routings": (
        VARIANT,
        Column("efficiency", "number", "Divides the run time.", measure="share", strictly=True),
        Column("yield", "number", "The share of the entering pieces that is good.", measure="share", most=1),
    ),
    "bom": (VARIANT,),
    "parts": (BASE_QUANTITY,),
    "machines": (
        Column("area", "number", "One unit's floor area.", measure="area"),
        Column("shift_hours", "number", "The length of a shift.", measure="time"),
        Column("day_hours", "number", "The working time of a day.", measure="time"),
        Column("shifts", "number", "Shifts a day."),
        Column("days", "number", "Working days a period."),
    ),
}
# No machine works this many times faster than its standard, so a larger efficiency is in percent.
_PERCENT_FROM = 5
# A smaller yield is a share under a header with %, or else a scrap rate.
_LEAST_YIELD = 0.1
_DIGITS = 14


def at_efficiency(request: Request, routings: pl.DataFrame) -> pl.DataFrame:
    """The routings with each run and charge time divided by its `efficiency`."""
    if "efficiency" not in routings.columns:
        return routings
    for name in (name for name in ("run_time", "charge_time") if name in routings.columns):
        request.note(
            f"{name.removesuffix('_time').title()} times are divided by {request.headers['efficiency']}.", name
        )
        share = pl.col("efficiency") / pl.when(pl.col("efficiency").max() > _PERCENT_FROM).then(100).otherwise(1)
        routings = routings.with_columns((pl.col(name) / share.fill_null(1)).round_sig_figs(_DIGITS))
    return routings.drop("efficiency")


def with_scrap(request: Request, routings: pl.DataFrame) -> pl.DataFrame:
    """The routings with what their `yield` leaves as `scrap`, in the rows that give none."""
    if "yield" not in routings.columns:
        return routings
    header = request.headers["yield"]
    for row, share in routings.filter(pl.col("yield") < _LEAST_YIELD)[ROW, "yield"].head(1).rows():
        cure = "Write 95% as 0.95 or 95%, or give `unit: share` under `sources` if the header's % does not apply."
        request.report(f"A yield of {share:.2%} leaves almost nothing.", cure, row, header)
    request.note(f"{header} is the share that is good, and the rest is scrap.", "scrap")
    lost = (1 - pl.col("yield")).round(_DIGITS)
    return routings.with_columns(scrap=pl.coalesce("scrap", lost) if "scrap" in routings else lost).drop("yield")


def without_by_products(request: Request, bom: pl.DataFrame) -> pl.DataFrame:
    """The bill without its negative lines, which say what a product gives off."""
    given_off = bom.filter(pl.col("quantity") < 0)
    if given_off.is_empty():
        return bom
    if not (bom["quantity"] > 0).any():
        cure = "Write the pieces that go into a product without a minus sign."
        raise request.place.error("No quantity is above 0.", cure, given_off[ROW][0], request.headers["quantity"])
    lines = listing(f"{part} of {product}" for product, part in given_off["product", "part"].rows())
    request.warn(f"Lines with a negative quantity are taken for by-products, and left out: {lines}.", "quantity")
    request.account.leave_out("by-products", given_off.height)
    return bom.filter((pl.col("quantity") >= 0).fill_null(True))


def with_capacity(request: Request, machines: pl.DataFrame, span: str, in_stated_unit: set[str]) -> pl.DataFrame:
    """The machines with hours x shifts x days as their capacity, where the sheet gives those.

    `span` is what the header of `capacity` says that it is for, such as `shift`. `in_stated_unit` are the columns whose
    header states a unit.
    """
    headers, columns = request.headers, set(machines.columns)
    hours = next((name for name in ("capacity", "day_hours", "shift_hours") if name in columns), None)
    span = {"capacity": span, "day_hours": "day", "shift_hours": "shift"}.get(hours or "", "")
    factors = [name for name in {"shift": ("shifts", "days"), "day": ("days",)}.get(span, ()) if name in columns]
    # A shift's length alone says nothing of a period's.
    used = [hours, *factors] if hours and (hours == "capacity" or "days" in factors) else []
    if used[1:]:
        time, an_hour = pl.col(used[0]), MINUTES["hours"] / MINUTES[request.settings.time_unit]
        if hours not in in_stated_unit:
            time = pl.when(time.max() <= 24).then(time * an_hour).otherwise(time)
        for name in factors:
            time = time * (pl.col(name).fill_null(1) if name == "shifts" else pl.col(name))
        machines = machines.with_columns(capacity=time.round_sig_figs(_DIGITS))
        headers["capacity"] = " x ".join(headers[name] for name in used)
        first = figure((machines["capacity"][0] or 0) / an_hour)
        hint = f"The first machine has {first} hours; a period must be that long."
        request.warn(f"Capacity is {headers['capacity']}. {hint}", "capacity")
    if used and span and "days" not in factors:
        stretch = "day" if factors else span
        request.warn(f"{headers['capacity']} is taken as it stands, so a period must be a {stretch}.", "capacity")
    calendar = [name for name in ("shift_hours", "day_hours", "shifts", "days") if name in columns]
    if unused := [headers[name] for name in calendar if name not in used]:
        cure = "Give a capacity, or else hours a shift, shifts a day and days."
        request.warn(f"{', '.join(unused)} is not used for capacity. {cure}", "capacity")
    return machines.drop(calendar)


def with_sides(request: Request, machines: pl.DataFrame) -> pl.DataFrame:
    """The machines with an `area` only where they have no side. With one side, the area gives the other."""
    if "area" not in machines.columns:
        return machines
    area, header = pl.when(pl.col("area") > 0).then("area"), request.headers["area"]
    sized = machines.with_columns(pl.lit(None, pl.Float64).alias(n) for n in ("width", "depth") if n not in machines)
    width, depth = pl.col("width"), pl.col("depth")
    free = width.is_null() & depth.is_null()
    if names := listing(sized.filter(area.is_not_null(), free)["machine"].drop_nulls()):
        cure = "Give width and depth for a fixed shape, or set sources.machines.columns.area to null."
        request.note(f"{header} makes a department, whose shape is chosen, of {names}. {cure}", "area")
    if names := listing(sized.filter(area.is_not_null(), width.is_null() != depth.is_null())["machine"].drop_nulls()):
        request.note(f"{header} gives the second side of {names}.", "area")
    return sized.with_columns(
        width=pl.coalesce(width, area / depth), depth=pl.coalesce(depth, area / width), area=pl.when(free).then(area)
    )
