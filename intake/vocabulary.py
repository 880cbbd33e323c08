"""What people call our tables and columns. Each entry lists usual names, then after `|` those that are only likely."""

import re
from functools import cache, lru_cache

from cellwright.intake.text import key, words
from cellwright.schemas.catalog import PLANT_TABLES

# How surely a name means one of our tables or columns, surest first: it is ours, a usual one, or only a likely one.
OWN, USUAL, LIKELY = range(3)


def _numbered(*names: str) -> str:
    suffixes = ("", "no", "nr", "num", "number", "#", "id", "code")
    return ", ".join(f"{name} {suffix}" for name in names for suffix in suffixes)


def _named(*names: str) -> str:
    return ", ".join(f"{name} name, {name} desc, {name} description" for name in names)


_PART = _numbered("part", "item", "sku", "article") + ", parts, pn, p/n, matnr, teil, artikel, 품번, 부품, 품목"
_MATERIAL = _numbered("material", "product")
_MACHINE = _numbered("machine", "work center", "work centre", "workstation", "resource", "equipment", "wc", "m/c")
_MACHINE += ", machines, machine type, resource group, arbpl, maschine, arbeitsplatz, 설비, 설비명, 기계, 작업장"
_MACHINE_LIKELY = _named("machine", "work center", "work centre", "resource") + ", station, asset"
_QUANTITY = "qty, pieces, pcs, menge, 수량"
_ORDERED = "order qty, order quantity, work order qty, work order quantity, qty ordered, quantity ordered"
_SPANS = ("", "annual", "yearly", "monthly", "weekly")
_DEMAND = ", ".join(f"{span} {word}" for span in _SPANS for word in ("demand", "volume", "forecast", "qty", "quantity"))
_RUN = "run, cycle time, cycle, processing time, process time, operation time, op time, machine time, unit time"
_RUN += ", piece time, machining time, std time, standard time, run rate, production rate, bearbeitungszeit, 가공시간"

_COLUMNS = {
    "part": f"{_PART}, {_MATERIAL} | {_named('part', 'item', 'product')}, component, job, 품명",
    "step": f"{_numbered('step', 'seq', 'sequence', 'op seq', 'opr seq')}, op no, op nr, op num, op number, op #, "
    "oper no, operation no, operation num, operation number, operation #, operation seq, operation sequence, "
    "vornr, vorgang, 순서, 공정순서, 공정번호",
    "operation": f"op, operations, op code, operation code, process, 공정, 공정명 | {_named('operation', 'op')}, task",
    "machine": f"{_MACHINE} | {_MACHINE_LIKELY}",
    "run_time": f"{_RUN} | time, duration, ct, rate, 시간",
    "setup_time": "setup, changeover, changeover time, rüstzeit, 준비시간, 셋업시간",
    "unit_load": "transfer batch, transfer qty, container qty, container size, pieces per trip, pallet qty, load size",
    "after": "predecessor, predecessors, depends on, preceded by",
    "route": "routing, process route, machine sequence, process sequence, process flow, routing sequence, 공정경로 "
    "| path, flow, sequence, steps, operations, machines, process",
    "quantity": f"{_QUANTITY}, {_ORDERED}, {_DEMAND}, demand qty, demand quantity, 수요 | units, amount, count",
    "period": "bucket, due, due date, date, delivery date, required date, datum, 기간, 납기, 일자, 날짜 "
    "| month, week, year, quarter, order date, ship date",
    "batch_size": "lot size, batch qty, batch quantity, lot qty, losgröße, 로트크기 | batch, lot",
    "capacity": "available time, capacity time, kapazität, 가용시간 | available",
    "utilization": "utilisation, max utilization, target utilization, 가동률 | availability, efficiency, oee, uptime",
    "price": "purchase price, installed price, purchase cost, investment, capex, unit price, preis, 가격 | cost",
    "owned": "units owned, existing, installed, on hand, number of machines, no of machines, 대수, 보유대수 "
    "| count, qty, quantity, units",
    "max_units": "maximum units, max count",
    "magazine_slots": "magazine, magazine size, magazine capacity, tool slots | slots",
    "width": "w, breite, 폭, 가로 | length",
    "depth": "d, length, l, tiefe, länge, 세로, 길이 | h, height",
    "run_cost": "running cost, operating cost, machine rate, cost rate | cost, rate",
    "startup_cost": "start cost",
    "move_cost": "relocation cost, moving cost",
    "department": "dept, abteilung, 부서",
    "tool": f"{_numbered('tool')}, tools, werkzeug, 공구 | tool name",
    "slots": "pockets, tool slots",
    "available": "stock, in stock, on hand | qty, quantity, copies",
    "count": "copies | qty, quantity",
    "origin": "from, source, von, from machine, from department, from site, 출발",
    "destination": "to, dest, target, nach, to machine, to department, to site, 도착",
    "trips": "flow, loads, moves, frequency | volume, quantity, qty, count",
    "distance": "dist, entfernung, 거리 | length",
    "time": "travel time, trip time, duration",
    "site": f"{_numbered('site', 'location')}, place",
    "vehicle": "agv, vehicle id",
    "kind": "type",
    "name": "zone",
    "cell": f"{_numbered('cell')}, 셀 | group",
    "x": "center x, centre x",
    "y": "center y, centre y",
    "order": f"{_numbered('order', 'work order', 'production order', 'shop order', 'case', 'wo')}, auftrag, 작업지시 "
    f"| {_numbered('job', 'lot')}",
    "start": "start time, start timestamp, started, start date, timestamp, begin | date, date time",
    "end": "end time, end timestamp, complete timestamp, finish, finish time, finished, end date, stop",
}
# These replace the entries above, in one table.
_IN_TABLE = {
    "bom.product": f"{_numbered('product', 'parent', 'assembly')}, parent item, parent part, end item "
    f"| {_PART}, material",
    "bom.part": f"{_numbered('component', 'child')}, component item, child item, child part | {_PART}, material",
    "bom.quantity": f"{_QUANTITY}, qty per, quantity per, usage, component qty, component quantity, 소요량 | count",
    "machines.machine": f"{_MACHINE} | {_MACHINE_LIKELY}, name, id, code, department",
    "operations.operation": "op, op code, operation code, process, 공정 | name",
    "parts.part": f"{_PART}, {_MATERIAL} | name, id, code",
    "sites.site": f"{_COLUMNS['site']} | name, id",
    "tools.tool": f"{_COLUMNS['tool']}, name, id",
    "selection.units": "count, qty, quantity",
    "log.quantity": f"{_ORDERED} | {_QUANTITY}, qty completed, quantity completed, good qty, yield",
    "log.run_time": f"{_RUN}, duration, span, elapsed, actual time | time",
}
_TABLES = {
    "routings": "routing, route, routes, process plan, process plans, arbeitsplan, 라우팅, 공정경로",
    "demand": "demands, orders, sales order, sales orders, forecast, volumes, bedarf, 수요",
    "bom": "boms, bill of materials, bill of material, bills of materials, stückliste",
    "parts": "part, items, item, 부품, 품목",
    "operations": "operation",
    "capabilities": "capability",
    "machines": "machine, work centers, work centres, work center, work centre, workstations, resources, equipment, "
    "departments, maschinen, 설비",
    "tools": "tool",
    "flows": "flow, from to, material flow",
    "sites": "site",
    "distances": "distance",
    "travel": "travel time, travel times",
    "zones": "zone",
}
# Names of a run time only before a unit of time, as in `Std hrs`.
TIMED = ("std", "standard", "machine", "processing", "process", "operation", "op")
# Only this many characters of a cell are read as a header, since the work grows with their square.
_LONGEST_HEADER = 200
# Words that say nothing in a file's name, as in `routings export v2`.
_FILLER = re.compile(r"\d+|v\d+|table|data|export|list|matrix|chart|sheet|master|input|erp")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_HOURLY = re.compile(r"^hour(?:ly)?[ _]?(rate|cost)")


@cache
def column_names(table: str, column: str) -> dict[str, int]:
    """The keys of the headers that may mean this column, each with its rank."""
    usual, _, likely = _IN_TABLE.get(f"{table}.{column}", _COLUMNS.get(column, "")).partition("|")
    ranked = ((likely, LIKELY), (usual, USUAL), (column, OWN))
    # The lists are written in lower case already, and `key` on each would slow every start.
    keys = ((re.sub(r"[ _]", "", name).casefold(), rank) for names, rank in ranked for name in names.split(","))
    return {name: rank for name, rank in keys if name}


@lru_cache(maxsize=4096)
def header_splits(header: str) -> tuple[tuple[str, str, bool], ...]:
    """Each way to split a header into (name's key, unit, whether the unit is all in brackets), longest name first."""
    header = header[:_LONGEST_HEADER]
    bracketed = " ".join(_BRACKETS.findall(header)).strip()
    pieces = words(_HOURLY.sub(r"\1 per hour", " ".join(words(_BRACKETS.sub(" ", header)))))
    cuts = range(len(pieces), -1, -1)
    return tuple(("".join(pieces[:n]), _unit(pieces[n:], bracketed), n == len(pieces)) for n in cuts)


def header_name(header: str) -> str:
    """The `key` of a header without what stands in brackets: `runtime` for `Run time (h)`."""
    return header_splits(header)[0][0]


def _unit(ending: list[str], bracketed: str) -> str:
    """In `Time per 100 (h)` the unit is h per 100."""
    return " ".join([bracketed, *ending] if ending[:1] in (["per"], ["/"]) else [*ending, bracketed]).strip()


@cache
def _all_headers() -> frozenset[str]:
    own = {column.name for table in PLANT_TABLES.values() for column in table.columns}
    names = (column_names("", column) for column in own | set(_COLUMNS))
    return frozenset(name for ranks in names for name, rank in ranks.items() if rank < LIKELY and len(name) > 1)


def is_header(cell: str) -> bool:
    """Whether a cell is a usual name of any of our columns."""
    return header_name(cell) in _all_headers()


@cache
def _table_names() -> dict[str, tuple[str, int]]:
    usual = {key(name): (f"input.{table}", USUAL) for table, names in _TABLES.items() for name in names.split(",")}
    return usual | {key(short_name(name)): (name, OWN) for name in PLANT_TABLES}


def short_name(table: str) -> str:
    """A table's name as users write it: `routings` for `input.routings`, but `given.layout` whole."""
    return table.removeprefix("input.")


def table_named(label: str) -> tuple[str, int] | None:
    """The full name of the table that a file or sheet with this label is named for, and the name's rank."""
    names, pieces = _table_names(), [word for word in words(label) if word != "/"]
    if exact := names.get("".join(pieces).removeprefix("input")):
        return exact
    bare = names.get("".join(word for word in pieces if not _FILLER.fullmatch(word)))
    return (bare[0], LIKELY) if bare else None
