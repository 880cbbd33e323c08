"""Routings with a row for each part: the steps stand in columns (Step 1, Step 2), or in one string (Saw > Mill)."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from cellwright.intake.alternatives import CODES
from cellwright.intake.block import Header, TableBlock
from cellwright.intake.fields import ColumnPlan, base_quantities, gather, note_plans, plan_column
from cellwright.intake.grid import ROW
from cellwright.intake.headers import Assignment, Match, assign, match, report_doubts
from cellwright.intake.limits import EXAMPLE_ROWS
from cellwright.intake.request import Fields, Request, TextField, constant, translated
from cellwright.intake.rows import data_rows
from cellwright.intake.shapes.matrix_search import is_value
from cellwright.intake.text import DASHES, fold, is_number, key, shown
from cellwright.intake.unread import warn_of_void_rows
from cellwright.intake.values import typed
from cellwright.intake.versions import VARIANT, settle_versions
from cellwright.intake.vocabulary import OWN
from cellwright.schemas.errors import InputError
from cellwright.schemas.table import Column, label

ROUTE = label("route", "The machines in order, in one string.", required=False)

# The number in `Step 2` or `2nd operation`, but not one that belongs to a unit, as in `min/100` or `(100 pcs)`.
_NUMBER = re.compile(r"(?<![\d/])(?<!/ )(?<!per )\d{1,6}(?:st|nd|rd|th)?(?![\d])(?![^(\[]*[)\]])", re.IGNORECASE)
_STEP_WORD = re.compile(
    r"(?<![a-z])(?:step|op|oper|operation|process|seq|stage|schritt|[ée]tape|paso|passo|etapa|ad[ıi]m|工序|工程|步骤|공정)(?![a-z])",
    re.IGNORECASE,
)
_STEP_COLUMNS = ("machine", "operation", "run_time", "setup_time")

_ARROW = r"\s*(?:-+>|=+>|>+|[→⇒➔➜⟶›»＞])\s*"
# Not the dash of CNC-1, but those of 1-2-2.
_DASH = r"(?<=\d)[-–](?=\d)|[-–](?!\d)"
# What may part the steps of a route, surest first.
_SEPARATORS = (_ARROW, r"\s+[-–—]\s+", r"\s*[;；]\s*", r"\s*[,，、]\s*", r"\s*[|｜]\s*", r"\s*\n\s*", rf"{_DASH}|[－—]")
# A mark within brackets belongs to a step's name or time, as in `Wash (acid, hot)`.
_OUTSIDE_BRACKETS = r"(?![^(（\[]*[)）\]])"
# A whole route in brackets, as a program prints a list: `[1, 3, 5]`.
_PRINTED_LIST = re.compile(r"[\[(]([^\[\]()]+)[\])]")
# `Saw (2 min)`, as a name and a time.
_TIME_BESIDE = r"^(.+?) ?[(\[](\d[^()\[\]]*)[)\]]$"
# A column under an unknown header holds routes if one of its first cells has an arrow.
_ARROW_CELLS = 5
# The note on how routes were split shows the start of the longest among the first routes.
_ROUTES_COMPARED, _STEPS_SHOWN = 100, 10

# For each step's number, its headers by the name of our column. A bare `Step 1` is filed under "step".
_StepHeaders = dict[str, dict[str, Match]]


def reader(request: Request, block: TableBlock) -> Callable[[], pl.DataFrame] | None:
    """A function that reads the block as routings with a row for each part; None if it has another shape."""
    steps = _step_headers(request, block)
    taken = {found.header for step in steps.values() for found in step.values()}
    rest = replace(block, headers=[header for header in block.headers if header not in taken])
    columns = (request.column("part"), ROUTE, *map(request.column, ("run_time", "setup_time", "unit_load")))
    assignment = assign(request, rest, (*columns, *request.carried, VARIANT))
    if assignment.tied.pop(VARIANT.name, None):
        del assignment.found[VARIANT.name]
    if "quantity" not in assignment.found:
        assignment.found.pop("period", None)
    if not steps:
        if not (route := _route_column(assignment)):
            return None
        assignment.found["route"] = route
    return partial(_read, request, block, assignment, steps) if "part" in assignment.found else None


def _route_column(assignment: Assignment) -> Match | None:
    """The column named for routes, unless it only numbers them; without one, the only column that has arrows."""
    sample = assignment.block.sample
    if named := assignment.found.get("route"):
        numbering = named.rank != OWN or all(cell.isdigit() for cell in sample(named.header))
        listing_steps = any(re.search(r"\d[, ]+\d", cell) for cell in sample(named.header))
        return None if numbering and not listing_steps and all(map(is_number, sample(named.header))) else named
    has_arrow = re.compile(rf"\w{_ARROW}\w").search
    arrowed = [header for header in assignment.unused if any(map(has_arrow, sample(header)[:_ARROW_CELLS]))]
    return Match(arrowed[0], OWN) if len(arrowed) == 1 else None


def _step_headers(request: Request, block: TableBlock) -> _StepHeaders:
    """The columns that belong to numbered steps; none unless they make a routing."""
    steps: _StepHeaders = {}
    for header, number, title, rest in _numbered_headers(block):
        is_bare_step = _STEP_WORD.search(title) and not key(rest).strip("#")
        is_number_over_names = header.text.isdigit() and not any(map(is_value, block.sample(header)))
        if is_bare_step or is_number_over_names:
            steps.setdefault(number, {})["step"] = Match(header, OWN)
            continue
        for name in _STEP_COLUMNS:
            if found := match(request, Header("", rest), request.column(name), "routings"):
                steps.setdefault(number, {})[name] = replace(found, header=header)
                break
    return steps if _make_a_routing(block, steps) else {}


def _numbered_headers(block: TableBlock) -> Iterator[tuple[Header, str, str, str]]:
    """(header, its step's number, its whole title, what the title says besides the step).

    `Op 2 run time` is about step 2 and says `run time`. The number may stand in the group above the header. A header
    without a number that is repeated, such as `Time`, belongs to the step before it.
    """
    repeats, number = Counter(header.text for header in block.headers), None
    for header in block.headers:
        title = header.text if _NUMBER.search(header.text) else f"{header.group} {header.text}"
        if digits := _NUMBER.search(title):
            number = re.sub(r"\D", "", digits[0])
            title = f"{header.group} {title}" if title == digits[0] else title
            yield header, number, title, _STEP_WORD.sub("", _NUMBER.sub(" ", title, count=1))
        elif number and repeats[header.text] > 1:
            yield header, number, header.text, header.text


def _make_a_routing(block: TableBlock, steps: _StepHeaders) -> bool:
    """Whether several steps name a machine. Under Machine 1, Machine 2 a machine-part matrix has marks, not names."""
    named = [step for step in steps.values() if "step" in step or "machine" in step]
    if any("step" in step for step in named):
        return len(named) > 1
    cells = {cell for step in named for cell in block.sample(step["machine"].header)}
    return len(named) > 1 and len(cells) > 1 and not all(map(is_number, cells))


def _read(request: Request, block: TableBlock, assignment: Assignment, steps: _StepHeaders) -> pl.DataFrame:
    """A row for each step, and then one without a step for what each row of the sheet says of its part."""
    free = assignment.unused
    if report_doubts(request, assignment, (), free):
        raise InputError([])
    part_plans = [plan_column(request, block, column, found, free) for column, found in assignment.matches]
    step_plans = {number: _plan_step(request, block, step, free) for number, step in steps.items()}
    body = _body(request, block, [*part_plans, *(plan for plans in step_plans.values() for plan in plans)])
    of_part = gather(request, block, body, part_plans)
    times: Fields = {name: of_part.pop(name) for name in ("run_time", "setup_time") if name in of_part}
    part, route = of_part["part"], of_part.pop("route", None)
    if route and not steps:
        of_steps = [_from_strings(request, part, route, times)]
    elif shared := next(iter(times), None):
        cure = f"Give each step a column such as Time 1, or set sources.routings.columns.{shared} to null."
        raise request.place.error("One time stands for several steps.", cure, column=times[shared].header)
    else:
        of_steps = [_from_columns(request, block, body, part, number, plans) for number, plans in step_plans.items()]
    frame = typed(request, [*of_steps, of_part])
    if VARIANT.name in frame.columns:
        frame = frame.with_columns(pl.col(VARIANT.name).max().over(ROW))
    versions = [found.header for column, found in assignment.matches if column == VARIANT]
    return _operations_if_listed(request, _one_route_each(request, settle_versions(request, frame, versions)))


def _plan_step(request: Request, block: TableBlock, step: dict[str, Match], free: Sequence[Header]) -> list[ColumnPlan]:
    """A bare `Step 1` holds the machine, unless the step has a machine column too."""
    bare = request.column("operation") if "machine" in step else _step_content(request)
    columns = {name: bare if name == "step" else request.column(name) for name in step}
    return [plan_column(request, block, columns[name], found, free) for name, found in step.items()]


def _step_content(request: Request) -> Column:
    """What the name of a step stands for: a machine, unless `cells` says an operation."""
    if request.source.cells not in (None, "machine", "operation"):
        raise request.place.error(f"A step cannot hold {request.source.cells}.", "Set `cells` to machine or operation.")
    return request.column(request.source.cells or "machine")


def _body(request: Request, block: TableBlock, plans: Sequence[ColumnPlan]) -> pl.DataFrame:
    """Note how the columns are read, and give the rows of data. The part and its first step say what a row is about."""
    ignored = note_plans(request, block, plans)
    names = [p.header for p in plans if p.header and p.column.name in ("part", "route", "machine", "operation")]
    used = [plan.header for plan in plans if plan.header]
    body = data_rows(request, block, used, names[:2], names[:1], base_quantities(plans))
    warn_of_void_rows(request, body, ignored)
    return body


def _from_columns(
    request: Request, block: TableBlock, body: pl.DataFrame, part: TextField, number: str, plans: list[ColumnPlan]
) -> Fields:
    """One numbered step of all the parts that have it. A blank, a dash or 0 means that a part has not."""
    cells = pl.col([plan.header.letter for plan in plans if plan.header])
    has_step = body.select(pl.any_horizontal(~cells.is_in([*DASHES, "0"]))).to_series().fill_null(False)
    rows = body.filter(has_step)
    step = TextField(request.column("step"), f"Step {number}", rows[ROW], constant(number, rows.height))
    return {"part": part.at(has_step.arg_true()), "step": step, **gather(request, block, rows, plans)}


def _from_strings(request: Request, part: TextField, route: TextField, times: Fields) -> Fields:
    """The steps of all parts, numbered from 1, from a string for each route and for each list of times."""
    cells = translated(route.cells, _unbracketed)
    separator = _separator(request, cells.unique().drop_nulls().to_list())
    routes = _split(cells, separator)
    request.headers[ROUTE.name] = route.header
    counts = routes.list.len().fill_null(0)
    part = part.at(_flat(pl.int_range(len(routes), eager=True).repeat_by(counts)))
    numbers = _flat(pl.select(pl.int_ranges(1, pl.lit(counts) + 1)).to_series()).cast(pl.String)
    names = TextField(_step_content(request), route.header, part.rows, _flat(routes))
    step = replace(names, column=request.column("step"), cells=numbers)
    if longest := max(routes.head(_ROUTES_COMPARED).to_list(), key=lambda steps: len(steps or ()), default=None):
        request.note(f"A route is read like this: {' > '.join(map(shown, longest[:_STEPS_SHOWN]))}.")
    fields = {"part": part, "step": step, names.column.name: names}
    for name, field in times.items():
        fields[name] = replace(field, rows=part.rows, cells=_listed_times(request, field, separator, counts))
    return fields if times else fields | _bracketed_times(request, names)


def _unbracketed(cell: str) -> str:
    printed = _PRINTED_LIST.fullmatch(cell)
    return re.sub("['\"]", "", printed[1]) if printed else cell


def _listed_times(request: Request, times: TextField, separator: str, counts: pl.Series) -> pl.Series:
    """A cell for each step, from strings such as `5 > 3 > 2`. `counts` has the number of steps in each row."""
    lists = _split(translated(times.cells, _unbracketed), rf"{_ARROW}|\s*;\s*|{separator}")
    uneven = lists.list.len().fill_null(0) != counts
    if uneven.any() or times.units or times.per:
        cure = f"List one for each step, as in 5 > 3 > 2, or set sources.routings.columns.{times.column.name} to null."
        row = times.rows[uneven.arg_max() or 0]
        raise request.place.error("The times do not match the route's steps.", cure, row, times.header)
    return _flat(lists)


def _bracketed_times(request: Request, steps: TextField) -> Fields:
    """Where every step is written like `Saw (2)`, the bare names and the run times; else nothing."""
    if not steps.cells.str.contains(_TIME_BESIDE).all() or request.goes_without("run_time"):
        return {}
    request.warn("The number in brackets after each step is taken for its run time.", "run_time")
    names, times = (steps.cells.str.extract(_TIME_BESIDE, group) for group in (1, 2))
    unit = request.column_source("run_time").unit or ""
    run_times = replace(steps, column=request.column("run_time"), cells=times, unit=unit)
    return {steps.column.name: replace(steps, cells=names), "run_time": run_times}


def _separator(request: Request, routes: list[str]) -> str:
    """The pattern that parts these routes. A route that is one listed machine is no evidence, whatever it holds."""
    listed = request.known.get("machine", frozenset())
    routes = [route for route in routes if fold(route) not in listed]
    fallback = r"\s+" if all(map(CODES.fullmatch, routes)) else _ARROW
    patterns = (f"(?:{separator}){_OUTSIDE_BRACKETS}" for separator in _SEPARATORS)
    return next((pattern for pattern in patterns if any(re.search(pattern, route) for route in routes)), fallback)


def _split(cells: pl.Series, separator: str) -> pl.Series:
    """Each cell as a list. Polars' patterns cannot look around, so Python marks the cuts."""
    lists = translated(cells, lambda cell: re.sub(separator, "\0", cell)).str.split("\0")
    return lists.list.eval(pl.element().filter(pl.element() != ""))


def _flat(lists: pl.Series) -> pl.Series:
    return lists.explode().drop_nulls()


def _one_route_each(request: Request, frame: pl.DataFrame) -> pl.DataFrame:
    """A part may stand in several rows, as for several orders, if its route is the same in each. The first is kept."""
    steps, parts = frame.filter(pl.col("step").is_not_null()), frame.filter(pl.col("step").is_null())
    facts = [name for name in ("step", *_STEP_COLUMNS) if name in frame.columns]
    owner = [name for name in ("part", VARIANT.name) if name in frame.columns]
    routes = steps.group_by(ROW, *owner, maintain_order=True).agg(route=pl.struct(facts).hash().sum())
    differing = routes.filter(pl.col("route") != pl.col("route").first().over(owner))
    stepless = parts.join(routes, on="part", how="anti").drop_nulls("part")
    for wrong, fault, cure in (
        (differing, "has two different routes", "Keep one, or name each in a column variant."),
        (stepless, "has no steps", "Fill in its route, or delete the row."),
    ):
        for row, part in wrong[[ROW, "part"]].head(EXAMPLE_ROWS).rows():
            request.report(f"{part} {fault}.", cure, row, request.headers["part"], part)
    steps = steps.join(routes.unique(owner, keep="first"), on=ROW, how="semi", maintain_order="left")
    return pl.concat([steps, parts])


def _operations_if_listed(request: Request, frame: pl.DataFrame) -> pl.DataFrame:
    """The steps' names are operations, not machines, if other tables list every one of them as an operation."""
    operations = request.known.get("operation", frozenset())
    undecided = operations and "operation" not in frame.columns and request.source.cells is None
    if undecided and all(fold(name) in operations for name in frame["machine"].drop_nulls().unique()):
        request.note("The steps name operations, which other tables list.", "operation")
        return frame.rename({"machine": "operation"})
    return frame
