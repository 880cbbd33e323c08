"""Reads given/routes and given/fleet.

Given routes are taken apart into paths: a share of a part, with a unit or machine for each step. Where a
path names a machine, the solver chooses among its units.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from cellwright.factory.plans import unknown_names
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import InputError, Problem, Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing
from cellwright.schemas.sums import total
from cellwright.solvers.routing.methods import closest_plan, solve_routing
from cellwright.solvers.routing.overtime import weigh_overtime
from cellwright.solvers.routing.problem import RoutingPlan
from cellwright.solvers.routing.sizing import plan_of
from cellwright.solvers.routing.within_cells import KeptRoutes
from cellwright.solvers.solved import Limits
from cellwright.tasks.routing.period import FleetPins, RoutingPeriod
from cellwright.tasks.routing.plant import RoutingPlant

# A smaller share of a part is a rounding error.
_LEAST_SHARE = 1e-9


class BrokenRoutes(Exception):
    """The given routes cannot be followed, and so not scored."""

    def __init__(self, violations: Iterable[Violation]) -> None:
        self.violations = tuple(violations)


@dataclass
class _GivenShare:
    """A row of given/routes. `place` and `origin` name a unit, machine or station."""

    place: str
    origin: str | None
    position: int | None
    pieces: float | None


def check_names(plant: RoutingPlant) -> None:
    """Raise `InputError` for each name in given/routes and given/fleet that the design does not have."""
    routes, fleet = plant.view["given.routes"], plant.view["given.fleet"]
    if routes.is_empty() and fleet.is_empty():
        return
    periods, machines = plant.layers["period"].unique(), plant.points["machine"].drop_nulls()
    places = [*plant.points["unit"], *machines]
    problems = [
        *unknown_names(routes, "routes", period=periods, part=plant.options["part"].unique(), machine=machines),
        *unknown_names(routes, "routes", unit=places, from_unit=places),
        *unknown_names(fleet, "fleet", period=periods, resource=plant.resources["resource"]),
    ]
    unrouted = routes.drop_nulls("step").join(plant.options, on=["part", "step"], how="anti")
    for part, step in unrouted.join(plant.options, on="part", how="semi").select("part", "step").rows():
        cure = f"Its steps are {listing(plant.options.filter(part=part)['step'])}."
        problems.append(Problem(f"{part} has no step {step}.", cure, "given/routes", column="step"))
    for part in routes.filter(pl.coalesce("unit", "machine").is_null())["part"].unique(maintain_order=True):
        problems.append(Problem(f"A row of {part} has no machine.", "Fill in machine or unit.", "given/routes"))
    for resource in dict.fromkeys(fleet.filter(pl.struct("period", "resource").is_duplicated())["resource"]):
        problems.append(Problem(f"{resource} stands twice in one period.", "Keep one row.", "given/fleet"))
    if problems:
        raise InputError(problems)


def _of_period(plan: pl.DataFrame, period: str, key: str) -> pl.DataFrame:
    """A row without a period holds for every period that has no rows of its own for that key."""
    own = plan.filter(period=period)
    general = plan.filter(pl.col("period").is_null()).join(own, on=key, how="anti", maintain_order="left")
    return pl.concat([own, general])


def fleet_pins(view: PlantView, period: str) -> FleetPins:
    """What given/fleet sets for this period."""
    fleet = _of_period(view["given.fleet"], period, "resource")
    makespans = fleet["makespan"].drop_nulls().unique()
    if len(makespans) > 1:
        raise InputError([Problem(f"Period {period} has several makespans.", "Keep one.", "given/fleet")])
    return FleetPins(dict(fleet.select("resource", "count").iter_rows()), next(iter(makespans), None) or None)


def given_plan(plant: RoutingPlant, period: RoutingPeriod, limits: Limits) -> RoutingPlan:
    """The cheapest plan on the given routes, or the least overloaded. Raises `BrokenRoutes` if there is none."""
    nodes, finished = map(np.array, _GivenRoutes(plant, period).paths())
    paths = period.problem.excerpt(nodes, finished)
    solve = partial(solve_routing, split=plant.view.settings.routing.split, method="auto", limits=limits)
    found = weigh_overtime(paths, period.overtime, KeptRoutes(solve(paths)), lambda wider, _: KeptRoutes(solve(wider)))
    plan = found.solved.plan or closest_plan(period.overtime.all_worked(paths), limits)
    # Paths that meet on a branch share its trips, so the plan is sized again.
    return plan_of(period.problem, plan.moves.among(nodes))


def _by_queue(plant: RoutingPlant, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows of a queue's units as one, under its first unit."""
    units = plant.points["unit"].to_list()
    first = {units[index]: units[members[0]] for members in plant.members for index in members[1:]}
    if not first:
        return rows
    moves = rows.with_columns(pl.col("unit", "from_unit").replace(first))
    quantity = pl.when(pl.count("quantity") == pl.len()).then(total("quantity"))
    return moves.group_by("part", "step", "unit", "from_unit", "position", maintain_order=True).agg(quantity=quantity)


class _GivenRoutes:
    """One period's rows of given/routes. `shares` has them by part and step, or by position where they have no step."""

    def __init__(self, plant: RoutingPlant, period: RoutingPeriod) -> None:
        self.period, self.network = period, period.problem.network
        self.names = plant.places.select("unit", "machine").rows()
        self.machine_of = dict(plant.points.select("unit", "machine").iter_rows())
        self.input, self.output = plant.view.settings.stations.input, plant.view.settings.stations.output
        rows = _of_period(plant.view["given.routes"], period.name, "part").with_columns(pl.coalesce("unit", "machine"))
        # The moves to outside steps and to assemblies leave no choice, so their rows say nothing.
        layers, output = period.layers.filter(pl.col("step").is_null(), pl.col("position") > 0), self.output
        components = plant.view["deliveries"].filter(period=period.name)["part"]
        self.implied = {*components, *layers.filter(~pl.col("last"))["part"]}
        implied = layers.filter(pl.col("part").is_in(list(self.implied))).select("part", "position")
        rows = rows.join(implied, on=["part", "position"], how="anti", maintain_order="left")
        rows = _by_queue(plant, rows.filter(~(pl.col("part").is_in(list(self.implied)) & (pl.col("unit") == output))))
        self.lists_exits = self.output in rows["unit"]
        self.shares: dict[tuple[str, str | int | None], list[_GivenShare]] = {}
        for part, step, *share in rows.select("part", "step", "unit", "from_unit", "position", "quantity").iter_rows():
            key = None if share[0] == self.output else step or share[2] or 0
            self.shares.setdefault((part, key), []).append(_GivenShare(*share))

    def paths(self) -> tuple[list[int], list[float]]:
        """The paths' nodes, end to end, and their finished pieces."""
        nodes: list[int] = []
        quantities: list[float] = []
        violations: list[Violation] = []
        steps = self.period.layers.select("part", "position", "step").rows()
        for lot, demand in enumerate(self.period.problem.demand.tolist()):
            layers = range(self.network.first_layer[lot] + 1, self.network.first_layer[lot + 1])
            try:
                route = [self._checked(layer, demand, *steps[layer]) for layer in layers]
                for places, pieces in self._walks(route, steps[layers[0]][0], demand):
                    nodes.append(self.network.first_node[layers[0] - 1])
                    nodes.extend(node for layer, at in zip(layers, places, strict=True) for node in self._at(layer, at))
                    quantities.append(pieces)
            except BrokenRoutes as broken:
                violations.extend(broken.violations)
        if violations:
            raise BrokenRoutes(violations[:20])
        return nodes, quantities

    def _at(self, layer: int, name: str) -> list[int]:
        """The layer's nodes at this unit or machine."""
        nodes = range(self.network.first_node[layer], self.network.first_node[layer + 1])
        return [node for node in nodes if name in self.names[self.network.place[node]]]

    def _checked(self, layer: int, demand: float, part: str, position: int, step: str | None) -> list[_GivenShare]:
        """A step's shares, in finished pieces. Those without a quantity divide what the others leave."""
        shares = [*self.shares.get((part, step), ()), *self.shares.get((part, position), ())]
        if step is None and (part in self.implied or not self.lists_exits):
            return [_GivenShare(self.names[self.network.place[self.network.first_node[layer]]][0], None, None, demand)]
        where = f"{part}, {f'step {step}' if step else 'the move out'}, period {self.period.name}"
        pieces = float(self.network.pieces[layer])
        rest = max(0.0, pieces - sum(share.pieces or 0 for share in shares))
        unstated = sum(share.pieces is None for share in shares)
        shares = [replace(share, pieces=rest / unstated if share.pieces is None else share.pieces) for share in shares]
        given = sum(share.pieces or 0 for share in shares)
        if not math.isclose(given, pieces, rel_tol=TOLERANCE):
            cure = f"given/routes has {figure(given)} pieces here: make them add up to the demand, {figure(pieces)}."
            raise BrokenRoutes([Violation("demand", where, pieces - given, cure)])
        for share in shares:
            if not self._at(layer, share.place):
                places = self.network.place[self.network.first_node[layer] : self.network.first_node[layer + 1]]
                cure = f"{share.place} may not do this step: choose {listing(self.names[p][0] for p in places)}."
                raise BrokenRoutes([Violation("loading", where, share.pieces or 0, cure)])
            if step and share.position not in (None, position):
                cure = f"The step comes at position {position}: put it there, or pin your order in given/sequences."
                raise BrokenRoutes([Violation("order", where, 1, cure)])
        return [replace(share, pieces=(share.pieces or 0) / (pieces / demand)) for share in shares]

    def _walks(self, route: list[list[_GivenShare]], part: str, demand: float) -> Iterator[tuple[list[str], float]]:
        """Follow the shares through the steps until all the pieces are placed."""
        left = demand
        while left > TOLERANCE * demand:
            taken: list[_GivenShare] = []
            for shares in route:
                if not (share := self._next(shares, taken[-1] if taken else None, demand)):
                    cure = f"No row of move {len(taken) + 1} takes pieces on from {taken[-1].place}: mend from_unit."
                    raise BrokenRoutes([Violation("route", f"{part}, period {self.period.name}", left, cure)])
                taken.append(share)
            pieces = min(share.pieces or 0 for share in taken)
            for share in taken:
                share.pieces = (share.pieces or 0) - pieces
            left -= pieces
            yield [share.place for share in taken], pieces

    def _next(self, shares: list[_GivenShare], last: _GivenShare | None, demand: float) -> _GivenShare | None:
        """Where `from_unit` leaves it open: the share of the same size, else at the same place, else the largest."""
        waiting = [share for share in shares if (share.pieces or 0) > _LEAST_SHARE * demand]
        if last is None:
            return max(waiting, key=lambda share: share.pieces or 0)
        place = self.input if last.place == self.output else last.place
        origins = (None, place, self.machine_of.get(place))
        return max(
            (s for s in waiting if s.origin in origins or self.machine_of.get(s.origin) == last.place),
            key=lambda s: (s.origin is not None, s.pieces == last.pieces, s.place == last.place, s.pieces),
            default=None,
        )
