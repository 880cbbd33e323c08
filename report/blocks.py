"""The pieces of a page: sections, paragraphs, figures and tables."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl
from markupsafe import Markup

from cellwright.report.drawing import PAPER
from cellwright.report.markup import Content, tag, together
from cellwright.report.wording import MISSING, rounded

_MOST_ROWS, _MOST_OF_WHOLE = 200, 2500


@dataclass(frozen=True)
class PageSection:
    """A titled part of the page; `id` is its anchor."""

    id: str
    title: str
    body: Markup


@dataclass(frozen=True)
class PageColumn:
    """A table's column: its heading, the frame's column behind it, and how a value is written."""

    heading: str
    column: str
    write: Callable[[Any], str] = str
    kind: Literal["name", "number", "prose"] = "name"


def amount(heading: str, column: str, write: Callable[[Any], str] = rounded) -> PageColumn:
    """A column of numbers, aligned right."""
    return PageColumn(heading, column, write, "number")


def prose(heading: str, column: str) -> PageColumn:
    """A column of running text, which may wrap."""
    return PageColumn(heading, column, kind="prose")


def section(id: str, title: str, *blocks: Content) -> PageSection | None:
    """None where there is nothing to show."""
    body = together(blocks)
    return PageSection(id, title, body) if body else None


def paragraph(*sentences: str | None) -> Markup:
    """The sentences that are not None."""
    return tag("p", " ".join(filter(None, sentences)))


def note(*sentences: str | None) -> Markup | None:
    """Small print under a table or a drawing; None if every sentence is."""
    return tag("p", " ".join(filter(None, sentences)), class_="note") if any(sentences) else None


def figure(*content: Content, caption: str | None = None) -> Markup:
    """A drawing with its legend or caption."""
    return tag("figure", content, tag("figcaption", caption) if caption else None)


def pair(*blocks: Content) -> Markup:
    """Blocks side by side, two to a row."""
    return tag("div", blocks, class_="pair")


def legend(colours: Mapping[str, str]) -> Markup:
    """A swatch for each name."""
    return tag("div", (swatch(name, colour) for name, colour in colours.items()), class_="legend")


def swatch(name: str, colour: str | None) -> Markup:
    """A name behind a square of its colour. A white one gets an outline."""
    square = tag("i", style=f"background:{colour}", class_="outlined" if colour == PAPER else None)
    return tag("span", square if colour else None, name, class_="swatch")


def only(shown: int, count: int, what: str) -> str | None:
    """Says that a list was cut short."""
    return f"Only {shown:,} of {count:,} {what} are shown; an export has them all." if count > shown else None


def table(title: str | None, frame: pl.DataFrame, *fields: PageColumn, whole: bool = False) -> Markup | None:
    """None for an empty frame. Empty columns are left out, and a long table is cut and folded unless `whole`."""
    most = _MOST_OF_WHOLE if whole else _MOST_ROWS
    if frame.is_empty():
        return None
    filled = [field for field in fields if frame[field.column].count()]
    rows = (tag("tr", _cells(row, filled)) for row in frame.head(most).iter_rows(named=True))
    headings = tag("tr", (tag("th", field.heading, class_=field.kind, scope="col") for field in filled))
    return together(
        tag("h3", title) if title else None,
        tag(
            "div",
            tag("table", tag("thead", headings), tag("tbody", rows, class_=None if whole else "list")),
            class_="table",
        ),
        note(only(most, frame.height, "rows")),
    )


def _cells(row: Mapping[str, Any], fields: Iterable[PageColumn]) -> Iterable[Markup]:
    for field in fields:
        value = row[field.column]
        yield tag("td", MISSING if value is None else field.write(value), class_=field.kind)
