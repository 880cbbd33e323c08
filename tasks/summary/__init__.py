"""What the design comes to: its trips, the loads of its units, and the figures of the report's first screen.

It runs last, on whatever tables the run has, so any of them may be empty. It has no row in `stages`.
"""

import polars as pl

from cellwright.checks.summary import confirm_loads, confirm_trips
from cellwright.factory.demand import LOT
from cellwright.factory.guesses import GUESS_SETTINGS
from cellwright.factory.lead_times import HOLDING_SETTINGS
from cellwright.factory.outcomes import TRIP_READS, UNIT_LOAD_READS, final_trips, unit_loads
from cellwright.factory.resources import COST_SETTINGS, VEHICLE_TIME_SETTINGS
from cellwright.factory.travel import DISTANCE_SETTINGS
from cellwright.factory.trips import ENDS
from cellwright.schemas.sums import total
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.summary.figures import FIGURE_READS, summary


def run(context: Context) -> Outcome:
    """Derive the three tables, and confirm them against those that they come from."""
    # A view of its own keeps the notes out of `assumptions`: the stages that decided have made those that matter.
    plant = context.narrowed(STAGE)
    trips, loads = final_trips(plant, plant["layout"], plant["floor"], plant["routes"]), unit_loads(plant)
    confirm_trips(plant, trips)
    confirm_loads(plant, loads)
    tables = {"trips": _each_way_once(trips), "loads": loads, "summary": summary(plant, trips, loads)}
    return Outcome("computed", tables)


def _each_way_once(trips: pl.DataFrame) -> pl.DataFrame:
    """Adds up the rows of a part that goes the same way more than once."""
    distance = pl.when(pl.count("distance") > 0).then(total("distance"))
    return trips.group_by(*LOT, *ENDS).agg(total("trips"), distance)


STAGE = Stage(
    "summary",
    reads=(*TRIP_READS, *UNIT_LOAD_READS, *FIGURE_READS, "layout", "floor"),
    settings=(
        *(*DISTANCE_SETTINGS, *VEHICLE_TIME_SETTINGS, *GUESS_SETTINGS, *HOLDING_SETTINGS, *COST_SETTINGS),
        *("layout.weights", "evaluation.pallets"),
    ),
    writes=("trips", "loads", "summary"),
    run=run,
)
