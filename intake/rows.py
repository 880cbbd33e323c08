"""Which rows under a header are data: not blanks, totals, notes, another table, or what a filter leaves out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cellwright.intake.block import Header, Row, TableBlock, filled
from cellwright.intake.grid import ROW
from cellwright.intake.limits import EXAMPLE_ROWS
from cellwright.intake.request import Request, translated
from cellwright.intake.text import fold, is_number, shown, words
from cellwright.intake.totals import total_of, total_pattern, warn_of_wrong_totals, without_sums
from cellwright.intake.vocabulary import is_header, unit_words
from cellwright.schemas.measures import METRES, MINUTES, UNIT_SPELLINGS
from cellwright.schemas.names import listing
from cellwright.schemas.sources import Filtered

_RULE = re.compile(r"[-=_:+*]{3,}")
_NOTE = re.compile(
    r"(?:notes?|sources?|remarks?|comments?|legend|hinweis|quelle|비고|주|출처) ?[:)]|[*†※#]+ |```|//"
    r"|(?:exported|generated|printed|prepared|end of|page \d|all \w+ (?:are|in))\b|\(?\d+ (?:rows?|records?)\b",
    re.IGNORECASE,
)
_UNIT_REMARK = re.compile(r"\b(?:in |\()(hours|hrs|minutes|seconds|mm|cm|feet|inches)\b", re.IGNORECASE)
_SHORT_UNITS = ("秒", "小时", "小時", "分钟", "毫米", "초")
# Another table is sought after the first blank rows only, and notes among the last rows only.
_GAPS_EXAMINED, _MOST_NOTES = 1000, 50
# A row stands apart from the table if one of this many rows before it is blank.
_APART_ROWS = 5
# The words that make a cell prose, and those that are enough with a full stop or other evidence.
_PROSE_WORDS, _PHRASE_WORDS = 5, 3
FILTERED = "not chosen by the filter"


def data_rows(
    request: Request,
    block: TableBlock,
    used: Sequence[Header],
    names: Sequence[Header],
    keys: Sequence[Header],
    inherited: Sequence[Header] = (),
) -> pl.DataFrame:
    """The rows of the block's body that are data and pass the filter of `sources`. The others are accounted for.

    `used` are the columns read, `names` those of them that say what a row is about, and `keys` those of these that
    every row must fill. With `fill_down`, a row that takes its name from above takes the `inherited` columns too.
    """
    _warn_of_remarks(request, request.grid.top[: request.grid.cells.height - block.body.height])
    body = _Body(request, block, used, names).data()
    body = without_sums(request, body, keys, [header for header in used if header not in names])
    if request.grid.separator and block.headers[-1] not in used:
        _report_overflow(request, block, body)
    source = request.source
    if source.fill_down and names:
        named = pl.col(names[0].letter)
        above = (pl.col(header.letter).forward_fill().over(named.is_not_null().cum_sum()) for header in inherited)
        body = body.with_columns(*above).with_columns(named.forward_fill())
    if source.where or source.exclude:
        before, body = body.height, body.filter(passes_filter(request, block, body, source))
        request.account.leave_out(FILTERED, before - body.height)
        request.note(f"The filter keeps {body.height:,} of {before:,} rows.")
    return body


def passes_filter(request: Request, block: TableBlock, body: pl.DataFrame, rule: Filtered) -> pl.Series:
    """For each row of `body`, whether it passes the rule's `where` and `exclude`."""
    keep = body[ROW].is_not_null()
    for tests, wanted in ((rule.where, True), (rule.exclude, False)):
        for name, values in tests.items():
            folded = [fold(value or "") for value in (values if isinstance(values, list) else [values])]
            cells = translated(body[block.require(request, name).letter], fold).fill_null("")
            keep &= cells.is_in(folded) == wanted
    return keep


@dataclass(frozen=True)
class _Body:
    """The rows under a header, sorted into data and the rest. `used` and `names` are as for `data_rows`."""

    request: Request
    block: TableBlock
    used: Sequence[Header]
    names: Sequence[Header]

    def data(self) -> pl.DataFrame:
        """The rows of data. Polars marks the few rows that may be something else, and Python judges those."""
        whole, account = self.block.body, self.request.account
        suspect = [pl.col(header.letter).is_in(self._suspects(header)) for header in self._labels]
        empty = pl.all_horizontal(pl.col([*dict.fromkeys(header.letter for header in self.used)]).is_null())
        written = pl.any_horizontal(pl.exclude(ROW).is_not_null())
        blank, odd, written_in = whole.select(
            blank=empty, odd=pl.any_horizontal(suspect), written=written
        ).get_columns()
        table_end = self._before_next_table(blank)
        end = self._before_notes(blank.head(table_end))
        account.read += int(written_in.sum())
        account.leave_out("in another table below", int(written_in[table_end:].sum()))
        account.leave_out("notes", int(written_in[end:table_end].sum()))
        account.leave_out("blank in every column that is read", int((written_in & blank).head(end).sum()))
        body, blank, odd = whole.head(end), blank.head(end), odd.head(end)
        candidates = body.filter(odd).iter_rows(named=True) if odd.any() else iter(())
        if skipped := [row[ROW] for row in candidates if self._is_filler(row)]:
            self.request.note(f"Totals, rules and repeated headers are left out: row {listing(map(str, skipped))}.")
            account.leave_out("totals, rules or repeated headers", int((body[ROW].is_in(skipped) & ~blank).sum()))
            measures = [header for header in self.used if header not in self.names]
            warn_of_wrong_totals(self.request, body.filter(~blank), skipped, measures)
        return body.filter(~blank & ~body[ROW].is_in(skipped)) if skipped or blank.any() else body

    def _suspects(self, header: Header) -> list[str]:
        """The cells of a column that may mark a total, a rule or a repeated header."""
        cells = self.block.body[header.letter].unique()
        marked = cells.filter(cells.str.contains(f"(?i){total_pattern()}|^{_RULE.pattern}")).to_list()
        return [*marked, header.text] if header in self.names[:1] else marked

    @cached_property
    def _labels(self) -> list[Header]:
        """The columns in which a total may be announced."""
        return list(dict.fromkeys((*self.names, *self.block.headers[:1])))

    @cached_property
    def _counts(self) -> dict[Header, dict[str, int]]:
        return {h: dict(self.block.body[h.letter].drop_nulls().value_counts().rows()) for h in self.names}

    @cached_property
    def _names_seen(self) -> set[str]:
        return {fold(cell) for counts in self._counts.values() for cell in counts}

    def _cells(self, index: int) -> list[str]:
        return filled(self.block.body.row(index)[1:])

    def _before_next_table(self, blank: pl.Series) -> int:
        """The number of rows before another table starts, after a blank row and perhaps a title."""
        after_gaps = (blank.shift(1) & ~blank).arg_true().head(_GAPS_EXAMINED).to_list() if blank.any() else []
        for index in after_gaps:
            has_title = len(set(self._cells(index))) == 1
            for row in self.block.body.slice(index, 1 + has_title).iter_rows(named=True):
                if self._is_other_header(row):
                    start, title = self.block.body[ROW][index], shown(self._cells(index)[0])
                    self.request.warn(f"Another table starts at row {start} ({title}), and is not read.")
                    return int(index)
        return len(blank)

    def _is_other_header(self, row: dict[str, str | None]) -> bool:
        """A row without numbers that starts with a known header, or has words where values belong."""
        cells = filled([row[header.letter] for header in self.used])
        values = set(filled([row[header.letter] for header in self.used if header not in self.names]))
        same = all(row[header.letter] in (None, header.text) for header in self.used)
        if same or len(set(cells)) < 2 or any(map(is_number, cells)):
            return False
        return is_header(cells[0]) or (len(values) > 1 and all(cell[:2].isalpha() for cell in values))

    def _before_notes(self, blank: pl.Series) -> int:
        """The number of rows before the notes at the foot of the table."""
        end = len(blank)
        needs_more = len(self.used) > 1 and sum(column.required for column in self.request.table.columns) > 1
        for index in (~blank).arg_true().tail(_MOST_NOTES).reverse():
            cells = self._cells(index)
            if not _is_note(cells, apart=bool(blank[max(index - _APART_ROWS, 0) : index].any()), needs_more=needs_more):
                break
            text = shown(" ".join(dict.fromkeys(cells)))
            self.request.note(f"Row {self.block.body[ROW][index]} is taken for a note: {text}")
            _warn_of_remarks(self.request, [cells])
            end = index
        return end

    def _is_filler(self, row: dict[str, str | None]) -> bool:
        """Whether a row is a repeated header, a ruled line or a total."""
        cells = filled([row[header.letter] for header in self.block.headers])
        repeats_header = len(cells) > 1 and all(row[header.letter] == header.text for header in self.names)
        if repeats_header or all(map(_RULE.fullmatch, cells)):
            return True
        names = [row[header.letter] or "" for header in self.names]
        if not all(names):
            return any(self._total(row[header.letter] or "") is not None for header in self._labels)
        # A row with a part, a step and a machine is a step, even of a part called Total; unless the machine is a sum.
        if len(names) > 2 and not (is_number(names[-1]) and self._counts[self.names[-1]][names[-1]] == 1):
            return False
        subjects = (fold(subject) for subject in map(self._total, names) if subject is not None)
        return any(subject in ("", "all", "demand", "quantity") or subject in self._names_seen for subject in subjects)

    def _total(self, cell: str) -> str | None:
        """What `Total` or `P1 Total` is the sum of, unless another table has that as a name."""
        return None if self.request.is_known(cell) else total_of(cell)


def _is_note(cells: list[str], *, apart: bool, needs_more: bool) -> bool:
    """`apart`: a blank row comes shortly before. `needs_more`: one cell alone cannot be a row of this table."""
    if _NOTE.match(cells[0]) and not any(map(is_number, cells[1:])):
        return True
    length = len(cells[0].split())
    prose = length >= _PROSE_WORDS or (length >= _PHRASE_WORDS and cells[0].endswith("."))
    if len(set(cells)) == 1:
        return (prose and (apart or needs_more)) or (apart and needs_more and length >= _PHRASE_WORDS)
    return prose and apart and not any(map(is_number, cells))


def _warn_of_remarks(request: Request, rows: Sequence[Row]) -> None:
    """A unit that only a title or note states is not applied, which must not go unsaid."""
    own = (request.settings.time_unit, request.settings.length_unit)
    for text in (cells[0] for cells in map(filled, rows) if len(set(cells)) == 1):
        match = _UNIT_REMARK.search(text)
        foreign = (unit_words().get(word) for word in words(text) if len(word) > 3 or word in _SHORT_UNITS)
        stated = {UNIT_SPELLINGS.get(match[1].lower()) if match else None, *foreign} & {*MINUTES, *METRES}
        if stated - {*own, "days"}:
            request.warn(f"A remark says: {shown(text)}. Check that each column is read in the right unit.")


def _report_overflow(request: Request, block: TableBlock, body: pl.DataFrame) -> None:
    """In a text file, a cell beyond the last header means that the row's cells have shifted."""
    message = "The row has more cells than the header."
    cure = f"Put quotes around any cell that holds {request.grid.separator!r}, or give the column a header."
    for header in reversed(block.headers):
        if header.text or header.group:
            return
        for row, cell in body[[ROW, header.letter]].drop_nulls().head(EXAMPLE_ROWS).rows():
            request.report(message, cure, row, None, cell)
