"""The vehicles that a from-to chart needs, for a plant without routings."""

import math

import polars as pl

from cellwright.checks.routing import evaluate_chart
from cellwright.factory.arrays import floats, numbers
from cellwright.factory.orders import ONE_PERIOD
from cellwright.factory.resources import period_time, resources
from cellwright.factory.travel import busy_time, travel
from cellwright.factory.trips import ENDS, chart_moves
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.results.routes import FLEET
from cellwright.tasks import Context, Outcome
from cellwright.tasks.routing.given import fleet_pins
from cellwright.tasks.routing.guesses import note_guesses
from cellwright.tasks.routing.tables import cost_rows, fleet_rows


def chart_fleet(context: Context) -> Outcome:
    """The fewest vehicles that make the chart's trips, or those that given/fleet pins."""
    settings, pins = context.settings, fleet_pins(context, ONE_PERIOD)
    makespan = pins.makespan or settings.routing.makespan or period_time(context) or settings.transport.capacity
    if not makespan:
        return Outcome.skipped("There are no routings. Set period_length to learn how many vehicles the flows need.")
    ways, chart = travel(context), chart_moves(context)
    origins, destinations = (numbers(chart[end], ways.points) for end in ENDS)
    load = math.fsum(floats(chart["weight"]) * busy_time(context, ways)[origins, destinations])
    if not load:
        return Outcome.skipped("There are no routings, and the flows take no vehicle time.")
    vehicles = resources(context).filter(kind="vehicle")
    room = min(vehicles["usable"].item(), makespan / vehicles["pace"].item())
    needed = math.ceil(load / room * (1 - TOLERANCE))
    count = int(pins.counts.get(FLEET, min(needed, vehicles["units"].item())))
    fleet = vehicles.with_columns(period=pl.lit(ONE_PERIOD), count=count, makespan=makespan, load=load, beyond=0.0)
    tables = {"fleet": fleet_rows(fleet), "costs": cost_rows(fleet, settings.routing.overhead_cost)}
    for violation in evaluate_chart(context, **tables).violations:
        if count >= needed or violation.limit != "vehicles":
            raise CheckFailed(f"The fleet for the flows is wrong. {violation}")
    note_guesses(context, pl.DataFrame(), tables["fleet"])
    cost = math.fsum(tables["costs"]["cost"])
    if count >= needed:
        return Outcome("computed", tables, objective=cost, note="There are no routings: the fleet is for the flows.")
    lack = load - count * room
    setting = "their count in given/fleet" if FLEET in pins.counts else "transport.max_vehicles"
    cure = f"The vehicles need {figure(lack)} {settings.time_unit} more: set {setting} to {needed}."
    return Outcome("infeasible", tables, objective=cost, violations=(Violation("vehicles", "flows", lack, cure),))
