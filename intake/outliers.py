"""Warnings of values that smell like a wrong unit."""

from collections.abc import Iterator

import polars as pl

from cellwright.intake.grid import ROW
from cellwright.intake.portion import Portion
from cellwright.schemas.measures import METRES, MINUTES, figure
from cellwright.schemas.plant import Assumption
from cellwright.schemas.settings import Settings

# Neighbouring units of time differ by 60, and one odd value among a few proves nothing.
_FACTOR = 40
_FEWEST = 4
_COMPARED = ("run_time", "setup_time", "charge_time", "time", "capacity", "width", "depth", "distance", "price")
# The least and the most that a machine's side plausibly measures.
_SIDE_METRES = (0.1, 200)
# Up to here a capacity is more likely hours, or a count of machines.
_FEW_MINUTES = 24


def unit_warnings(portion: Portion, settings: Settings) -> Iterator[Assumption]:
    """At most one warning for each column of the portion, which names its first odd value."""
    frame = portion.frame
    if not portion.table.startswith("input.") or portion.table == "input.zones":
        return
    for name in (name for name in _COMPARED if name in frame.columns):
        values = frame[name]
        for odd, reason in (*_out_of_scale(name, values, settings), *_unlike_the_rest(values)):
            if odd.any():
                first, more = odd.arg_true()[0], int(odd.sum()) - 1
                place = f"{portion.place}, row {frame[ROW][first]}" + (f" and {more:,} more" if more else "")
                note = f"{place}: {name} {figure(values[first])} is an outlier, {reason}. Is it in the right unit?"
                yield Assumption(f"{portion.table.removeprefix('input.')}.{name}", note, "warning")
                break


def _out_of_scale(name: str, values: pl.Series, settings: Settings) -> Iterator[tuple[pl.Series, str]]:
    period = settings.period_length
    if name in ("width", "depth"):
        least, most = (side / METRES[settings.length_unit] for side in _SIDE_METRES)
        yield (values < least) | (values > most), f"an odd size for a machine in {settings.length_unit}"
    elif name == "capacity" and period:
        odd = (values > 0) & ((values * _FACTOR < period) | (values > period * _FACTOR))
        yield odd, f"beside a period of {figure(period)}"
    elif name == "capacity":
        yield (values > 0) & (values * MINUTES[settings.time_unit] <= _FEW_MINUTES), "which as a time is only minutes"
    elif name in ("run_time", "setup_time", "charge_time", "time") and period:
        yield values > period, f"longer than the period of {figure(period)} {settings.time_unit}"


def _unlike_the_rest(values: pl.Series) -> Iterator[tuple[pl.Series, str]]:
    """Far beyond the middle half, so that a plant with both quick and slow steps is not suspected."""
    positive = values.filter(values > 0).sort()
    if len(positive) >= _FEWEST:
        last = len(positive) - 1
        low, high = positive[-(-last // 4)], positive[3 * last // 4]
        odd = (values > high * _FACTOR) | ((values > 0) & (values * _FACTOR < low))
        yield odd, f"where most are {figure(low)} to {figure(high)}"
