"""Units of time and length, and numbers as messages show them."""

import math
from typing import Literal

TimeUnit = Literal["seconds", "minutes", "hours", "days"]
LengthUnit = Literal["mm", "cm", "m", "in", "ft", "yd"]

MINUTES: dict[str, float] = {"seconds": 1 / 60, "minutes": 1.0, "hours": 60.0, "days": 1440.0}
METRES: dict[str, float] = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": 0.0254, "ft": 0.3048, "yd": 0.9144}

# The relative error that sums of floats and a solver's own feasibility tolerance may leave.
TOLERANCE = 1e-6


_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "mm": "millimetre millimetres millimeter millimeters",
    "cm": "centimetre centimetres centimeter centimeters",
    "m": "metre metres meter meters",
    "in": "inch inches",
    "ft": "foot feet",
    "yd": "yard yards",
}
UNIT_SPELLINGS = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())}


def figure(value: float) -> str:
    """A number for people: thousands separated, and decimals only where they matter."""
    if value and abs(value) < 1:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:,.2f}".rstrip("0").rstrip(".")


def figure_at_least(value: float) -> str:
    """For a cure: `value` rounded up, so that typing the figure in is enough. It has no thousands separator."""
    decimals = max(0, 3 - math.floor(math.log10(value))) if value > 0 else 0
    return f"{math.ceil(value * 10**decimals * (1 - 1e-12)) / 10**decimals:.15g}"
