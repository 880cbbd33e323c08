"""Versions of a routing or a bill, whose rows are never mixed. Of revisions one is used; alternatives are all kept."""

from collections.abc import Sequence

import polars as pl

from cellwright.intake.block import Header
from cellwright.intake.grid import ROW
from cellwright.intake.request import Request
from cellwright.intake.text import fold
from cellwright.intake.vocabulary import names_alternatives
from cellwright.schemas.names import listing, natural_key
from cellwright.schemas.table import label

VARIANT = label("variant", "The version of the routing or bill that a row belongs to.", required=False)

# The column with what has versions, and the one with what a version consists of.
_OWNER_AND_LINE = {"routings": ("part", "step"), "bom": ("product", "part")}
_KEYWORDS = _FIRST, _LAST, _ALL = "first", "last", "all"


def settle_versions(
    request: Request, frame: pl.DataFrame, headers: Sequence[Header], *, loosely_named: bool = False
) -> pl.DataFrame:
    """All rows, if the `headers` of `variant` name alternative routings; else one version of each part, without it.

    A `loosely_named` column, such as `Alt`, may number the alternatives of single steps, which are then all kept.
    """
    written = request.source.variant
    wanted = [written] if isinstance(written, str) else written
    if VARIANT.name not in frame.columns:
        if set(wanted) - {*_KEYWORDS}:
            cure = f"Name it under sources.{request.subject}.columns.variant."
            raise request.place.error("A `variant` is chosen, but no column holds versions.", cure)
        return frame
    owner, header = _OWNER_AND_LINE[request.subject][0], request.headers[VARIANT.name]
    frame = frame.with_columns(pl.col(VARIANT.name).fill_null(""))
    names, of_routings = set(map(fold, frame[VARIANT.name].unique())), request.subject == "routings"
    if unknown := [name for name in wanted if fold(name) not in {_FIRST, _LAST, *[_ALL] * of_routings, *names}]:
        cure = f"Choose from {listing(frame[VARIANT.name])}, or write {_FIRST} or {_LAST}."
        raise request.place.error(f"There is no variant {unknown[0]} under {header}.", cure)
    versions, mixed = _versions(request, frame, loosely_named and not wanted)
    plainly_named = bool(headers) and all(names_alternatives(header.text) for header in headers)
    if of_routings and ((_ALL in wanted and _ALL not in names) or (plainly_named and not wanted)):
        is_variant = ~pl.col(owner).is_in(mixed) & (pl.col(VARIANT.name) != "")
        return frame.with_columns(pl.when(is_variant).then(VARIANT.name))
    chosen = {name: _choice(listed, wanted) for name, listed in versions.items()}
    if not chosen:
        return frame.drop(VARIANT.name)
    uses = pl.col(owner).replace_strict(chosen, default=pl.col(VARIANT.name))
    kept = frame.filter(pl.col(VARIANT.name) == uses)
    request.account.leave_out("of other versions", frame[ROW].n_unique() - kept[ROW].n_unique())
    choices = listing(_told(name, chosen[name], listed) for name, listed in versions.items())
    unchosen = not {_FIRST, _LAST} & {*wanted} and any(fold(v) not in map(fold, wanted) for v in chosen.values())
    cheapest = f"; {_ALL} lets the design choose" * of_routings
    cure = f" To choose, set sources.{request.subject}.variant to a list of versions, or to {_LAST}{cheapest}."
    (request.warn if unchosen else request.note)(
        f"{header} gives several versions, and one is used: {choices}.{cure * unchosen}", "variant"
    )
    return kept.drop(VARIANT.name)


def _versions(
    request: Request, frame: pl.DataFrame, may_number_alternatives: bool
) -> tuple[dict[str, list[str]], list[str]]:
    """The versions, in the sheet's order, of each part that has several; and the parts whose rows are no versions."""
    owner, line = _OWNER_AND_LINE[request.subject]
    several = frame.drop_nulls(owner).filter(pl.col(VARIANT.name).n_unique().over(owner) > 1)
    lines = pl.col(line).drop_nulls() if line in frame.columns else pl.int_range(pl.len())
    grouped = several.group_by(owner, VARIANT.name, maintain_order=True).agg(lines=lines.unique())
    is_told = VARIANT.name in (*request.source.columns, request.headers[VARIANT.name]) or request.source.variant
    versions, mixed = {}, []
    for name, names, listed in grouped.group_by(owner, maintain_order=True).agg(VARIANT.name, "lines").rows():
        sets = [set(members) for members in listed]
        largest = max(sets, key=len)
        # Versions repeat each other's steps. Where none does, the column more likely says something of each step.
        total = sum(map(len, sets))
        apart = len(set().union(*sets)) == total if line in frame.columns else len(sets) == total
        within = may_number_alternatives and sum(members < largest for members in sets) == len(sets) - 1
        if not is_told and (within or (apart and request.subject == "routings")):
            mixed.append(name)
        else:
            versions[name] = names
    if mixed:
        setting = f"sources.{request.subject}.columns.variant"
        note = f"{request.headers[VARIANT.name]} varies within {listing(mixed)}, whose rows are all used."
        request.warn(f"{note} If it names whole versions, map it under {setting}; if not, set that to null.", "variant")
    return versions, mixed


def _choice(versions: Sequence[str], wanted: Sequence[str]) -> str:
    named = (version for name in wanted for version in versions if fold(version) == fold(name))
    return next(named, max(versions, key=natural_key) if _LAST in wanted else versions[0])


def _told(name: str, chosen: str, versions: Sequence[str]) -> str:
    others = listing(version or "blank" for version in versions if version != chosen)
    return f"{chosen or 'the blank one'} of {name} (not {others})"
