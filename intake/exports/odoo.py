"""Exports of Odoo, with field names or English labels, as one workbook or as a file for each model."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cellwright.intake.exports.records import Conversion, ConvertedRow, Record, header_row, number, scaled
from cellwright.intake.findings import Log
from cellwright.intake.grid import ROW, Sheet
from cellwright.intake.text import fold, is_number, key
from cellwright.intake.unread import may_carry
from cellwright.schemas.names import listing

# Our word for each field, with the keys of its technical names and labels. A header is a path of them: `line/product`.
_FIELDS = {
    "product": "producttmplid productid product component productvariant producttemplate producttemplateid",
    "quantity": "productqty quantity productuomqty quantitytoproduce",
    "unit": "productuomid productuom unitofmeasure productunitofmeasure uom unit",
    "bom": "bomid billofmaterial billofmaterials",
    "line": "bomlineids bomlines components orderline orderlines",
    "operation": "operationids operations",
    "centre": "workcenterid workcenter",
    "consumer": "operationid consumedinoperation",
    "value": "standardprice cost",
    "minutes": "timecyclemanual manualduration",
    "computed": "timecycle duration durationminutes",
    "capacity": "capacity defaultcapacity",
    "efficiency": "timeefficiency",
    "setup": "timestart setuptime timebeforeprod",
    "cleanup": "timestop cleanuptime timeafterprod",
    "others": "alternativeworkcenterids alternativeworkcenters",
    "name": "name operation displayname orderreference",
    "code": "code reference",
    "id": "id externalid",
    "due": "commitmentdate deliverydate datedeadline deadline",
    "date": "dateorder orderdate datestart dateplannedstart scheduleddate start startdate",
    "state": "state status",
    "sequence": "sequence",
    "active": "active",
}
_OURS = {name: ours for ours, names in _FIELDS.items() for name in names.split()}
_LINKS = ("product", "bom", "centre", "unit", "others", "consumer")
_LINKED_AS = {"work centres": "centre", "products": "product"}
_VOID_STATES = ("cancel", "cancelled", "canceled")
_QUOTATIONS = ("draft", "sent", "quotation", "quotation sent")
# Only Odoo has these headers. One of them must be there, since `Product` and `Quantity` could be anyone's.
_TELLING = re.compile(r"timecycle(manual)?|manualduration|bomlineids|bomlines|operationids|producttmplid")


def convert(sheets: Sequence[Sheet], log: Log) -> Conversion | None:
    """Our tables, if some of the sheets have the fields of Odoo's operations or bills."""
    headers = {sheet: header_row(sheet.start) for sheet in sheets}
    telling = (
        sheet for sheet, row in headers.items() if "mrp" in sheet.title or any(_TELLING.match(key(h)) for h in row)
    )
    if not any(telling):
        return None
    models: dict[str, Sheet] = {}
    for sheet, row in headers.items():
        if model := _model(sheet, set(map(_field, row))):
            models.setdefault(model, sheet)
    if not {"bills", "operations"} & set(models):
        return None
    conversion = Conversion(list(models.values()), log)
    log.note(conversion.taken[0].place.file, f"An Odoo export: its {', '.join(models)} are read.")
    _OdooExport(models, conversion).convert()
    return conversion


def _field(header: str) -> str:
    """`bom_line_ids/product_id/id` is `line/product`: a link stands for what it links to, by name or by ID."""
    path = [_OURS.get(key(piece), f"?{piece}") for piece in re.split("[/:]", header)]
    if len(path) > 1 and path[-2] in _LINKS and path[-1] in ("id", "name"):
        del path[-1]
    return "/".join(path)


def _model(sheet: Sheet, fields: set[str]) -> str | None:
    title = key(f"{sheet.place.file} {sheet.title}")
    if "product" in fields and (
        {"operation/centre"} & fields or ("line/product" in fields and "saleorder" not in title)
    ):
        return "bills" if "state" not in fields else "manufacturing orders"
    if {"bom", "centre"} <= fields:
        return "operations"
    if {"line/product", "line/quantity"} <= fields or ("saleorder" in title and {"product", "quantity"} <= fields):
        return "sales orders"
    if {"product", "quantity"} <= fields and (
        "mrpproduction" in title or {"state", "code"} <= fields or {"state", "name"} <= fields
    ):
        return "manufacturing orders"
    if {"name", "centre"} & fields and ("mrpworkcenter" in title or "efficiency" in fields):
        return "work centres"
    return "products" if {"id", "name"} <= fields and re.search("product(product|template)", title) else None


def _part_of(record: Record, prefix: str) -> Record:
    """The fields of one line of a record, such as those that start with `line/`, with the ROW."""
    return {name.removeprefix(prefix): cell for name, cell in record.items() if name.startswith(prefix) or name == ROW}


def _with_lines(records: Sequence[Record]) -> Iterator[tuple[Record, Record]]:
    """(first row of its record, row) for each row. Further lines of a record leave the record's own fields blank."""
    head: Record = {}
    for record in records:
        if any("/" not in name for name in record if name != ROW and not name.startswith("?")):
            head = record
        yield head, record


@dataclass
class _OdooExport:
    """The `sheets` of an export by what they hold, and their `conversion`.

    `names` is by external ID, and `steps` by product, version, and the operation's folded name or ID.
    """

    sheets: Mapping[str, Sheet]
    conversion: Conversion
    names: dict[str, str] = field(default_factory=dict)
    steps: dict[tuple[str, str, str], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        tables = {"bills": "bom", "operations": "routings", "work centres": "machines", "products": "parts"}
        self.records = {
            model: self.conversion.records(sheet, _field, _LINKED_AS.get(model, model))
            for model, sheet in self.sheets.items()
        }
        self.accounts = {
            m: self.conversion.account(tables.get(m, "demand"), s, self.records[m]) for m, s in self.sheets.items()
        }
        self.centres = {r.get("name") or r.get("centre", ""): r for r in self.records.get("work centres", ())}
        self.names |= {r["id"]: r.get("name", r["id"]) for r in self.records.get("products", ()) if "id" in r}
        self.names |= {r["id"]: name for name, r in self.centres.items() if "id" in r}
        # The first row of each bill that is in force, with its product and the name of its version.
        self.bills: dict[str, tuple[str, str]] = {}
        heads = {head[ROW]: head for head, _ in _with_lines(self.records.get("bills", ())) if head}
        for head in sorted(heads.values(), key=lambda head: number(head.get("sequence"), 0)):
            if not _is_archived(head):
                self.bills[head[ROW]] = self._name(head, "product"), head.get("code", f"row {head[ROW]}")
        self.bill_ids = {head["id"]: self.bills.get(row) for row, head in heads.items() if "id" in head}

    def _name(self, record: Record, link: str) -> str:
        return self.names.get(record.get(link, ""), record.get(link, ""))

    def convert(self) -> None:
        """Add our tables to the conversion."""
        add, sheets = self.conversion.add, self.sheets
        for model in sheets:
            self._warn_of_unread(model)
        headers = (
            "part",
            "step",
            "operation",
            "machine",
            "run_time (min)",
            "base_quantity",
            "setup_time (min)",
            "routing version",
        )
        add("routings", sheets.get("operations") or sheets["bills"], headers, self._steps())
        if "bills" in sheets:
            add(
                "bom",
                sheets["bills"],
                ("product", "part", "quantity", "base_quantity", "step", "variant"),
                self._lines(),
            )
        routed = {product for product, _, _ in self.steps}
        valued = (r for r in self.records.get("products", ()) if "value" in r and r.get("name") in routed)
        if "products" in sheets:
            add("parts", sheets["products"], ("part", "Unit value"), ((r, (r["name"], r["value"])) for r in valued))
        if "work centres" in sheets:
            add(
                "machines",
                sheets["work centres"],
                ("machine",),
                ((r, [name]) for name, r in self.centres.items() if name),
            )
        if orders := next((model for model in ("sales orders", "manufacturing orders") if model in sheets), None):
            add("demand", sheets[orders], ("period", "part", "quantity"), self._orders(orders))

    def _warn_of_unread(self, model: str) -> None:
        sheet, records, log = self.sheets[model], self.records[model], self.conversion.log
        unread = [header for header in header_row(sheet.grid) if header and "?" in _field(header)]
        if unread:
            log.note(str(sheet.place), f"Ignored columns: {listing(unread)}.")
        if numeric := [h for h in unread if may_carry(h) and any(is_number(r.get(_field(h), "")) for r in records)]:
            log.warn_of(sheet.place, f"The numbers under {listing(numeric)} are not read.")
        if any("dozen" in fold(record.get(name, "")) for record in records for name in ("unit", "line/unit")):
            log.warn_of(sheet.place, "Some quantities are in dozens, and are read as pieces. Export them in units.")
        if any("others" in name for record in records for name in record):
            log.warn_of(sheet.place, "Alternative work centres are not read: each operation keeps to its own.")

    def _bill_named(self, link: str) -> tuple[str, str] | None:
        """The product and version of the bill that an operation links to, by ID or as `Reference: Product`."""
        if link in self.bill_ids:
            return self.bill_ids[link]
        code, _, product = link.rpartition(": ")
        if not code or link in (name for name, _ in self.bills.values()):
            code, product = "", link
        uncoded = (version for name, version in self.bills.values() if name == product and version.startswith("row "))
        return product, code or next(uncoded, "")

    def _operations(self) -> Iterator[tuple[tuple[str, str] | None, Record]]:
        """Each operation, with the product and version of its bill; None if that is archived."""
        if "operations" in self.sheets:
            return ((self._bill_named(record.get("bom", "")), record) for record in self.records["operations"])
        lines = ((head, _part_of(record, "operation/")) for head, record in _with_lines(self.records["bills"]))
        return ((self.bills.get(head.get(ROW, "")), line) for head, line in lines if len(line) > 1)

    def _steps(self) -> Iterator[ConvertedRow]:
        """Operations follow their sequence and then their rows. A cycle makes the work centre's capacity."""
        by_bill: dict[tuple[str, str], list[Record]] = {bill: [] for bill in self.bills.values()}
        archived = []
        for bill, operation in self._operations():
            if bill is None or _is_archived(operation):
                archived.append(operation.get("name", f"row {operation[ROW]}"))
            else:
                by_bill.setdefault(bill, []).append(operation)
        if "operations" in self.sheets:
            self.conversion.leave_out(self.accounts["operations"], "archived", archived)
        for (product, version), operations in by_bill.items():
            for step, operation in enumerate(sorted(operations, key=lambda o: number(o.get("sequence"), 0)), 1):
                for link in filter(None, map(operation.get, ("name", "id"))):
                    self.steps.setdefault((product, version, fold(link)), str(step))
                machine = self._name(operation, "centre")
                centre = self.centres.get(machine, {}) | _part_of(operation, "centre/")
                minutes, slower = (
                    operation.get("minutes") or operation.get("computed", ""),
                    100 / (number(centre.get("efficiency"), 100) or 100),
                )
                setup = [_minutes(centre[name]) for name in ("setup", "cleanup") if name in centre]
                times = scaled(str(_minutes(minutes)), slower) if minutes else "", centre.get("capacity", "")
                yield (
                    operation,
                    (
                        product,
                        str(step),
                        operation.get("name", ""),
                        machine,
                        *times,
                        scaled(str(sum(setup)), 1) if setup else "",
                        version,
                    ),
                )

    def _lines(self) -> list[ConvertedRow]:
        rows, archived = [], []
        for head, record in _with_lines(self.records["bills"]):
            line, bill = _part_of(record, "line/"), self.bills.get(head.get(ROW, ""))
            if bill is None:
                archived.append(self._name(head, "product"))
            elif "product" in line:
                rows.append(
                    (
                        line,
                        (
                            bill[0],
                            self._name(line, "product"),
                            line.get("quantity", ""),
                            head.get("quantity", ""),
                            self._consuming_step(bill, line),
                            bill[1],
                        ),
                    )
                )
        self.conversion.leave_out(self.accounts["bills"], "archived", archived)
        order = {bill: position for position, bill in enumerate(self.bills.values())}
        return sorted(rows, key=lambda row: order[row[1][0], row[1][-1]])

    def _consuming_step(self, bill: tuple[str, str], line: Record) -> str:
        link = line.get("consumer", "")
        step = self.steps.get((*bill, fold(link)), "")
        if link and not step:
            note = f"{bill[0]} has no operation {link}, so its first step consumes {self._name(line, 'product')}."
            self.conversion.log.warn("bom.step", f"{self.sheets['bills'].place}, row {line[ROW]}: {note}")
        return step

    def _orders(self, model: str) -> Iterator[ConvertedRow]:
        """The lines of the orders in force. Manufacturing orders follow from sales, and so give way to them."""
        void, dropped = (*_VOID_STATES, *(_QUOTATIONS if model == "sales orders" else ())), []
        for head, record in _with_lines(self.records[model]):
            line = _part_of(record, "line/") if "product" not in head else record
            if fold(head.get("state", "")) in void:
                dropped.append(head.get("name") or head.get("code", f"row {head[ROW]}"))
            elif "product" in line:
                yield (
                    line,
                    (head.get("due") or head.get("date", ""), self._name(line, "product"), line.get("quantity", "")),
                )
        self.conversion.leave_out(self.accounts[model], "cancelled or not confirmed", dropped)
        made = self.records.get("manufacturing orders", [])
        if model == "sales orders" and made:
            names = [self._name(order, "product") for order in made]
            self.conversion.leave_out(self.accounts["manufacturing orders"], "following from the sales orders", names)
        elif twice := {self._name(o, "product") for o in made} & {
            self._name(r, "line/product") for r in self.records.get("bills", ())
        } - {""}:
            note = f"{listing(twice)} has orders of its own and is also needed by a bill, so it may count twice."
            self.conversion.log.warn("demand", f"{self.sheets[model].place}: {note}")


def _is_archived(record: Record) -> bool:
    return fold(record.get("active", "")) in ("false", "0")


def _minutes(cell: str) -> float:
    """Odoo shows a duration as minutes:seconds, and stores it as minutes. What is neither is not a finite number."""
    minutes, _, seconds = cell.partition(":")
    return number(minutes, float("nan")) + number(seconds, 0) / 60
