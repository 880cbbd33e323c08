"""Numbers with their units, as the report words them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from cellwright.schemas.measures import MINUTES, figure
from cellwright.schemas.settings import Settings
from cellwright.schemas.table import Column

MISSING = "–"

_TIME_SYMBOLS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d"}
_HOURS_FROM_MINUTES = 600


def rounded(value: float | None) -> str:
    """Whole numbers from 100 up, and three significant digits below."""
    if value is None:
        return MISSING
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return figure(float(f"{round(value, 6):.3g}") + 0.0)


def percent(share: float | None) -> str:
    """Whole percents, with decimals only near none and near all."""
    if share is None:
        return MISSING
    # A share that is almost none or almost all must not read as exactly so.
    share = round(share, 5) + 0.0
    digits = next(digits for digits in range(4) if round(share, digits + 2) not in (0, 1) or share in (0, 1))
    return f"{share:,.{digits}%}"


def counted(count: float, noun: str) -> str:
    """`1 cell`, `5 cells`."""
    return f"{rounded(count)} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """`A, B, C`, or `A, B and 7 more`, in the order given."""
    if len(items) <= most:
        return separator.join(items)
    return f"{separator.join(items[: most - 1])} and {len(items) - most + 1:,} more"


def joined(items: Sequence[str], most: int = 6) -> str:
    """`A, B and C`, for a sentence."""
    return f"{', '.join(items[:-1])} and {items[-1]}" if 1 < len(items) <= most else listed(items, most)


@dataclass(frozen=True)
class Units:
    """A plant's units of measure."""

    settings: Settings

    @property
    def time_symbol(self) -> str:
        """Such as `min`."""
        return _TIME_SYMBOLS[self.settings.time_unit]

    def length(self, value: float | None) -> str:
        """With the plant's unit of length."""
        return _with(value, self.settings.length_unit)

    def money(self, value: float | None) -> str:
        """With the plant's currency, if it names one."""
        return _with(value, self.settings.currency)

    def time_scale(self, largest: float) -> tuple[float, str]:
        """The factor and unit for times up to this: the plant's own, or hours where it would run into thousands."""
        minutes = MINUTES[self.settings.time_unit]
        return (
            (minutes / 60, "h") if minutes <= 1 and largest * minutes >= _HOURS_FROM_MINUTES else (1, self.time_symbol)
        )

    def time(self, value: float | None, beside: float | None = None) -> str:
        """In the unit that suits the value, or a larger one `beside` it."""
        if value is None:
            return MISSING
        factor, symbol = self.time_scale(beside or value)
        return _with(value * factor, symbol)

    def times(self, values: Iterable[float | None]) -> Callable[[float | None], str]:
        """Writes all of a list in one unit."""
        return partial(self.time, beside=max(filter(None, values), default=None))

    def of(self, column: Column) -> str | None:
        """The unit in which a column is stored."""
        length = self.settings.length_unit
        units = {"time": self.time_symbol, "length": length, "area": f"{length}2", "money": self.settings.currency}
        return units.get(column.measure or "")


def _with(value: float | None, unit: str | None) -> str:
    return f"{rounded(value)} {unit}" if unit and value is not None else rounded(value)
