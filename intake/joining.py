"""Facts that stand in one table and belong in another: batch sizes, base quantities and sites."""

from dataclasses import replace

import polars as pl

from cellwright.intake.draft import PORTION, Draft
from cellwright.intake.fields import BASE_QUANTITY
from cellwright.intake.grid import ROW
from cellwright.intake.variants import complete_variants
from cellwright.schemas.names import in_order, listing

_ROUTINGS, _PARTS, _DISTANCES = "input.routings", "input.parts", "input.distances"
_ENDS = ("origin", "destination")
_DIGITS = 14


def complete_across_tables(draft: Draft) -> None:
    """Move each such fact to where the stages look for it."""
    if _PARTS in draft.frames:
        _apply_base_quantities(draft)
        _join_batch_sizes(draft)
    if _ROUTINGS in draft.frames:
        _drop_echoed_batch_sizes(draft)
        complete_variants(draft)
    if _DISTANCES in draft.frames and "input.sites" not in (*draft.frames, *draft.unread):
        _sites_of_distances(draft)


def _apply_base_quantities(draft: Draft) -> None:
    """A base quantity in `parts` divides the run times that have none of their own."""
    parts, routings = draft.frames[_PARTS], draft.frames.get(_ROUTINGS, pl.DataFrame())
    if BASE_QUANTITY.name not in parts.columns:
        return
    draft.frames[_PARTS] = parts.drop(BASE_QUANTITY.name)
    bases = parts.filter(pl.col(BASE_QUANTITY.name) > 0, pl.col(BASE_QUANTITY.name) != 1).drop_nulls("part")
    bare = [i for i, p in enumerate(draft.portions) if p.table == _ROUTINGS and BASE_QUANTITY.name not in p.headers]
    if bases.is_empty() or "run_time" not in routings.columns or not bare:
        return
    header = draft.portion_at(bases).headers[BASE_QUANTITY.name]
    cure = "If it does not, list it under sources.parts.ignore."
    note = f"{header} divides the run times of {listing(bases['part'])}. {cure}"
    draft.note("routings.run_time", bases, note, warning=True)
    base = pl.col("part").replace_strict(dict(bases["part", BASE_QUANTITY.name].rows()), default=1.0)
    divided = pl.when(pl.col(PORTION).is_in(bare)).then(pl.col("run_time") / base).otherwise("run_time")
    draft.frames[_ROUTINGS] = routings.with_columns(divided.round_sig_figs(_DIGITS))


def _join_batch_sizes(draft: Draft) -> None:
    """A part's batch size is that in `parts`, or else the smallest that stands beside its steps or orders."""
    parts = draft.frames[_PARTS]
    carried = pl.col(PORTION).is_in([index for index, portion in enumerate(draft.portions) if portion.is_carried])
    if "batch_size" not in parts.columns or not parts.select((carried & pl.col("part").is_duplicated()).any()).item():
        return
    size = pl.col("batch_size")
    chosen = pl.coalesce(size.filter(~carried).min().over("part"), size.min().over("part"))
    by_step = draft.tables.select("routings", "part", "batch_size").drop_nulls()["part"]
    if (overruled := parts.filter(carried, size != chosen, ~pl.col("part").is_in(by_step.implode()))).height:
        note = f"{listing(overruled['part'])} has several batch sizes; that in parts holds, or else the smallest."
        if _ROUTINGS in (draft.portions[index].account.table for index in overruled[PORTION].unique()):
            note += " If those beside the steps are their own, set sources.routings.batch_sizes to of_steps."
        draft.note("parts.batch_size", overruled, note, warning=True)
    parts = parts.with_columns(batch_size=chosen).sort(carried, maintain_order=True)
    facts = [name for name in parts.columns if name not in (ROW, PORTION, "part", "batch_size")]
    says_more = pl.any_horizontal(False, *(pl.col(name).is_not_null() for name in facts))
    is_new = pl.struct("part", *facts).is_first_distinct() & (says_more | ~says_more.any().over("part"))
    draft.frames[_PARTS] = parts.filter(~carried | (is_new & carried.all().over("part")))


def _drop_echoed_batch_sizes(draft: Draft) -> None:
    """A batch size that stands beside only some steps, and is the part's anyway, is said of the part."""
    routings = draft.frames[_ROUTINGS]
    if "batch_size" not in routings.columns:
        return
    sizes = dict(draft.tables.select("parts", "part", "batch_size").drop_nulls().rows())
    of_part = pl.col("part").replace_strict(sizes, default=None, return_dtype=pl.Float64)
    differs = (pl.col("batch_size").is_not_null() & pl.col("batch_size").ne_missing(of_part)).any().over("part")
    draft.frames[_ROUTINGS] = routings.with_columns(pl.when(differs).then("batch_size"))


def _sites_of_distances(draft: Draft) -> None:
    """Distances are between sites. Beside a from-to chart, the places of a distance table are taken for those."""
    distances, settings, tables = draft.frames[_DISTANCES], draft.settings, draft.tables
    places = {name for end in _ENDS for name in distances[end].drop_nulls()} - tables.stations
    if not places or settings.transport.system == "tandem":
        return
    machines, owned = tables.machines, tables.select("machines", "owned")["owned"].cast(pl.Int64).fill_null(1)
    one_each = _ROUTINGS not in draft.frames and not (owned > 1).any() and len(places) >= len(machines) > 0
    has_plan = any(name.endswith(".layout") for name in draft.frames)
    if not one_each or has_plan or settings.layout.shape not in (None, "sites"):
        note = "The distances are not used, since they must be between sites. Add a table sites that names the places."
        draft.note("distances", distances, note, warning=True)
        return
    sites = {name: f"Site of {name}" if name in machines else name for name in in_order(places)}
    note = (
        f"The places of the distance table are taken for fixed sites, one for each machine: {listing(sites.values())}."
    )
    draft.note("sites", distances, f"{note} For an open floor, set layout.shape to floor.", warning=True)
    draft.frames[_DISTANCES] = distances.with_columns(pl.col(_ENDS).replace(sites))
    rows = pl.DataFrame({"site": list(sites.values())}).with_columns(pl.lit(distances[ROW][0], pl.UInt32).alias(ROW))
    draft.portions.append(replace(draft.portion_at(distances), table="input.sites", frame=rows))
    draft.frames["input.sites"] = rows.with_columns(pl.lit(len(draft.portions) - 1, pl.UInt16).alias(PORTION))
