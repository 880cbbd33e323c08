"""The vehicles that a from-to chart needs, for a plant without routings."""

import math

import polars as pl

from cellwright.factory.orders import ONE_PERIOD
from cellwright.factory.resources import period_time, resources
from cellwright.factory.travel import Travel, busy_time, travel
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.results.routes import FLEET
from cellwright.tasks import Context, Outcome
from cellwright.tasks.routing.given import fleet_pins
from cellwright.tasks.routing.tables import cost_rows, fleet_rows


def chart_fleet(context: Context) -> Outcome:
    settings, pins = context.settings, fleet_pins(context, ONE_PERIOD)
    makespan = pins.makespan or settings.routing.makespan or period_time(context) or settings.transport.capacity
    if not makespan:
        return Outcome.skipped("There are no routings. Set period_length to learn how many vehicles the flows need.")
    load = _load(context, travel(context))
    if not load:
        return Outcome.skipped("There are no routings, and the flows take no vehicle time.")
    vehicles = resources(context).filter(resource=FLEET)
    room = min(vehicles["usable"].item(), makespan / vehicles["pace"].item())
    needed = math.ceil(load / room * (1 - TOLERANCE))
    count = int(pins.counts.get(FLEET, min(needed, vehicles["units"].item())))
    fleet = vehicles.with_columns(period=pl.lit(ONE_PERIOD), count=count, makespan=makespan, load=load)
    tables = {"fleet": fleet_rows(fleet), "costs": cost_rows(fleet, settings.routing.overhead_cost)}
    cost = math.fsum(tables["costs"]["cost"])
    if count >= needed:
        return Outcome("computed", tables, objective=cost, note="There are no routings: the fleet is for the flows.")
    lack = load - count * room
    setting = "their count in given/fleet" if FLEET in pins.counts else "transport.max_vehicles"
    cure = f"The vehicles need {figure(lack)} {settings.time_unit} more: set {setting} to {needed}."
    return Outcome("infeasible", tables, objective=cost, violations=(Violation("vehicles", "flows", lack, cure),))


def _load(context: Context, ways: Travel) -> float:
    """A machine's trips are shared evenly by its units."""
    points = {name: [index] for name, index in ways.index.items()}
    for unit, machine in context["units"].iter_rows():
        points.setdefault(machine, []).append(ways.index[unit])
    time = busy_time(context, ways)
    flows = context["input.flows"].iter_rows()
    return math.fsum(
        trips * time[points[origin]][:, points[destination]].mean() for origin, destination, trips in flows
    )
