"""The defaults that the vehicles' work rests on, where the plant does not say."""

import polars as pl

from cellwright.factory.view import PlantView

GUESS_READS = (
    *("input.parts:unit_load", "input.parts:batch_size", "input.routings:unit_load"),
    *("input.travel", "tandem_times", "demand:quantity"),
)
GUESS_SETTINGS = ("transport.handling_time",)


def carried_singly(plant: PlantView) -> pl.Series:
    """The parts of several pieces that move one piece a trip, only because no unit load or batch size is given."""
    sized = plant["input.parts"].filter(pl.coalesce("unit_load", "batch_size").is_not_null())
    by_step = plant["input.routings"].filter(pl.col("unit_load").is_not_null().all().over("part"))
    lots = plant["demand"].filter(pl.col("quantity") > 1).join(sized, on="part", how="anti", maintain_order="left")
    return lots.join(by_step, on="part", how="anti", maintain_order="left")["part"].unique(maintain_order=True)


def lacks_handling_time(plant: PlantView) -> bool:
    """Whether trips are timed from the floor, with nothing said about loading and unloading."""
    timed_by_table = len(plant["input.travel"]) or len(plant["tandem_times"])
    return plant.settings.transport.handling_time is None and not timed_by_table


def fleet_guesses(plant: PlantView) -> list[str]:
    """The inputs without which the number of vehicles is a guess."""
    lacking = {"parts.unit_load": len(carried_singly(plant)), "transport.handling_time": lacks_handling_time(plant)}
    return [name for name, lacks in lacking.items() if lacks]
