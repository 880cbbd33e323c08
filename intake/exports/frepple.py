"""Models of the planning tool frePPLe, as one workbook or as a file for each table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from cellwright.intake.exports.records import Conversion, ConvertedRow, Record, header_row, number, scaled
from cellwright.intake.findings import Log
from cellwright.intake.grid import ROW, Sheet
from cellwright.intake.text import key
from cellwright.schemas.names import listing

# The tables that are read, each with the fields by which it is known, and the table of ours that it feeds.
_READ = {
    "operation": ({"name"}, "routings"),
    "suboperation": ({"operation", "suboperation"}, "routings"),
    "operationresource": ({"operation", "resource"}, "routings"),
    "resourceskill": ({"resource", "skill"}, "routings"),
    "resource": ({"name"}, "machines"),
    "operationmaterial": ({"operation", "item"}, "bom"),
    "salesorder": ({"item", "quantity", "due"}, "demand"),
}
_OLD_NAMES = {"demand": "salesorder", "load": "operationresource", "flow": "operationmaterial"}
# Tables that are not read: those that say nothing of work, demand or capacity, and those that may.
_HARMLESS = re.compile(
    "item|location|customer|supplier|skill|parameter|itemsupplier|itemdistribution|purchaseorder|distributionorder"
    "|bucket|bucketdate|bucketdetail"
)
_WEIGHTY = re.compile("buffer|calendar.*|forecast.*|manufacturingorder|workorder|setup.*|operationdependency")
_STEP_TYPES, _CHOICE_TYPES = ("time_per", "fixed_time", ""), ("alternate", "split")
_DONE = ("closed", "canceled", "cancelled", "inquiry")

# A part's steps in order. Each step is the operations of which any one does it.
_Steps = list[list[Record]]


def convert(sheets: Sequence[Sheet], log: Log) -> Conversion | None:
    """Our tables, if some of the sheets have the names and fields that frePPLe gives its tables."""
    names = {sheet: _table_of(sheet) for sheet in sheets}
    if "operation" not in names.values():
        return None
    found = {name: sheet for sheet, name in names.items() if name in _READ and _READ[name][0] <= _fields(sheet)}
    if "operation" not in found or not {"operationmaterial", "operationresource"} & set(found):
        return None
    unread = [sheet for sheet, name in names.items() if _HARMLESS.fullmatch(name) or _WEIGHTY.fullmatch(name)]
    conversion = Conversion([*found.values(), *unread], log)
    note = "A frePPLe model: its operations, resources, skills, materials and open sales orders are read."
    log.note(found["operation"].place.file, note)
    for sheet in unread:
        matters = _WEIGHTY.fullmatch(names[sheet]) and sheet.start.cells.height > 1
        log.ignore(sheet.place, "this table of frePPLe is not read.", may_matter=bool(matters))
    _FreppleModel(found, conversion).convert()
    return conversion


def _table_of(sheet: Sheet) -> str:
    """frePPLe's name for a sheet's table, from the sheet's name or else from the start of its file's."""
    titles = (sheet.title, PurePosixPath(sheet.place.file).name.partition(".")[0])
    keys = [_OLD_NAMES.get(name, name) for title in titles for name in (key(title), key(title).removesuffix("s"))]
    unnamed = not sheet.place.sheet or re.fullmatch(r"(?i)sheet ?1?", sheet.title)
    known = (name for name in keys[: 4 if unnamed else 2] if name in _READ or _HARMLESS.fullmatch(name))
    return next(known, keys[0])


def _field(header: str) -> str:
    return re.sub(r"(?<=\w{4})(id|name)$|%$", "", key(header))


def _fields(sheet: Sheet) -> set[str]:
    return set(map(_field, header_row(sheet.start)))


def _priority(record: Record) -> float:
    return number(record.get("priority"), 1)


@dataclass
class _FreppleModel:
    """The `sheets` of a model by frePPLe's names, and their `conversion`."""

    sheets: Mapping[str, Sheet]
    conversion: Conversion

    def __post_init__(self) -> None:
        self.records = {
            name: self.conversion.records(self.sheets[name], _field, name) if name in self.sheets else []
            for name in _READ
        }
        self.accounts = {
            name: self.conversion.account(_READ[name][1], s, self.records[name]) for name, s in self.sheets.items()
        }
        self.operations = {record.get("name", ""): record for record in self.records["operation"]}
        self.resources = {record.get("name", ""): record for record in self.records["resource"]}
        self.loads, self.flows = self._by_operation("operationresource"), self._by_operation("operationmaterial")
        for link in self.records["suboperation"]:
            if child := self.operations.get(link.get("suboperation", "")):
                child |= {"owner": link.get("operation", ""), "priority": link.get("priority", "1")}
        self.doubts: dict[tuple[str, str], list[str]] = {}
        self.children: dict[str, list[Record]] = {}
        for record in sorted(self.records["operation"], key=_priority):
            self.children.setdefault(record.get("owner", ""), []).append(record)

    def _by_operation(self, table: str) -> dict[str, list[Record]]:
        grouped: dict[str, list[Record]] = {}
        for record in self.records[table]:
            grouped.setdefault(record.get("operation", ""), []).append(record)
        return grouped

    def doubt(self, subject: str, note: str, example: str) -> None:
        """Record one case of something in the model that our tables cannot say. Each kind becomes one warning."""
        self.doubts.setdefault((subject, note), []).append(example)

    def convert(self) -> None:
        """Add our tables to the conversion."""
        add, sheets = self.conversion.add, self.sheets
        used = {step.get("name") for steps in self.routings.values() for options in steps for step in options}
        idle = [
            name for name, record in self.operations.items() if self._type(record) in _STEP_TYPES and name not in used
        ]
        self.conversion.leave_out(self.accounts["operation"], "not on the preferred routing", idle)
        steps = [row for item in self.routings for row in self._step_rows(item)]
        add(
            "routings",
            sheets["operation"],
            ("part", "step", "operation", "machine", "run_time (s)", "setup_time (s)", "wait_time (s)"),
            steps,
        )
        add("parts", sheets["operation"], ("part", "batch_size"), [*self._batch_limits(), *self._bought_for_sale()])
        if owned := list(self._machines()):
            # An operation without a resource stands in for its own machine, and has no row on this sheet.
            stand_ins = [({ROW: "1"}, (cells[2], "")) for _, cells in steps if not cells[3]]
            add("machines", sheets["resource"], ("machine", "owned"), [*owned, *stand_ins])
        if "operationmaterial" in sheets:
            add(
                "bom",
                sheets["operationmaterial"],
                ("product", "part", "quantity", "step"),
                [row for item in self.routings for row in self._bill(item)],
            )
        if "salesorder" in sheets:
            add("demand", sheets["salesorder"], ("period", "part", "quantity"), self._open_orders())
        for (subject, note), examples in self.doubts.items():
            self.conversion.log.warn(subject, f"{sheets['operation'].place.file}: {note}: {listing(examples)}.")

    def _type(self, operation: Record) -> str:
        kind = operation.get("type", "").lower().removeprefix("operation_")
        if kind not in (*_STEP_TYPES, *_CHOICE_TYPES, "routing"):
            cure = "Write time_per, fixed_time, routing, alternate or split."
            raise self.sheets["operation"].place.error(
                f"{kind} is no type of operation.", cure, int(operation[ROW]), "Type"
            )
        return kind

    def _family(self, operation: Record) -> list[Record]:
        """The operation and all below it."""
        family = [operation]
        for member in family:
            family += [child for child in self.children.get(member.get("name", "?"), ()) if child not in family]
        return family

    def _with_owners(self, operation: Record) -> list[Record]:
        """The operation and all above it."""
        line = [operation]
        while (owner := self.operations.get(line[-1].get("owner", ""))) and owner not in line:
            line.append(owner)
        return line

    def _flows_of(self, operations: Sequence[Record]) -> list[Record]:
        return [flow for operation in operations for flow in self.flows.get(operation.get("name", ""), ())]

    @cached_property
    def routings(self) -> dict[str, _Steps]:
        """The steps of each item. An operation makes the item that it names, else the last one that it yields."""
        ways: dict[str, list[Record]] = {}
        for top in sorted(
            (r for r in self.records["operation"] if r.get("owner") not in self.operations), key=_priority
        ):
            family = self._family(top)
            yields = [flow.get("item", "") for flow in self._flows_of(family) if number(flow.get("quantity"), 0) > 0]
            named = (member["item"] for member in family if "item" in member)
            item = top.get("item") or next(reversed(yields), None) or next(named, top.get("name", ""))
            ways.setdefault(item, []).append(top)
        return {item: steps for item, tops in ways.items() if (steps := self._one_of(item, tops))}

    def _one_of(self, item: str, choices: Sequence[Record]) -> _Steps:
        """Single operations are the alternatives of one step. Whole routings are never mixed, so the first is used."""
        # Priority 0 switches a choice off.
        choices = [choice for choice in choices if _priority(choice) != 0] or choices
        ways = [steps for choice in choices if (steps := self._steps(item, choice))]
        if all(len(steps) == 1 for steps in ways):
            return [[option for steps in ways for option in steps[0]]] if ways else []
        if ways[1:]:
            first, *others = (choice.get("name", "") for choice in choices)
            self.doubt(
                "routings.variant",
                "Of several routings, that with the first priority is used",
                f"{first} for {item} (not {listing(others)})",
            )
        return ways[0]

    def _steps(self, item: str, operation: Record) -> _Steps:
        kind, below = self._type(operation), self.children.get(operation.get("name", "?"), [])
        if kind in _STEP_TYPES:
            return [[operation]]
        if kind == "split":
            self.doubt(
                "routings",
                "The operations of a split are alternatives, without their fixed shares",
                operation.get("name", ""),
            )
        return (
            self._one_of(item, below)
            if kind in _CHOICE_TYPES
            else [s for child in below for s in self._steps(item, child)]
        )

    def _output(self, item: str, option: Record) -> float:
        """The pieces of the item that one unit of an operation yields, by itself or within its routing."""
        owners = self._with_owners(option)
        routing = next((owner for owner in owners if self._type(owner) == "routing"), None)
        flows = self._flows_of([*owners, *(self._family(routing) if routing else ())])
        yields = (number(flow.get("quantity"), 0) for flow in flows if flow.get("item") == item)
        return next((pieces for pieces in yields if pieces > 0), 1)

    def _members(self, load: Record) -> list[str]:
        """The resources at the bottom of the pool that a load names."""
        pool, members = [load.get("resource", "")], []
        for owner in pool:
            below = [name for name, row in self.resources.items() if row.get("owner") == owner and name not in pool]
            pool.extend(below)
            if not below:
                members.append(owner)
        return members

    def _step_rows(self, item: str) -> Iterator[ConvertedRow]:
        """A row for each operation and each machine that can do it."""
        for step, options in enumerate(self.routings[item], 1):
            for option in options:
                per_piece = option.get("durationperunit", "0") if self._type(option) != "fixed_time" else "0"
                wait = option.get("postoptime") or option.get("posttime", "")
                for machine in self._able(option):
                    slower = 100 / (number(self.resources.get(machine, {}).get("efficiency"), 100) or 100)
                    times = (
                        scaled(per_piece, slower / self._output(item, option)),
                        scaled(option.get("duration", "0"), slower),
                        scaled(wait, 1) if re.search("[1-9]", wait) else "",
                    )
                    yield option, (item, str(step), option.get("name", ""), machine, *times)

    @cached_property
    def _skills(self) -> set[tuple[str | None, str | None]]:
        return {(record.get("resource"), record.get("skill")) for record in self.records["resourceskill"]}

    def _able(self, operation: Record) -> list[str]:
        """The machines that can do an operation: those of its first load, and of loads with the same name."""
        name = operation.get("name", "")
        loads = [load for owner in self._with_owners(operation) for load in self.loads.get(owner.get("name", ""), ())]
        if not loads:
            return [""]
        first = loads[0]
        rivals = [load for load in loads if load is first or load.get("name", 0) == first.get("name")]
        if others := [load.get("resource", "") for load in loads if load not in rivals]:
            self.doubt(
                "routings.machine",
                "An operation is done on its first resource, and these are left out",
                f"{' and '.join(others)} for {name}",
            )
        if number(first.get("quantity"), 1) != 1:
            self.doubt(
                "routings.machine",
                "These take another quantity of their resource than 1, and are read as taking 1",
                name,
            )
        pairs = ((member, load.get("skill")) for load in rivals for member in self._members(load))
        able = [member for member, skill in pairs if not skill or (member, skill) in self._skills]
        return list(dict.fromkeys(able)) or [first.get("resource", "")]

    def _batch_limits(self) -> Iterator[ConvertedRow]:
        """An item's batch is the smallest `size maximum` among its operations. A least size cannot be said."""
        for item, steps in self.routings.items():
            sized = [
                (owner, self._output(item, options[0])) for options in steps for owner in self._with_owners(options[0])
            ]
            if most := [(size * output, r) for r, output in sized if (size := number(r.get("sizemaximum"), 0)) > 0]:
                size, record = min(most, key=lambda pair: pair[0])
                yield record, (item, scaled(str(size), 1))
            if any(number(record.get(name), 1) > 1 for record, _ in sized for name in ("sizeminimum", "sizemultiple")):
                self.doubt("parts.batch_size", "The least size and the multiple of a batch are not read", item)

    def _bought_for_sale(self) -> Iterator[ConvertedRow]:
        """Ordered items that no operation makes. As rows of `parts` they are warned of, and not refused."""
        for item in sorted({order.get("item", "") for order in self.records["salesorder"]} - {"", *self.routings}):
            yield {ROW: "1"}, (item, "")

    def _machines(self) -> Iterator[ConvertedRow]:
        """Every resource at the bottom of a pool, but for those that only ever assist another."""
        first = {
            name for steps in self.routings.values() for options in steps for o in options for name in self._able(o)
        }
        assisting = {name for loads in self.loads.values() for load in loads[1:] for name in self._members(load)}
        pools = {record.get("owner") for record in self.resources.values()}
        for name, record in self.resources.items():
            if name not in first and (name in pools or name in assisting):
                self.accounts["resource"].leave_out("pools, or resources that assist another", 1)
            elif record.get("type", "default").lower() == "default" and (
                "maximum" in record or "maximumcalendar" not in record
            ):
                yield record, (name, record.get("maximum", "1"))
            else:
                self.doubt(
                    "machines.owned", "These have no fixed number of units, and get as many as the work needs", name
                )
                yield record, (name, "")

    def _needs(self, operations: Sequence[Record]) -> list[Record]:
        """What these operations use up: a negative quantity. Of materials with one name, the first is used."""
        needs = [flow for flow in self._flows_of(operations) if flow.get("quantity", "").startswith("-")]
        named = sorted((flow for flow in needs if "name" in flow), key=lambda flow: _priority(flow) or float("inf"))
        firsts = {(flow.get("operation"), flow["name"]): flow for flow in reversed(named)}
        return [flow for flow in needs if "name" not in flow or flow in firsts.values()]

    def _bill(self, item: str) -> Iterator[ConvertedRow]:
        """The materials of the first operation of each step."""
        steps = self.routings[item]
        for options in steps:
            bills = [sorted((f.get("item"), f["quantity"]) for f in self._needs([option])) for option in options]
            if any(bill != bills[0] for bill in bills):
                self.doubt(
                    "bom", "Where the ways to make an item need different materials, those of the first are used", item
                )
        operations = list({o[ROW]: o for options in steps for o in self._with_owners(options[0])}.values())
        needs = self._needs(operations)
        # A material of the whole routing belongs to the first of its steps, and the first step is left blank.
        consumers = reversed([(o, n) for n, options in enumerate(steps, 1) for o in self._with_owners(options[0])])
        step_of = {operation.get("name"): str(step) * (step > 1) for operation, step in consumers}
        for flow in needs:
            quantity = scaled(flow["quantity"][1:], 1 / self._output(item, steps[0][0]))
            yield flow, (item, flow.get("item", ""), quantity, step_of[flow.get("operation")])
        flows, account = self._flows_of(operations), self.accounts["operationmaterial"]
        spare = [f.get("item", "") for f in flows if f not in needs and f.get("item") != item]
        self.conversion.leave_out(account, "by-products, second choices or fixed amounts", spare)
        unused = [o for options in steps for o in options[1:]]
        account.leave_out("of a second way to make an item", len(self._flows_of(unused)))

    def _open_orders(self) -> list[ConvertedRow]:
        orders = self.records["salesorder"]
        done = [order for order in orders if order.get("status", "").lower() in _DONE]
        names = [order.get("name", f"row {order[ROW]}") for order in done]
        self.conversion.leave_out(self.accounts["salesorder"], "closed, canceled or only an inquiry", names)
        if orders and len(done) == len(orders):
            raise self.sheets["salesorder"].place.error(
                "No sales order is open.", "Set the status of those to plan for to open."
            )
        rows = {order[ROW] for order in done}
        return [(o, [o.get(name, "") for name in ("due", "item", "quantity")]) for o in orders if o[ROW] not in rows]
