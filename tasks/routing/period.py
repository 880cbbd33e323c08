"""Builds each period's problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, floats, ints, offsets, ranges
from cellwright.factory.demand import whole_loads
from cellwright.factory.resources import period_time
from cellwright.factory.steps import STEP
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.routing.overtime import OvertimeOffer
from cellwright.solvers.routing.problem import COUNTLESS, RoutingNetwork, RoutingProblem, UnitQuota, whole_trips
from cellwright.tasks.routing.plant import RoutingPlant

_SPAN = (pl.min("first"), pl.len().alias("width"))


@dataclass(frozen=True)
class FleetPins:
    """What given/fleet sets for a period: counts by resource, and perhaps the makespan."""

    counts: Mapping[str, int]
    makespan: float | None = None


@dataclass(frozen=True)
class RoutingPeriod:
    """`layers` has a row for each of the problem's layers. `tandem_load` is the tandem vehicles' time, if any.

    Once there is a plan that splits steps, `setups_added` and `setups_lacking` are those of `WholeSetups`.
    """

    name: str
    layers: pl.DataFrame
    problem: RoutingProblem
    pins: FleetPins
    overtime: OvertimeOffer
    tandem_load: float | None = None
    setups_added: Floats = field(default_factory=lambda: np.zeros(0))
    setups_lacking: Floats = field(default_factory=lambda: np.zeros(0))


def routing_period(plant: RoutingPlant, name: str, pins: FleetPins, ends: pl.DataFrame) -> RoutingPeriod:
    """The problem of the period with this name.

    `ends` has (part, place, quantity): where finished components go. Any other part goes to the output station.
    """
    layers, routing = plant.layers.filter(period=name), plant.view.settings.routing
    network, makespan = _network(plant, layers, ends), pins.makespan or routing.makespan
    length = period_time(plant.view, name) or 0.0
    problem = RoutingProblem(network, plant.place_resources(name), length, makespan, routing.overhead_cost)
    problem = replace(problem, provisional=_provisional(plant, layers, problem))
    overtime = _overtime(plant.by_place(name), problem)
    if plant.tandem_times.is_empty():
        return RoutingPeriod(name, layers, _with_enough_vehicles(_pinned(problem, pins.counts)), pins, overtime)
    # Each step keeps its cell, so the vehicles' loads are settled: they only keep the makespan from being short.
    loads, resources = _tandem_loads(plant, layers, problem, ends), problem.resources
    pins = replace(pins, counts={**pins.counts, FLEET: plant.tandem_times["vehicle"].n_unique()})
    usable, pace = resources.usable.copy(), resources.pace.copy()
    problem = replace(problem, shortest=float(loads.max(initial=0) * pace[network.vehicles]))
    usable[network.vehicles], pace[network.vehicles] = math.inf, 0
    problem = _pinned(problem.with_resources(usable=usable, pace=pace), pins.counts)
    return RoutingPeriod(name, layers, problem, pins, overtime, float(loads.sum()))


def _overtime(resources: pl.DataFrame, problem: RoutingProblem) -> OvertimeOffer:
    """Overtime follows the regular time, so a unit has none if the makespan is set to end before that."""
    time, cost = pl.col("overtime") * pl.col("share"), pl.col("overtime_cost") / pl.col("share")
    offers = resources.select(time=time, cost=cost).fill_null(0.0)
    usable, costs = problem.resources.usable, floats(offers["cost"])
    in_time = np.isfinite(usable) & (problem.unit_room >= usable * (1 - TOLERANCE / 10))
    return OvertimeOffer(floats(offers["time"]) * in_time, costs, (costs == 0) | resources["by_time"].any())


def _network(plant: RoutingPlant, layers: pl.DataFrame, ends: pl.DataFrame) -> RoutingNetwork:
    (steps, nodes), places = plant.nodes, plant.places
    input_row, output_row = nodes.height - 2, nodes.height - 1
    ends = ends.sort("part", "place").with_row_index("first", nodes.height)
    nodes = pl.concat([nodes, nodes[[output_row] * ends.height].with_columns(ends["place"].cast(pl.UInt32))])
    steps = pl.concat([steps.with_columns(last=False), ends.group_by("part").agg(*_SPAN, last=True)], how="diagonal")
    station = pl.when(pl.col("step").is_null(), pl.col("first").is_null())
    spans = layers.join(steps, on=[*STEP, "last"], how="left", nulls_equal=True, maintain_order="left").select(
        first=pl.when(position=0).then(input_row).otherwise(station.then(output_row).otherwise("first")).fill_null(0),
        width=station.then(1).otherwise("width").fill_null(0),
    )
    layer = np.repeat(np.arange(layers.height), ints(spans["width"]))
    nodes = nodes[ranges(ints(spans["first"]), ints(spans["width"]))]
    if layers["kept_cell"].count():
        inside = (places["cell"].gather(nodes["place"]) == layers["kept_cell"].gather(layer)).fill_null(True)
        nodes, layer = nodes.filter(inside), layer[inside.to_numpy()]
    pieces = floats(layers["quantity"])[layer]
    setups = floats(layers["batches"])[layer]
    if (divided := plant.view["setups"].filter(period=layers["period"][0])).height:
        ways = layers.select(STEP)[layer].with_columns(places["machine"].gather(nodes["place"]))
        setups = np.fmax(
            setups, floats(ways.join(divided, [*STEP, "machine"], "left", maintain_order="left")["setups"])
        )
    charging = whole_trips(pieces / floats(nodes["charge_size"])) * floats(nodes["charge_time"]) / pieces
    return RoutingNetwork(
        first_layer=np.append(np.flatnonzero(ints(layers["position"]) == 0), layers.height),
        first_node=offsets(np.bincount(layer, minlength=layers.height)),
        pieces=floats(layers["quantity"]),
        unit_load=floats(layers["unit_load"]),
        place=ints(nodes["place"]),
        piece_time=floats(nodes["run_time"]) + floats(nodes["setup_time"]) * (setups / pieces) + charging,
        pool=ints(places["pool"]),
        stop=ints(places["stop"]),
        travel=plant.travel,
        vehicles=places.height,
    )


def _provisional(plant: RoutingPlant, layers: pl.DataFrame, problem: RoutingProblem) -> Floats | None:
    """By node: the pieces that `allocation` gives it, if that covers every step."""
    network, size = problem.network, len(plant.members)
    shares = plant.view["allocation"].filter(period=layers["period"][0])
    shares = shares.join(layers.select(STEP).with_row_index("layer"), on=STEP, maintain_order="left")
    keys = problem.layer * size + network.place
    wanted = ints(shares["layer"]) * size + ints(shares["unit"].replace_strict(plant.place_of, return_dtype=pl.Int64))
    nodes = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    pieces = np.bincount(nodes, floats(shares["quantity"]) * (keys[nodes] == wanted), len(keys)).astype(float)
    pieces = np.where(layers["step"].is_null().to_numpy()[problem.layer], problem.pieces, pieces)
    return pieces if np.allclose(np.bincount(problem.layer, pieces, layers.height), network.pieces) else None


def _pinned(problem: RoutingProblem, counts: Mapping[str, int]) -> RoutingProblem:
    """A pinned count is paid for whether or not it is needed."""
    least, most, startup = (getattr(problem.resources, name).copy() for name in ("least", "most", "startup_cost"))
    quotas, paid = [], 0.0
    for resource, count in counts.items():
        places = np.flatnonzero(problem.resources.name == resource)
        paid += startup[places[0]] * count
        startup[places], most[places] = 0, np.minimum(most[places], count)
        if limited := most[places].sum() > count:
            quotas.append(UnitQuota(places, count))
        least[places] = most[places] * (not limited and resource != FLEET)
    pinned = problem.with_resources(least=least, most=most, startup_cost=startup)
    return replace(pinned, fixed_cost=paid, quotas=tuple(quotas))


def _tandem_loads(plant: RoutingPlant, layers: pl.DataFrame, problem: RoutingProblem, ends: pl.DataFrame) -> Floats:
    """The busy time of each tandem vehicle that has any, the least first."""
    site = plant.places["site"].gather(problem.network.place[problem.network.first_node[:-1]])
    stations = plant.view.settings.stations
    legs = layers.with_columns(origin=site.shift().replace(stations.output, stations.input), destination=site)
    sites = ends.with_columns(destination=plant.places["site"].gather(ends["place"]), last=True)
    sites = sites.group_by("part", "last", "destination").agg(pl.sum("quantity").round_sig_figs(9))
    legs = legs.join(sites, on=["part", "last"], how="left").with_columns(
        destination=pl.coalesce("destination_right", "destination"),
        trips=whole_loads(pl.coalesce("quantity_right", "quantity"), pl.col("unit_load")),
    )
    legs = legs.filter(pl.col("position") > 0).join(plant.tandem_times, on=["origin", "destination"])
    return floats(legs.group_by("vehicle").agg(busy=(pl.col("trips") * pl.col("time")).sort().sum())["busy"].sort())


def _with_enough_vehicles(problem: RoutingProblem) -> RoutingProblem:
    """Vehicles that cost money and have no limit get one that no best plan reaches."""
    resources, vehicles = problem.resources, problem.network.vehicles
    startup, load, most = resources.startup_cost[vehicles], problem.heaviest[vehicles], resources.most.copy()
    if most[vehicles] < COUNTLESS or not startup:
        return problem
    most[vehicles] = load / problem.most_room[vehicles] + 1
    if problem.chooses_makespan:
        # Beyond this, one more vehicle costs more than the overhead that it saves.
        most[vehicles] += math.sqrt((problem.overhead_cost or 0) * load * resources.pace[vehicles] / startup)
    return problem.with_resources(most=np.ceil(most))
