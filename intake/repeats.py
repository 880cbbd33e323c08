"""Rows that repeat a key: some count once, some add up, some count machines, and some are steps that share a number."""

import polars as pl

from cellwright.intake.draft import PORTION, Draft
from cellwright.intake.grid import ROW
from cellwright.intake.text import key
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.names import listing

# The tables whose repeated lines add up, with the column that does.
_ADDED = {"input.bom": "quantity", "input.flows": "trips"}
_STEP = ["part", "variant", "step"]
# In SAP a routing has each operation number once, so a repeat is a deleted or superseded operation.
_SAP_STEP = "vornr"


def settle_repeats(draft: Draft) -> None:
    """Make one row of those that repeat a key, wherever that has a meaning. The others are left to be refused."""
    for name, frame in draft.frames.items():
        table = PLANT_TABLES[name]
        keys = [column for column in table.key if column in frame.columns]
        if not (table.unique and keys and frame[keys].is_duplicated().any()):
            continue
        if name in _ADDED:
            draft.frames[name] = _added(draft, name, frame, keys)
        else:
            settle = _counted if name == "input.machines" else _once
            draft.frames[name] = settle(draft, table.name, frame)
    if "input.routings" in draft.frames:
        routings = draft.frames["input.routings"]
        # A join would match no row whose variant is null.
        named = routings.with_columns(variant=pl.col("variant").fill_null("") if "variant" in routings else pl.lit(""))
        draft.frames["input.routings"] = routings.with_columns(_shared_steps(draft, named)["step"])


def _is_copy() -> pl.Expr:
    return ~pl.struct(pl.exclude(ROW, PORTION)).is_first_distinct()


def _once(draft: Draft, subject: str, frame: pl.DataFrame) -> pl.DataFrame:
    """Rows that agree in every column that is read count once."""
    copies, kept = frame.filter(_is_copy()), frame.filter(~_is_copy())
    lost = copies.join(kept, on=[ROW, PORTION], how="anti").unique([ROW, PORTION], maintain_order=True)
    if lost.height:
        more = f", as do {lost.height - 1:,} more" * (lost.height > 1)
        note = f"It repeats an earlier row in every column that is read{more}. Each counts once."
        draft.note(subject, lost, note, warning=True)
    for index, rows in lost[PORTION].value_counts().rows():
        if not draft.portions[index].is_carried:
            draft.portions[index].account.leave_out("repeats of an earlier row", rows)
    return kept


def _added(draft: Draft, name: str, frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Lines of one pair add up. Equal lines may be a fault of the export, and so may any in a bill."""
    amount, repeats = _ADDED[name], frame.filter(~pl.struct(keys).is_first_distinct())
    ends = ["part", "product"] if name == "input.bom" else keys
    pairs = listing(" to ".join(map(str, pair)) for pair in repeats[ends].rows())
    doubtful = name == "input.bom" or frame.select(_is_copy().any()).item()
    cure = " If a line stands twice by mistake, delete one." * doubtful
    draft.note(
        name.removeprefix("input."), repeats, f"Lines of one pair are added up: {pairs}.{cure}", warning=doubtful
    )
    if "cost" in frame.columns:
        # The pair's cost is the mean over its trips. A line without one costs 1.
        cost, trips = pl.col("cost"), pl.col(amount)
        mean = ((cost.fill_null(1) * trips).sum() / trips.sum()).fill_nan(None)
        frame = frame.with_columns(cost=pl.when(cost.n_unique() > 1).then(mean).otherwise(cost).over(keys))
    others = pl.exclude(*keys, amount).first()
    return frame.group_by(keys, maintain_order=True).agg(pl.col(amount).sum(), others)[frame.columns]


def _counted(draft: Draft, subject: str, frame: pl.DataFrame) -> pl.DataFrame:
    """A register has a row for each unit, so a machine's rows give `owned`. A row of several units is no register."""
    if "owned" in frame.columns and (frame["owned"] > 1).any():
        return _once(draft, subject, frame)
    repeats = frame.filter(~pl.col("machine").is_first_distinct())
    facts = [name for name in frame.columns if name not in (ROW, PORTION, "machine", "owned")]
    owned = pl.col("owned").fill_null(1).sum() if "owned" in frame.columns else pl.len()
    units = frame.group_by("machine", maintain_order=True)
    counted = units.agg(
        pl.col(ROW, PORTION).first(), *(_typical(frame[name]) for name in facts), owned=owned.cast(pl.Int64)
    )
    counts = listing(f"{name} {count}" for name, count in counted["machine", "owned"].rows())
    draft.note(
        "machines.owned", repeats, f"Each row is taken for one unit, so these are owned: {counts}.", warning=True
    )
    if differing := [
        name for name in facts if frame.select((pl.col(name).drop_nulls().n_unique().over("machine") > 1).any()).item()
    ]:
        note = (
            f"Units of one machine differ in {', '.join(differing)}; sizes are the largest, and other figures the mean."
        )
        draft.note(subject, repeats, f"{note} Name them apart if that matters.", warning=True)
    return counted


def _typical(values: pl.Series) -> pl.Expr:
    """One value for all units of a machine."""
    column = pl.col(values.name)
    if not values.dtype.is_numeric():
        return column.drop_nulls().first()
    return column.max() if values.name in ("width", "depth") else column.mean().cast(values.dtype)


def _shared_steps(draft: Draft, routings: pl.DataFrame) -> pl.DataFrame:
    """Rows of one step are alternatives, unless they name different operations that are all to be done."""
    if not routings[_STEP].is_duplicated().any():
        return routings
    # The machines that one cell lists are alternatives beyond doubt.
    shared = routings.filter(pl.struct(ROW, PORTION).n_unique().over(_STEP) > 1)
    if shared.is_empty() or draft.portion_at(shared).converted_from:
        return routings
    portion = draft.portion_at(shared)
    header, told = portion.headers.get("step", "step"), portion.source.same_step
    differing = (
        shared.filter(pl.col("operation").drop_nulls().n_unique().over(_STEP) > 1)
        if "operation" in shared
        else shared.clear()
    )
    if told == "sequence":
        return _in_sequence(routings, shared)
    if differing.height and not told:
        return _different_operations(draft, routings, differing, header)
    unnumbered = key(header) != "step" and routings["step"].n_unique() == 1
    doubtful = not told and (key(header) == _SAP_STEP or unnumbered)
    cure = " If not, export only the steps in force, or set sources.routings.same_step to sequence." * doubtful
    note = f"Rows with one part and {header} are alternatives, of which one is done: {_named(shared)}.{cure}"
    draft.note("routings.step", shared, note, warning=doubtful)
    return routings


def _different_operations(draft: Draft, routings: pl.DataFrame, differing: pl.DataFrame, header: str) -> pl.DataFrame:
    """No one offers two operations on one machine as alternatives, nor gives all steps of a plant one number.

    Our own header `step` means alternatives by definition, and `after` would lose its meaning.
    """
    twice = "machine" in differing and differing.drop_nulls("machine").select(*_STEP, "machine").is_duplicated().any()
    all_done = (twice or routings["step"].n_unique() == 1) and header != "step" and "after" not in routings
    outcome, other = ("all are done, in row order", "alternatives") if all_done else ("only one is done", "sequence")
    operations = listing(differing.join(differing.head(1), on=_STEP, how="semi")["operation"].drop_nulls())
    note = f"Rows with one {header} name different operations, such as {operations}, and {outcome}"
    cure = f"If that is wrong, set sources.routings.same_step to {other}."
    draft.note("routings.step", differing, f"{note}: {_named(differing)}. {cure}", warning=True)
    return _in_sequence(routings, differing) if all_done else routings


def _named(rows: pl.DataFrame) -> str:
    return listing(f"{part} {step}" for part, step in rows["part", "step"].unique().rows())


def _in_sequence(routings: pl.DataFrame, shared: pl.DataFrame) -> pl.DataFrame:
    """The routings with the operations of the `shared` steps numbered 10, 10.2, 10.3; without names, the rows."""
    order = pl.col(PORTION).cast(pl.Int64) * 2**32 + pl.col(ROW)
    marked = routings.with_columns(first=order.min().over(*_STEP, "operation") if "operation" in routings else order)
    position = pl.col("first").rank("dense").over(_STEP)
    is_shared = pl.struct(_STEP).is_in(shared.select(pl.struct(_STEP)).to_series().implode())
    step = pl.when(is_shared & (position > 1)).then(pl.format("{}.{}", "step", position)).otherwise("step")
    return marked.with_columns(step=step).drop("first")
