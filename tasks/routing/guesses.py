"""Notes what the fleet rests on, where that is a default."""

import polars as pl

from cellwright.factory.guesses import carried_singly, lacks_handling_time
from cellwright.factory.trips import station_names
from cellwright.schemas.names import listing
from cellwright.schemas.results.routes import FLEET
from cellwright.tasks import Context


def note_guesses(context: Context, routes: pl.DataFrame, fleet: pl.DataFrame) -> None:
    """A guess that asks for more than one vehicle is a warning. `routes` is empty for a from-to chart."""
    if lacks_handling_time(context):
        note = "Loading and unloading take no time, so the number of vehicles is a guess, and likely too low."
        context.assume("transport.handling_time", note)
    if context["input.travel"].is_empty() and context["tandem_times"].is_empty() and routes.height:
        unknown = routes.filter(pl.col("distance").is_null())
        if doorless := [end for end in station_names(context) if end in unknown["from_unit"] or end in unknown["unit"]]:
            note = f"No door is given for {' or '.join(doorless)}, so trips from and to there have no distance."
            context.assume("zones", note)
    vehicles = max(fleet.filter(resource=FLEET)["count"], default=0)
    if vehicles > 1 and len(parts := carried_singly(context)):
        note = f"The {vehicles:,} vehicles and their travel are a guess, as each piece is a trip: {listing(parts)}."
        context.assume("parts.unit_load", f"{note} Give parts.unit_load.", "warning")
