"""What must hold between a plant's tables: references, distinct names, no cycles, and the limit on units."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import islice

import polars as pl

from cellwright.intake import limits
from cellwright.intake.request import constant
from cellwright.intake.text import loose
from cellwright.schemas.errors import nearest
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing, natural_key
from cellwright.schemas.settings import Settings

# The tables that say what a move between two places takes.
MOVE_TABLES = ("travel", "distances", "vehicle_times")

_UNIT = re.compile(r"(.+)#\d+")
_ENDS = ("origin", "destination")
# Seeking the nearest name is slow, so a guess comes from this many candidates at most.
_NAMES_COMPARED = 5000
# The names that a message shows of a cycle, and of a part's steps.
_CYCLE_SHOWN, _STEPS_SHOWN = 12, 10
_UNUSED = "Those rows are not used."

# A part, and its variant if it has several.
Routing = tuple[str, str | None]


@dataclass(frozen=True)
class Fault:
    """Something wrong in the first row of `table` that has the values of `at`. The last of them is the wrong cell."""

    table: str
    at: Mapping[str, str | float]
    message: str
    cure: str
    warning: bool = False

    @property
    def cell(self) -> tuple[str | None, str | None]:
        """The column and the value at fault."""
        if not self.at:
            return None, None
        column, value = list(self.at.items())[-1]
        return column, value if isinstance(value, str) else figure(value)


@dataclass
class InputTables:
    """A plant's tables by full name, of which any table or column may be absent."""

    frames: Mapping[str, pl.DataFrame]
    settings: Settings
    _names: dict[tuple[str, str], set[str]] = field(default_factory=dict)

    def select(self, table: str, *columns: str) -> pl.DataFrame:
        """These columns of the table with this short name. An absent column is all null."""
        frame = self.frames.get(f"input.{table}", pl.DataFrame())
        blank = constant(None, frame.height)
        return pl.DataFrame({name: frame.get_column(name, default=blank) for name in columns})

    def full_rows(self, table: str, *columns: str) -> list[tuple[str, ...]]:
        """The values of these columns, from the rows that fill them all."""
        return self.select(table, *columns).drop_nulls().rows() if self.names(table, columns[-1]) else []

    def names(self, table: str, *columns: str) -> set[str]:
        """All the names in these columns of the table."""
        frame = self.frames.get(f"input.{table}", pl.DataFrame())
        for name in columns:
            if name in frame.columns and (table, name) not in self._names:
                self._names[table, name] = set(frame[name].unique().drop_nulls().to_list())
        return set().union(*(self._names.get((table, name), ()) for name in columns))

    @cached_property
    def steps(self) -> dict[Routing, list[str]]:
        """The steps of each routing."""
        routings = self.select("routings", "part", "variant", "step").group_by("part", "variant", maintain_order=True)
        return {(part, variant): steps for part, variant, steps in routings.agg(pl.col("step").drop_nulls()).rows()}

    @cached_property
    def work(self) -> pl.DataFrame:
        """(part, variant, step, operation, machine, only_waits) of `routings`. What only waits needs no machine."""
        times = ("run_time", "setup_time", "charge_time")
        rows = self.select("routings", "part", "variant", "step", "operation", "machine", "wait_time", *times)
        idle = pl.col("machine").is_null() & (pl.sum_horizontal(pl.col(times).cast(pl.Float64)) == 0)
        return rows.with_columns(only_waits=idle & pl.col("wait_time").is_not_null()).drop("wait_time", *times)

    @property
    def stations(self) -> set[str]:
        """The names of the input and the output station."""
        return {self.settings.stations.input, self.settings.stations.output}

    @property
    def machines(self) -> set[str]:
        """The catalogue; without one, every name that stands for a machine."""
        if listed := self.names("machines", "machine"):
            return listed
        named = self.names("routings", "machine") | self.names("capabilities", "machine")
        if not self.names("capabilities", "machine") and self.names("routings", "operation"):
            named |= set(self.work.filter(pl.col("machine").is_null(), ~pl.col("only_waits"))["operation"].drop_nulls())
        return named | (self.names("flows", *_ENDS) - self.stations)


def input_faults(tables: InputTables) -> Iterator[Fault]:
    """All that makes these tables unusable together, and warnings."""
    references = (_unknown_machines, _lookalike_machines, _unknown_parts, _unknown_operations, _unknown_places)
    for check in (*references, _unknown_neighbours, _ambiguous_names, _faulty_steps, _bom_cycle, _too_many_units):
        yield from check(tables)


def stage_faults(tables: InputTables) -> Iterator[Fault]:
    """Causes of infeasibility that the input alone shows. In a run the stages report them."""
    yield from islice(_steps_without_machine(tables), limits.PROBLEMS_OF_A_KIND)
    yield from islice(_precedence_cycles(tables), limits.PROBLEMS_OF_A_KIND)


def unknown_names(
    tables: InputTables, table: str, column: str, known: set[str], home: str, cure: str, remark: str | None = None
) -> Iterator[Fault]:
    """An error for each name in this column that is not `known`. `home` says in words where it should stand.

    With a `remark`, such names are allowed, and only one that is nearly a known name is an error. The others get one
    warning with that remark, unless it is empty.
    """
    unknown = tables.names(table, column) - known
    if not unknown:
        return
    candidates = sorted(known)
    alike = {loose(name): name for name in candidates}
    wrong = in_order(name for name in unknown if remark is None or loose(name) in alike)
    for name in wrong[: limits.PROBLEMS_OF_A_KIND]:
        if guess := alike.get(loose(name)) or nearest(name, candidates[:_NAMES_COMPARED]):
            yield Fault(table, {column: name}, f"{name} is not in {home}; did you mean {guess}?", f"If not, {cure}.")
        else:
            yield Fault(table, {column: name}, f"{name} is not in {home}.", f"{cure[0].upper()}{cure[1:]}.")
    if rest := wrong[limits.PROBLEMS_OF_A_KIND :]:
        yield Fault(table, {column: rest[0]}, f"{len(rest):,} more are not in {home}: {listing(rest)}.", "")
    if remark and (others := unknown - set(wrong)):
        yield Fault(table, {column: min(others)}, f"Not in {home}: {listing(others)}.", remark, warning=True)


def _units_of(machines: set[str], names: Iterable[str]) -> set[str]:
    """Those of the names that stand for one unit of a machine, as `Lathe#2` does."""
    return {name for name in names if (unit := _UNIT.fullmatch(name)) and unit[1] in machines}


def _unknown_machines(tables: InputTables) -> Iterator[Fault]:
    if listed := tables.names("machines", "machine"):
        cure = "add it to machines (its name is enough)"
        for table in ("routings", "capabilities"):
            yield from unknown_names(tables, table, "machine", listed, "machines", cure)
        places = listed | tables.stations | _units_of(listed, tables.names("flows", *_ENDS))
        for end in _ENDS:
            yield from unknown_names(tables, "flows", end, places, "machines", f"{cure}, or name it under `stations`")


def _lookalike_machines(tables: InputTables) -> Iterator[Fault]:
    """Without a catalogue, a mistyped machine becomes one more machine."""
    if not tables.names("machines", "machine"):
        first: dict[str, str] = {}
        for table, column in (("routings", "machine"), *(("flows", end) for end in _ENDS)):
            for name in sorted(tables.names(table, column)):
                if (other := first.setdefault(loose(name), name)) != name:
                    cure = "If they are one, spell them alike."
                    yield Fault(table, {column: name}, f"{name} and {other} count as two machines.", cure, True)
                    return


def _unknown_parts(tables: InputTables) -> Iterator[Fault]:
    if routed := tables.names("routings", "part"):
        made = routed | tables.names("bom", "product")
        cure = "give it a routing, or list it in parts to have it bought in"
        known = made | tables.names("bom", "part") | tables.names("parts", "part")
        yield from unknown_names(tables, "demand", "part", known, "routings or bom", cure)
        cure = "give it a name that differs more"
        yield from unknown_names(tables, "bom", "part", made, "routings", cure, remark="")
        yield from unknown_names(tables, "parts", "part", made, "routings", cure, remark=_UNUSED)


def _unknown_operations(tables: InputTables) -> Iterator[Fault]:
    if tables.names("routings", "part"):
        used = tables.names("routings", "operation")
        for table in ("capabilities", "operations", "tooling"):
            own_steps = {name for name in tables.names(table, "operation") if "/" in name}
            remark = "" if table == "capabilities" else _UNUSED
            yield from unknown_names(tables, table, "operation", used | own_steps, "routings", "delete the row", remark)
    if tools := tables.names("tools", "tool"):
        yield from unknown_names(tables, "tooling", "tool", tools, "tools", "add it to tools (its name is enough)")


def _unknown_places(tables: InputTables) -> Iterator[Fault]:
    for table in MOVE_TABLES:
        if ends := tables.names(table, *_ENDS):
            machines, sites = tables.machines, tables.names("sites", "site")
            known = machines | sites | tables.stations | _units_of(machines, ends)
            remark = None if sites or tables.names("machines", "machine") else _UNUSED
            cure = "add it to one of them, or name it under `stations`"
            for end in _ENDS:
                yield from unknown_names(tables, table, end, known, "machines, sites or stations", cure, remark)


def _unknown_neighbours(tables: InputTables) -> Iterator[Fault]:
    if rated := tables.names("closeness", "a", "b"):
        known = tables.machines | tables.stations | _units_of(tables.machines, rated)
        for end in ("a", "b"):
            yield from unknown_names(tables, "closeness", end, known, "machines", "add it to machines")


def _ambiguous_names(tables: InputTables) -> Iterator[Fault]:
    machines, sites = tables.machines, tables.names("sites", "site")
    units = _units_of(machines, machines | sites | tables.stations)
    if not tables.names("machines", "machine") and not tables.names("routings", "part"):
        units -= machines
    clashes = (
        (machines & tables.stations, "a machine and a station"),
        (sites & tables.stations, "a site and a station"),
        (sites & machines, "a site and a machine"),
        (machines & {"plant", "vehicles"}, "a machine and a resource of `fleet` or `performance`"),
        (units, "a unit of another machine and something else"),
    )
    homes = (("sites", "site"), ("machines", "machine"), ("routings", "machine"), ("capabilities", "machine"))
    for names, kinds in clashes:
        for name in in_order(names)[: limits.PROBLEMS_OF_A_KIND]:
            table, column = next((home for home in homes if name in tables.names(*home)), ("routings", "operation"))
            is_station = name in tables.stations
            cure = "Rename it, or set other names under `stations`." if is_station else "Rename one of them."
            yield Fault(table, {column: name}, f"The name {name} is ambiguous: it is both {kinds}.", cure)


def _precedences(tables: InputTables) -> list[tuple[Routing, str, str, str]]:
    """(routing, step, the cell of `after`, one step in it)."""
    rows = tables.select("routings", "part", "variant", "step", "after").drop_nulls(["part", "step", "after"]).rows()
    named = (((part, v), step, cell, name.strip()) for part, v, step, cell in rows for name in cell.split(";"))
    return [precedence for precedence in named if precedence[-1]]


def _routing_name(routing: Routing) -> str:
    """`Shaft`, or `variant B of Shaft`."""
    return f"variant {routing[1]} of {routing[0]}" if routing[1] else routing[0]


def _at(routing: Routing, **cells: str) -> dict[str, str]:
    return {"part": routing[0], **({"variant": routing[1]} if routing[1] else {}), **cells}


def _faulty_steps(tables: InputTables) -> Iterator[Fault]:
    """Steps that say no work, and steps in `after` that their part lacks."""
    idle = tables.work.filter(pl.col("operation").is_null(), pl.col("machine").is_null(), ~pl.col("only_waits"))
    for part, variant, step, *_ in idle.drop_nulls(["part", "step"]).head(limits.PROBLEMS_OF_A_KIND).rows():
        message = f"Step {step} of {_routing_name((part, variant))} names no machine and no operation."
        cure = "Fill in one of them. A step that is done outside has a wait_time, and no other time."
        yield Fault("routings", _at((part, variant), step=step), message, cure)
    unknown = (precedence for precedence in _precedences(tables) if precedence[-1] not in tables.steps[precedence[0]])
    for routing, step, cell, name in islice(unknown, limits.PROBLEMS_OF_A_KIND):
        yield Fault(
            "routings",
            _at(routing, step=step, after=cell),
            *no_such_step(tables, routing, name, "separate several by `;`"),
        )


def no_such_step(tables: InputTables, routing: Routing, step: str, hint: str) -> tuple[str, str]:
    """The message and the cure for a step that a routing lacks."""
    within = f" in variant {routing[1]}" if routing[1] else ""
    return (
        f"{routing[0]} has no step {step}{within}.",
        f"Its steps are {listing(tables.steps[routing], _STEPS_SHOWN)}; {hint}.",
    )


def _cycle(needs: Mapping[str, list[str]]) -> list[str]:
    """Names that each need the next, the first again at the end; none if there is no cycle."""
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


def _bom_cycle(tables: InputTables) -> Iterator[Fault]:
    needs: dict[str, list[str]] = {}
    for product, part in sorted(tables.full_rows("bom", "product", "part")):
        needs.setdefault(product, []).append(part)
    if cycle := _cycle(needs):
        message = f"The bom has a cycle: {' needs '.join(cycle[:_CYCLE_SHOWN])}."
        yield Fault("bom", {"product": cycle[0], "part": cycle[1]}, message, "Remove one of these rows.")


def _too_many_units(tables: InputTables) -> Iterator[Fault]:
    owned = tables.select("machines", "owned")["owned"].cast(pl.Float64)
    count = max(int(owned.sum()) + owned.null_count(), len(tables.machines))
    if count > limits.UNITS:
        table = "machines" if len(owned) else "routings" if tables.names("routings", "part") else "flows"
        message = f"The plant has {count:,} units; the limit is {limits.UNITS:,}."
        yield Fault(table, {}, message, "Design one building at a time.")


def _steps_without_machine(tables: InputTables) -> Iterator[Fault]:
    """The first step of each operation that no machine can do."""
    able = tables.names("capabilities", "operation") | tables.names("machines", "machine")
    if not able or tables.names("routings", "operation") <= able:
        return
    doable = pl.col("machine").is_not_null() | pl.col("operation").is_in(list(able)).fill_null(True)
    stuck = tables.work.filter(~(doable | pl.col("only_waits")).any().over("part", "variant", "step"))
    firsts = stuck.unique("operation", keep="first", maintain_order=True).drop_nulls(["part", "step"])
    for part, variant, step, operation, *_ in firsts.rows():
        guess = nearest(operation, sorted(able)[:_NAMES_COMPARED])
        cure = (f"Did you mean {guess}? If not, add" if guess else "Add") + " a machine for it to capabilities."
        yield Fault(
            "routings", _at((part, variant), step=step, operation=operation), f"No machine can do {operation}.", cure
        )


def _precedence_cycles(tables: InputTables) -> Iterator[Fault]:
    """At most one for each routing: a cycle within `after`, or one that it makes with a fixed, ascending order."""
    free = {part for part, order in tables.select("parts", "part", "step_order").rows() if order == "free"}
    steps = tables.names("routings", "step")
    needs: dict[Routing, dict[str, list[str]]] = {}
    cells = {}
    for routing, step, cell, earlier in _precedences(tables):
        cells[routing, step, earlier] = _at(routing, step=step, after=cell)
        needs.setdefault(routing, {}).setdefault(step, []).append(earlier)
    for routing, after in needs.items():
        part = _routing_name(routing)
        pairs = ((step, earlier) for step in after for earlier in after[step] if earlier in steps)
        descending = ((step, earlier) for step, earlier in pairs if natural_key(earlier) > natural_key(step))
        if cycle := _cycle(after):
            message = f"The steps of {part} form a cycle: {' after '.join(cycle[:_CYCLE_SHOWN])}."
            yield Fault("routings", cells[routing, cycle[0], cycle[1]], message, "Remove one of these from `after`.")
        elif routing[0] not in free and (pair := next(descending, None)):
            step, early = pair
            message = f"Step {step} of {part} must come after {early}, but the order is fixed and ascending: a cycle."
            yield Fault(
                "routings", cells[routing, *pair], message, "Renumber them, or set step_order to free in parts."
            )
