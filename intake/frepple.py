"""Workbooks of the planning tool frePPLe, whose routings are spread over several sheets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cellwright.intake.findings import Log, Place
from cellwright.intake.grid import ROW, Sheet, TextGrid, from_rows
from cellwright.intake.text import STORED, clean, key

# A row of a frePPLe sheet: its filled cells by the `key` of their header, and its ROW.
_Entry = dict[str, str]
# Rows for one of our tables, each with the entry that it comes from.
_Rows = Iterator[tuple[_Entry, Sequence[str]]]

_STEP_TYPES = ("time_per", "fixed_time", "")


@dataclass(frozen=True)
class _FreppleBook:
    """The sheets of a frePPLe workbook, by the `key` of their names."""

    sheets: Mapping[str, Sheet]

    def records(self, name: str) -> list[_Entry]:
        """A sheet's rows by the key of each header. Blank cells are left out."""
        rows = self.sheets[name].grid.cells.rows() if name in self.sheets else []
        headers = [ROW, *(key(cell or "") for cell in rows[0][1:])] if rows else []
        records = ({header: str(cell) for header, cell in zip(headers, row, strict=True) if cell} for row in rows[1:])
        return [record for record in records if len(record) > 1]

    def by_name(self, sheet: str) -> dict[str, _Entry]:
        """A sheet's rows by the cell under `name`."""
        return {record.get("name", ""): record for record in self.records(sheet)}

    def members(self, load: _Entry) -> list[str]:
        """The resources at the bottom of the pool that a load names."""
        pool, members = [load.get("resource", "")], []
        for owner in pool:
            below = [name for name, row in self.resources.items() if row.get("owner") == owner and name not in pool]
            pool.extend(below)
            if not below:
                members.append(owner)
        return members

    @cached_property
    def resources(self) -> dict[str, _Entry]:
        """Machines and the pools that own them, by name."""
        return self.by_name("resource")

    @cached_property
    def loads(self) -> dict[str, list[_Entry]]:
        """The resources that each operation needs at once."""
        loads: dict[str, list[_Entry]] = {}
        for load in self.records("operationresource"):
            loads.setdefault(load.get("operation", ""), []).append(load)
        return loads

    def sheet(self, name: str, headers: Sequence[str], rows: Sequence[tuple[_Entry, Sequence[str]]]) -> Sheet:
        """One of our tables, whose rows keep the numbers of the records that they came from."""
        numbers = pl.Series(ROW, [1, *(int(record[ROW]) for record, _ in rows)], pl.UInt32)
        frame = from_rows([headers, *(cells for _, cells in rows)])
        grid = TextGrid(self.sheets[name].place, frame.with_columns(numbers))
        return Sheet(grid.place, lambda: grid)


def is_frepple(sheets: Sequence[Sheet]) -> bool:
    """Whether these sheets of one workbook have the names that frePPLe gives them."""
    names = {key(sheet.place.sheet or "") for sheet in sheets}
    return "operation" in names and bool(names & {"operationmaterial", "operationresource"})


def frepple_tables(sheets: Sequence[Sheet], log: Log) -> dict[str, Sheet]:
    """Our tables by full name, each as a sheet in our own columns, from the sheets of a frePPLe workbook."""
    book = _FreppleBook({key(sheet.place.sheet or ""): sheet for sheet in sheets})
    place = book.sheets["operation"].place
    note = "A frePPLe workbook: its operations, resources, skills, materials and open sales orders are read."
    log.note(place.file, note)
    products = _products(book, place)
    steps = list(_steps(book, products, log))
    headers = ("part", "step", "operation", "machine", "run_time (s)", "setup_time (s)")
    tables = {"input.routings": book.sheet("operation", headers, steps)}
    if owned := list(_machines(book)):
        # An operation without a resource stands in for its own machine, and has no row on this sheet.
        idle = [({ROW: "1"}, (cells[2], "")) for _, cells in steps if not cells[3]]
        tables["input.machines"] = book.sheet("resource", ("machine", "owned"), [*owned, *idle])
    if uses := list(_materials(book, products)):
        tables["input.bom"] = book.sheet("operationmaterial", ("product", "part", "quantity"), uses)
    if orders := list(_open_orders(book)):
        tables["input.demand"] = book.sheet("salesorder", ("period", "part", "quantity"), orders)
    return tables


def _products(book: _FreppleBook, place: Place) -> dict[str, str]:
    """The item that each operation works on: its routing's, its own, or the one that it yields."""
    operations = book.by_name("operation")
    made = [r for r in book.records("operationmaterial") if not r.get("quantity", "-").startswith("-")]
    yields = {}
    for record in made:
        name = record.get("operation", "")
        yields[operations.get(name, {}).get("owner", name)] = record.get("item", "")
    for record in operations.values():
        if record.get("type", "") not in (*_STEP_TYPES, "routing"):
            cure = "Keep one of its choices, or write the routing in our own columns."
            raise place.error(f"Operations of type {record['type']} are not read.", cure, int(record[ROW]), "Type")
    heads = {name: record.get("owner", name) for name, record in operations.items()}
    return {name: operations.get(head, {}).get("item") or yields.get(head, head) for name, head in heads.items()}


def _steps(book: _FreppleBook, products: Mapping[str, str], log: Log) -> _Rows:
    """A row for each operation and each machine that can do it."""
    skills = {(record.get("resource"), record.get("skill")) for record in book.records("resourceskill")}
    for record in book.records("operation"):
        name = record.get("name", "")
        if record.get("type", "") not in _STEP_TYPES:
            continue
        first, *others = book.loads.get(name, [{}])
        resource = first.get("resource")
        if others:
            left = ", ".join(other.get("resource", "") for other in others)
            log.warn("routings.machine", f"{name} is done on its first resource, {resource}; {left} is left out.")
        able = [member for member in book.members(first) if "skill" not in first or (member, first["skill"]) in skills]
        step = record.get("priority", "1") if "owner" in record else "1"
        for machine in able or [resource or ""]:
            efficiency = book.resources.get(machine, {}).get("efficiency%", "100")
            times = (_slowed(record.get(header, "0"), efficiency) for header in ("durationperunit", "duration"))
            yield record, (products[name], step, name, machine, *times)


def _machines(book: _FreppleBook) -> _Rows:
    """Every resource at the bottom of a pool, but for those that only ever assist another."""
    first = {name for loads in book.loads.values() for name in book.members(loads[0])}
    assisting = {name for loads in book.loads.values() for load in loads[1:] for name in book.members(load)}
    pools = {record.get("owner") for record in book.resources.values()}
    for name, record in book.resources.items():
        if name in first or (name not in pools and name not in assisting):
            yield record, (name, record.get("maximum", "1"))


def _slowed(duration: str, efficiency: str) -> str:
    """The seconds that a duration takes at this efficiency. What is not a duration is left for the usual message."""
    try:
        pieces = [float(piece) for piece in clean(duration).split(":")]
        seconds = sum(piece * 60**power for power, piece in enumerate(reversed(pieces)))
        return f"{seconds * 100 / float(clean(efficiency))}{STORED}"
    except (ValueError, ArithmeticError):
        return duration


def _materials(book: _FreppleBook, products: Mapping[str, str]) -> _Rows:
    """The bill of materials: what an operation uses up has a negative quantity."""
    for record in book.records("operationmaterial"):
        if record.get("quantity", "").startswith("-"):
            product = products.get(record.get("operation", ""), "")
            yield record, (product, record.get("item", ""), record["quantity"][1:])


def _open_orders(book: _FreppleBook) -> _Rows:
    for record in book.records("salesorder"):
        if record.get("status") not in ("closed", "canceled", "inquiry"):
            yield record, [record.get(header, "") for header in ("due", "item", "quantity")]
