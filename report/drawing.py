"""Colours and lettering that all drawings share. They are styled by attributes, so that each stands alone as SVG."""

import math
from collections.abc import Sequence
from functools import lru_cache
from unicodedata import east_asian_width

from markupsafe import Markup

from cellwright.report.markup import Content, number, tag

INK, MUTED, RULE, PAPER, GREY = "#1b2733", "#5a6775", "#d9dee4", "#ffffff", "#8793a0"
BLUE, RED = "#0072b2", "#c4500a"
FONT = "system-ui, 'Segoe UI', Roboto, 'Noto Sans', Helvetica, Arial, sans-serif"

# Okabe and Ito's colours for colour-blind readers, then four of Paul Tol's. They repeat, so cells are also named.
_OKABE_ITO = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9bb1e")
PALETTE = (*_OKABE_ITO, "#332288", "#882255", "#44aa99", "#999933")

_NARROW, _WIDE = frozenset("iljtfrI.,:;'!|()[]/- "), frozenset("mwMW@%&#<>=+~")


def colours(names: Sequence[str]) -> dict[str, str]:
    """The palette's colours, dealt to the names in order."""
    return {name: PALETTE[index % len(PALETTE)] for index, name in enumerate(names)}


@lru_cache(maxsize=1024)
def tint(colour: str, strength: float) -> str:
    """The colour mixed with white: 0 is white, and 1 the colour itself."""
    channels = bytes.fromhex(colour[1:])
    return "#" + bytes(round(255 + (channel - 255) * strength) for channel in channels).hex()


def text_width(text: str) -> float:
    """A generous estimate, in font sizes: the reader's fonts are not known."""
    return sum(map(_letter_width, text))


@lru_cache(maxsize=4096)
def _letter_width(letter: str) -> float:
    if letter in _NARROW:
        return 0.37
    if east_asian_width(letter) in "WF":
        return 1.0
    return 0.92 if letter in _WIDE else 0.72 if letter.isupper() else 0.62


def shortened(text: str, room: float) -> str:
    """The text within `room` font sizes. The middle is cut, as like names differ at their ends."""
    if text_width(text) <= room:
        return text
    keep = max(1, int(len(text) * (room - 1) / text_width(text)) // 2)
    return f"{text[:keep]}…{text[-keep:]}"


def ticks(top: float, count: int = 5, bottom: float = 0) -> list[float]:
    """Round values that span `bottom` to `top`, in at most about `count` steps."""
    step = round_step((top - bottom or count) / count)
    first = math.floor(bottom / step + 1e-9)
    return [step * i for i in range(first, max(first + 1, math.ceil(top / step - 1e-9)) + 1)]


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, ... (or 0.1, 0.2, ...) that reaches `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * (1 - 1e-9))


def canvas(width: float, height: float, label: str, *content: Content, **attributes: str) -> Markup:
    """An SVG element; `label` is what a screen reader says."""
    box = f"0 0 {number(width)} {number(height)}"
    style = {"font_family": FONT, "font_size": "12", "fill": INK}
    return tag("svg", content, viewBox=box, width=width, role="img", aria_label=label, **style, **attributes)


def words(text: Content, x: float, y: float, anchor: str = "middle", **attributes: str | float | None) -> Markup:
    """One line of text, centred on `y`."""
    return tag("text", text, x=x, y=y, dy=".35em", text_anchor=anchor, **attributes)


def turn(degrees: float, x: float, y: float) -> str:
    """The SVG transform that rotates about a point."""
    return f"rotate({number(degrees)} {number(x)} {number(y)})"


def tip(*lines: str | None) -> Markup:
    """What hovering over the enclosing element shows."""
    return tag("title", "\n".join(filter(None, lines)))


def points(corners: Sequence[tuple[float, float]]) -> str:
    """Coordinates as SVG lists them."""
    return " ".join(f"{number(x)},{number(y)}" for x, y in corners)
