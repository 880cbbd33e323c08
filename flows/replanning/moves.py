"""Proposes rearrangements of a standing floor, and prices them."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.tables import BOX, CLEARANCE_SETTINGS, boxes_of, clearance
from cellwright.factory.resources import resources, with_catalogue
from cellwright.factory.travel import busy_time, travel
from cellwright.factory.trips import chart_moves, station_names, summed
from cellwright.schemas.plant import Frames
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.settings import Settings
from cellwright.solvers.moves import moves_that_pay, travel_by_unit
from cellwright.solvers.sites import solve_sites
from cellwright.solvers.sites.problem import SitesProblem
from cellwright.tasks import Context, routing

# Moves are priced as routing prices travel, so they see all that it sees.
_PRICING = replace(
    routing.STAGE,
    name="replan",
    reads=(*routing.STAGE.reads, "routes", "costs", "input.machines:move_cost"),
    settings=(*routing.STAGE.settings, *CLEARANCE_SETTINGS, "layout.rotate", "replan"),
)
# A move with no price must still save this share of all travel, or rounding errors would move machines.
_LEAST_SAVING = 1e-3
_SLACK = 1e-6


class PricedFloor:
    """A routed design's trips and places. All money is over the replan's horizon."""

    def __init__(self, tables: Frames, settings: Settings) -> None:
        self._tables, self._settings = tables, settings
        self.context = Context(_PRICING, tables, settings)
        self.layout = self.context["layout"]
        self.count = self.layout.height
        self.move_cost = with_catalogue(self.context, self.layout, "move_cost")["move_cost"].fill_null(0).to_numpy()
        self.rates = dict(resources(self.context).select("resource", "run_cost").iter_rows())

    @cached_property
    def trips(self) -> Floats:
        """[from, to] over the units and then the stations."""
        context, routes = self.context, self.context["routes"]
        if routes.is_empty():
            moves = chart_moves(context)
        else:
            moves = routes.select(origin="from_unit", destination="unit", weight="trips")
            moves = summed(moves, routes["period"].n_unique())
        index = {name: place for place, name in enumerate([*self.layout["unit"], *station_names(context)])}
        matrix = np.zeros((len(index), len(index)))
        for origin, destination, weight in moves.iter_rows():
            matrix[index[origin], index[destination]] = weight
        return matrix * self._settings.replan.horizon

    @cached_property
    def trip_cost(self) -> Floats:
        """[from, to] over the units and then the stations: the cost of one trip."""
        return self._trip_cost(self.layout)

    @cached_property
    def travel(self) -> Floats:
        """What the trips to and from each unit cost."""
        return travel_by_unit(self.trips, self.trip_cost)[: self.count]

    @property
    def running_cost(self) -> float:
        """The cost of the routes, or of a from-to chart's trips."""
        costs = self.context["costs"]
        if costs.is_empty():
            return float((self.trips * self.trip_cost).sum())
        return math.fsum(costs["cost"]) / costs["period"].n_unique() * self._settings.replan.horizon

    def worth_moving(self, share: float) -> pl.Series:
        """This share of the units whose trips cost more than moving them would, the dearest first."""
        margin = self.travel - self._hurdle
        order = np.argsort(-margin, kind="stable")[: math.ceil(share * (margin > 0).sum())]
        return self.layout["unit"].gather(order)

    def swapped(self) -> pl.DataFrame:
        """The layout after the best exchange of places among units that fit one another's."""
        units, size = self.count, boxes_of(self.layout)[:, 2:]
        upright = (size[:, None] <= size + _SLACK).all(axis=2)
        turned = (size[:, None, ::-1] <= size + _SLACK).all(axis=2) & self._settings.layout.rotate
        machine = self.layout["machine"].to_numpy()
        fits = (upright | turned | (not self.layout["site"].has_nulls())) & (machine[:, None] != machine)
        site_cost = np.where(fits, self._hurdle[:, None], np.inf)
        np.fill_diagonal(site_cost, 0)
        trips, cost = self.trips, self.trip_cost
        site_cost += trips[:units, units:] @ cost[:units, units:].T + trips[units:, :units].T @ cost[units:, :units]
        problem = SitesProblem(trips[:units, :units], cost[:units, :units], site_cost)
        place = solve_sites(problem, "search", self.context.limits).plan
        if place is None:
            return self.layout
        size = np.where(np.asarray(turned & ~upright)[np.arange(units), place, None], size[:, ::-1], size)
        return self.layout.with_columns(self.layout[place].select("x", "y", "site")).with_columns(
            width=size[:, 0], depth=size[:, 1]
        )

    def without_idle_moves(self, old: pl.DataFrame) -> pl.DataFrame:
        """This layout with each unit back in its `old` place where the move does not pay."""
        both = pl.concat([old, self.layout])
        was, now = boxes_of(old), boxes_of(self.layout)
        reach = (was[:, None, 2:] + now[:, 2:]) / 2 + clearance(self.context) - _SLACK
        clashes = np.asarray((np.abs(was[:, None, :2] - now[:, :2]) < reach).all(axis=2))
        moved = moves_that_pay(self.trips, self._trip_cost(both), self._hurdle, has_moved(old, self.layout), clashes)
        return both[np.arange(self.count) + self.count * moved]

    @cached_property
    def _hurdle(self) -> Floats:
        hurdle: Floats = np.maximum(self.move_cost, _LEAST_SAVING * self.travel.sum() / 2)
        return hurdle

    def _trip_cost(self, places: pl.DataFrame) -> Floats:
        """[from, to] over these rows of a layout, which may name a unit twice, and then the stations."""
        again = ~pl.col("unit").is_first_distinct()
        places = places.with_columns(unit=pl.when(again).then(pl.col("unit") + "#moved").otherwise("unit"))
        tables = {**self._tables, "layout": places, "units": places.select("unit", "machine")}
        context = Context(_PRICING, tables, self._settings)
        cost: Floats = busy_time(context, travel(context)) * self.rates[FLEET]
        return cost


def has_moved(old: pl.DataFrame, new: pl.DataFrame) -> np.ndarray:
    """For two layouts of the same units in the same order. A unit on a site has moved only if its site has changed."""
    displaced = (np.abs(old.select(BOX).to_numpy() - new.select(BOX).to_numpy()) > _SLACK).any(axis=1)
    on_sites = (old["site"].is_not_null() & new["site"].is_not_null()).to_numpy()
    sited = (old["site"] != new["site"]).fill_null(False).to_numpy()
    return np.where(on_sites, sited, displaced)
