"""The record arrays of the annealing kernel. Each box in them includes its half of the clearance.

`items` holds five runs, in this order: movable boxes, fixed ones with links, aisles and doors, blocked zones, and the
outline of each cell.
"""

from typing import Any, TypeAlias

import numpy as np

Records: TypeAlias = Any
Record: TypeAlias = Any


def record_type(numbers: str, counts: str) -> np.dtype[Any]:
    """A record with these floats and then these integers, each a list of names."""
    return np.dtype([*((name, "f8") for name in numbers.split()), *((name, "i8") for name in counts.split())])


# walk, stop             the way from the box's centre to an aisle, and the stop that it reaches there
# travel, overlap_cost   the present cost of its links, and of its overlaps
# penalty                what a length of overlap costs it
# weight                 the sum of its links' weights; for an outline, the price of its width plus depth
# outline, next_in_cell  its cell's outline or -1, and the cell's next unit, in a ring
# first_link, last_link  its range of `links`
# first_gap, last_gap    its range of `links` to those from which it keeps a `gap` beyond the clearance
# shapes                 how many sizes it may take
ITEM = record_type(
    "x y half_width half_depth walk travel overlap_cost penalty weight",
    "stop outline next_in_cell first_link last_link first_gap last_gap shapes",
)
LINK = record_type("weight gap", "other")
# A point of the raster over a floor with aisles: its walk to a stop, and how that grows along x and y.
ACCESS = record_type("walk per_x per_y", "stop")
# left, bottom, right, top          the walls
# side                              the mean side of a unit
# hot, cold                         the first and the last temperature
# tolerance                         the overlap that is tolerated at first
# swaps                             their share of the moves
# frontage, straddle, misalignment  the price of a cell off an aisle, of a cell across one, and of a unit out of line
# reach                             the gap across which loads are handed over
# raster_x, raster_y, raster_step   the raster's lower left point and its spacing
# movable, linked, passages, solid  where the first four runs of `items` end
# centred                           whether a move may centre one box on another
# euclidean                         whether distances are straight lines
RULES = record_type(
    "left bottom right top side hot cold tolerance swaps frontage straddle misalignment reach "
    "raster_x raster_y raster_step",
    "movable linked passages solid centred euclidean",
)
