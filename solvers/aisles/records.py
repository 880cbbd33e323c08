"""The record arrays of the kernel in `anneal.py`."""

from cellwright.solvers.layout.records import record_type

# A unit's entry in its bay's order. `lead` is the floor left free before it.
SLOT = record_type("lead", "unit side turn group")
# walk             from its centre to the aisle's centre line
# back, forth      from there to the junction before it, which is `junction`, and to the one after it
# bay, side, slot  where it stands; a fixed unit or door has no bay
# gapped           whether it has a lead
PLACE = record_type("along across length depth walk back forth", "junction bay side slot gapped")
# home_along, home_across, pull  where it had better stay, and the price of each length from there
UNIT = record_type("home_along home_across pull", "cell in_pieces first_link last_link")
LINK = record_type("weight", "other")
# start, end    of its rows
# centre, half  of its aisle
BAY = record_type("start end centre half", "first_junction last_junction")
ROW = record_type("depth", "first_obstacle last_obstacle")
# A unit that is deeper than `free` cannot stand between `start` and `end`.
OBSTACLE = record_type("start end free", "")
# gap, reach     the clearance, and the gap across which neighbours hand loads over
# step, grain    a typical unit's length, and the least length by which one slides
# untidy         the price of each gap in a row
# hot, cold      the first and the last temperature
# mild, harsh    the first and the last price of each length by which a rule is broken
# swaps          their share of the moves
# free           how many units are to be placed, which come first
# cells          how many cells' outlines to keep apart: none, unless some cell has pinned units or several pieces
RULES = record_type("gap reach step grain untidy hot cold mild harsh swaps", "free cells")
