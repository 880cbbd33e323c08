"""Decides which header holds which of our columns, and in what unit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from itertools import product

from cellwright.intake.block import Header, Row, TableBlock
from cellwright.intake.findings import BLANK
from cellwright.intake.guesses import guess_header
from cellwright.intake.request import Request
from cellwright.intake.text import fold, is_number, is_word, key, shown
from cellwright.intake.units import header_unit, parse_unit
from cellwright.intake.vocabulary import (
    LESS_USUAL,
    LIKELY,
    OWN,
    RANKS,
    TIMED,
    USUAL,
    column_names,
    header_name,
    header_splits,
    is_tentative,
    unqualified,
)
from cellwright.schemas.sources import ColumnSource
from cellwright.schemas.table import Column

# More words than this after a column's name are a sentence, not a unit.
_UNIT_LENGTH = 3
# A header is taken for a misspelt column from this likeness on (0 to 1), if the column's name has this many letters.
_MISSPELT_LIKENESS, _MISSPELT_LETTERS = 0.85, 5
# The headers that a message shows of a tie and of a whole table.
_TIED_SHOWN, _HEADERS_SHOWN = 4, 15
# The columns that name what a table is about. Other tables use the same names, which shows the right header.
_LINKING = ("part", "product", "machine")


@dataclass(frozen=True)
class Match:
    """A header that fits one of our columns, and how surely: `rank` is one of RANKS.

    `unit` is as the header spells it, and may not be a unit at all.
    """

    header: Header
    rank: int
    unit: str = ""


@dataclass
class Assignment:
    """Which of the block's headers hold these columns.

    `found` is by column name. `tied` has the columns that several headers fit equally well.
    """

    block: TableBlock
    columns: Sequence[Column]
    found: dict[str, Match] = field(default_factory=dict)
    tied: dict[str, list[Header]] = field(default_factory=dict)

    @property
    def matches(self) -> list[tuple[Column, Match]]:
        """Each column that has a header, with its match, in the order of `columns`."""
        return [(column, self.found[column.name]) for column in self.columns if column.name in self.found]

    @property
    def unused(self) -> list[Header]:
        """The headers that no column has taken."""
        taken = {match.header for match in self.found.values()}
        return [header for header in self.block.headers if header.text and header not in taken]


def header_score(request: Request, columns: Iterable[Column]) -> Callable[[Row], int]:
    """A function that counts the cells of a row that name one of these columns, or one that `sources` names."""
    names = {name for column in columns for name in column_names(request.table.name, column.name) if is_word(name)}
    for written in request.source.columns.values():
        names.add(key((written.column if isinstance(written, ColumnSource) else written) or ""))
    names.discard("")

    def names_column(cell: str) -> bool:
        splits = (*header_splits(cell), *header_splits(unqualified(cell)))
        starts = (name for name, unit, _ in splits if len(unit.split()) <= _UNIT_LENGTH)
        return key(cell) in names or not names.isdisjoint(starts)

    return lambda row: sum(names_column(cell) for cell in {cell for cell in row if cell and not is_number(cell)})


def match(request: Request, header: Header, column: Column, table: str) -> Match | None:
    """How well a header fits a column, by the names usual in this `table`; None if it does not.

    A group's name may complete the header, or lend it a unit.
    """
    spellings = [header.text]
    if header.group and header.text:
        spellings = [f"{header.group} {header.text}", f"{header.text} {header.group}", header.text]
    fits = [fit for text in spellings if (fit := _fit(request, text, column, table))]
    if not any(_understood(request, unit, column) for _, unit in fits):
        plain = _fit(request, unqualified(header.text), column, table)
        fits += [(max(plain[0], LESS_USUAL), plain[1])] if plain else []
    if not fits and header.stacked and column.kind != "text":
        # Under one of our columns stands a word that can only be meant as its unit.
        fits = list(filter(None, [_fit(request, f"{header.group} ({header.text})", column, table)]))
    if not fits:
        return None
    # A spelling whose unit is understood goes first; then the surest name.
    rank, unit = min(fits, key=lambda fit: (not _understood(request, fit[1], column), fit[0], not fit[1]))
    return Match(header, rank, unit or header_unit(header.group, column, request.settings))


def _mapped(request: Request, header: Header, column: Column) -> Match:
    """The match of a header that `sources` names. What follows a time or a length in brackets is meant as its unit."""
    unit = header_unit(header.text, column, request.settings) or header_unit(header.group, column, request.settings)
    if not unit and column.measure in ("time", "length", "area"):
        unit = header_splits(unqualified(header.text))[0][1]
    return Match(header, OWN, unit)


def _understood(request: Request, unit: str, column: Column) -> bool:
    return not unit or parse_unit(unit, column, request.settings) is not None


def _fit(request: Request, text: str, column: Column, table: str) -> tuple[int, str] | None:
    """The rank and the unit with which a text names this column, if it does."""
    names = column_names(table, column.name)
    if column.kind == "text":
        return (names[name], "") if (name := header_name(text)) in names else None
    for name, unit, bracketed in header_splits(text):
        if name not in names:
            if fit := _fit_by_unit(request, text, name, unit, column):
                return fit
            continue
        parsed = parse_unit(unit, column, request.settings)
        if column.name == "run_time" and name.endswith("rate") and not (parsed and parsed.rate):
            return None
        # With an unknown unit in brackets the column is still meant, except that a weight in kg is not our weight.
        if parsed or (bracketed and names[name] < LIKELY and column.name != "weight"):
            return names[name], unit
    return None


def _fit_by_unit(request: Request, text: str, name: str, unit: str, column: Column) -> tuple[int, str] | None:
    """Headers that their unit gives away: `Std hrs`, `Pcs/hr`, `Hours per week`; but not `h [mm]`."""
    # A header that is nothing but a unit counts only outside brackets, and not if it is as short as `h` or `mm`.
    bare = not name and len(unit) > 2 and not header_splits(text)[0][1]
    suited = ("run_time", "capacity", "time") if bare else ("run_time",) if name in TIMED else ()
    if column.name not in suited or header_name(text) in column_names("machines", "days"):
        return None
    parsed = parse_unit(unit, column, request.settings)
    return (USUAL if name or " " in unit else LIKELY, unit) if parsed and parsed.name else None


def assign(
    request: Request,
    block: TableBlock,
    columns: Sequence[Column],
    table: str | None = None,
    optional: Sequence[Column] = (),
) -> Assignment:
    """Find a header in the block for each column, by the names usual in `table` (default: the request's).

    Columns take headers in order of rank: those that `sources` names, our own names, usual ones, likely ones. Those
    that are `optional` take a header only if nothing about it is in doubt.
    """
    result, wanted = Assignment(block, columns), []
    for column in sorted(columns, key=lambda column: not column.required):
        source = request.column_source(column.name)
        if source.column:
            result.found[column.name] = _mapped(request, block.require(request, source.column), column)
        elif source.value is None and not request.goes_without(column.name):
            wanted.append(column)
    _assign_by_name(request, result, wanted, table or request.table.name)
    for column, found in result.matches:
        if column in optional and column in wanted and column.kind != "text":
            plain = _understood(request, found.unit, column) and all(map(is_number, block.sample(found.header)))
            if result.tied.pop(column.name, None) or not plain or not block.sample(found.header):
                del result.found[column.name]
    return result


def _assign_by_name(request: Request, result: Assignment, wanted: Sequence[Column], table: str) -> None:
    """Add the `wanted` columns to the assignment. A likely header is not enough for a carried or tentative one."""
    block, sources = result.block, map(request.column_source, request.source.columns)
    reserved = {block.find(name) for source in sources for name in (source.per, source.unit, source.prefix) if name}
    free = [header for header in result.unused if header not in reserved and not request.ignores(header.text)]
    fits = {}
    for column in wanted:
        named = (fit for header in free if (fit := match(request, header, column, table)))
        fits[column.name] = _linked(request, block, column, [f for f in named if _is_borne_out(block, column, f)])
    for rank, column in product(RANKS, wanted):
        taken = {found.header for found in result.found.values()}
        rivals = [fit for fit in fits[column.name] if fit.rank == rank and fit.header not in taken]
        needs_more = rank == LIKELY and (column in request.carried or is_tentative(table, column.name))
        if rivals and column.name not in result.found and not needs_more:
            rivals = _distinct(block, rivals)
            result.found[column.name] = rivals[0]
            if rivals[1:]:
                result.tied[column.name] = [rival.header for rival in rivals]


def _is_borne_out(block: TableBlock, column: Column, fit: Match) -> bool:
    """A header that only may mean a count needs numbers below it: `Machines` and `Lot` may head names."""
    doubtful = fit.rank == LIKELY and column.kind != "text" and column.name != "run_time" and not column.required
    return not doubtful or block.holds_numbers(fit.header)


def _linked(request: Request, block: TableBlock, column: Column, fits: list[Match]) -> list[Match]:
    """Of several headers that fit a column of names, the one whose names the other tables use, if only one has such.

    Our own name for the column is never passed over.
    """
    if column.name not in _LINKING or request.subject == "bom" or len(fits) < 2 or any(f.rank == OWN for f in fits):
        return fits
    names = ([cell for cell in block.sample(fit.header) if not is_number(cell)] for fit in fits)
    linked = [
        fit for fit, cells in zip(fits, names, strict=True) if not request.elsewhere().isdisjoint(map(fold, cells))
    ]
    surest = min(fit.rank for fit in fits)
    numbered = any(
        f.rank == surest and block.holds_numbers(f.header) and key(f.header.text) != "machines" for f in fits
    )
    return linked if len(linked) == 1 and not numbered else fits


def _distinct(block: TableBlock, rivals: list[Match]) -> list[Match]:
    """Without the columns that are empty, or a copy of the first."""
    if len(rivals) == 1:
        return rivals
    first, *others = [rival for rival in rivals if block.body[rival.header.letter].count()] or rivals[:1]
    cells = block.body[first.header.letter]
    return [first, *(r for r in others if r.unit != first.unit or not block.body[r.header.letter].equals(cells))]


def report_doubts(request: Request, assignment: Assignment, missing: Sequence[str], unused: Sequence[Header]) -> bool:
    """Report ties, the `missing` columns, and `unused` headers that look like a misspelt column. True if any."""
    doubts = [*_ties(request, assignment), *_gaps(request, assignment, missing, unused)]
    for name, at, message, cure in doubts:
        cure = f"{cure} under sources.{request.subject}.columns.{name} in plant.yaml."
        if name == "step" and name in missing:
            cure += " Null there numbers the steps in row order."
        request.report(message, cure, assignment.block.row, at)
    return bool(doubts)


# Our column, the column at which a doubt is reported, the message, and the start of the cure.
_Doubt = tuple[str, str, str, str]


def _ties(request: Request, assignment: Assignment) -> Iterator[_Doubt]:
    for name, headers in assignment.tied.items():
        rivals = headers[:_TIED_SHOWN]
        request.log.ask(request.proposal(columns={name: assignment.block.name_of(header)}) for header in rivals)
        yield (
            name,
            str(rivals[0]),
            f"{' and '.join(shown(str(h)) for h in rivals)} could each be the {name}.",
            "Say which",
        )


def _gaps(
    request: Request, assignment: Assignment, missing: Sequence[str], unused: Sequence[Header]
) -> Iterator[_Doubt]:
    free = [header for header in unused if not request.ignores(header.text)]
    for column in assignment.columns:
        name, misspelt = column.name, next((header for header in free if _resembles(header, column)), None)
        settled = name in assignment.found or request.goes_without(name) or request.column_source(name).value
        if name in missing:
            free = _guess(request, assignment, column, misspelt, free)
            names = ", ".join(shown(header.text) for header in assignment.block.headers[:_HEADERS_SHOWN] if header.text)
            message = f"The column {name} is missing from {request.subject}; the headers are {names or 'blank'}."
            yield name, name, message, "Add it, or name yours"
        elif misspelt and not settled and _is_plainly_own(request, column):
            request.suggest(columns={name: misspelt.text})
            message = f"{shown(misspelt.text)} is not understood. Did you mean {name}?"
            yield name, str(misspelt), message, "Correct the header, or name it (null to go without)"


def _is_plainly_own(request: Request, column: Column) -> bool:
    """Whether a near miss of this column's name is refused. `Change time` and `Variance` are no slips of the pen."""
    everyday = is_tentative(request.subject, column.name) or column.name == "variant"
    return column.name in request.table.types and column not in request.carried and not everyday


def _guess(
    request: Request, assignment: Assignment, column: Column, misspelt: Header | None, free: list[Header]
) -> list[Header]:
    """Suggest a header for a missing column, or a blank. Gives the headers that are still free."""
    guess = misspelt or guess_header(request, assignment.block, column, free)
    # Steps may stand in row order, if the rest of the table is understood and no column may number them.
    in_row_order = (
        column.name == "step"
        and {"part", "machine"} <= set(assignment.found)
        and not any(assignment.block.counts_steps(header) for header in free)
    )
    request.suggest(columns={column.name: guess.text if guess else None if in_row_order else BLANK})
    return [header for header in free if header != guess]


def _resembles(header: Header, column: Column) -> bool:
    """Whether a header looks like the column's own name misspelt. `Weight (kg)` is spelt right, but is not ours."""
    own = column.name.replace("_", "")
    names = [name for name, _, _ in header_splits(header.text)[: None if column.measure else 1]]
    if column.name == "weight" and names[0] == own:
        return False
    likeness = (SequenceMatcher(None, own, name).ratio() for name in names)
    return len(own) >= _MISSPELT_LETTERS and max(likeness) >= _MISSPELT_LIKENESS
