"""The figures by which floors are compared. The design, its baseline and every option are all measured here."""

import math
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cellwright.factory.arrays import floats, numbers
from cellwright.factory.cells import with_crossings
from cellwright.factory.lead_times import holding_cost, mean_lead_time
from cellwright.factory.outcomes import final_trips, loaded_travel
from cellwright.factory.queues import between_all_units
from cellwright.factory.travel import busy_time, travel
from cellwright.factory.trips import ENDS, summed
from cellwright.factory.view import PlantView
from cellwright.schemas.plant import Frames
from cellwright.schemas.results.routes import FLEET

# The tables that describe a floor at work.
FLOOR_AT_WORK = ("layout", "floor", "routes", "fleet", "costs", "lead_times")


@dataclass(frozen=True)
class FloorAtWork:
    """`tables` has those of `FLOOR_AT_WORK`. Figures are means per period, and None where they are unknown."""

    plant: PlantView
    tables: Frames

    @cached_property
    def moves(self) -> pl.DataFrame:
        """As `final_trips`. Only a chart's are derived: a floor that could not be routed has none."""
        layout, floor, routes = (self.tables[name] for name in ("layout", "floor", "routes"))
        if routes.is_empty() and not self.plant["demand"].is_empty():
            return routes.rename({"from_unit": "origin", "unit": "destination"})
        return final_trips(self.plant, layout, floor, routes)

    @property
    def _periods(self) -> int:
        return max(1, self.plant["demand"]["period"].n_unique())

    @cached_property
    def trips(self) -> pl.DataFrame:
        """(origin, destination, trips) between different units and stations."""
        routes = self.tables["routes"]
        moves = self.moves if routes.is_empty() else between_all_units(routes)
        moves = moves.filter(pl.col("origin") != pl.col("destination")).select(*ENDS, weight="trips")
        return summed(moves, self._periods).select(*ENDS, trips=pl.col("weight").round_sig_figs(10))

    @cached_property
    def travel_distance(self) -> float | None:
        """Loaded travel."""
        return loaded_travel(self.plant, self.moves)

    @property
    def vehicles(self) -> int | None:
        """In the busiest period."""
        return max(self.tables["fleet"].filter(resource=FLEET)["count"], default=None)

    @cached_property
    def running_cost(self) -> float | None:
        """In money, so None unless vehicles have a cost. A chart without a period has only the cost of its trips."""
        transport, costs = self.plant.settings.transport, self.tables["costs"]
        if transport.run_cost is None and transport.startup_cost is None:
            return None
        if not costs.is_empty():
            return math.fsum(costs["cost"]) / self._periods
        if self.trips.is_empty():
            return None
        ways = travel(self.plant, self.tables["layout"], self.tables["floor"])
        origins, destinations = (numbers(self.trips[end], ways.points) for end in ENDS)
        time = math.fsum(floats(self.trips["trips"]) * busy_time(self.plant, ways)[origins, destinations])
        return time * (transport.run_cost or 0)

    @cached_property
    def lead_time(self) -> float | None:
        """The plant's mean."""
        return mean_lead_time(self.tables["lead_times"])

    @cached_property
    def holding_cost(self) -> float | None:
        """That of the work in process."""
        return holding_cost(self.plant, self.tables["lead_times"])

    def trips_between(self, cells: pl.DataFrame) -> float | None:
        """The trips from one of these (unit, cell) to another."""
        if cells.is_empty() or self.trips.is_empty():
            return None
        return math.fsum(with_crossings(self.trips, cells).filter("crosses")["trips"])
