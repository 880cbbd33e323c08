"""Makes each alternative routing whole and named, so that the stages need no rule for a blank `variant`."""

import polars as pl

from cellwright.intake.draft import Draft
from cellwright.schemas.names import listing

_ROUTINGS = "input.routings"
_BLANK = "(blank)"
_VARIANT = pl.col("variant")


def complete_variants(draft: Draft) -> None:
    """Afterwards a part has no variant, or several and no row without one.

    Blank rows are common to all variants, if there are several and none has their steps. Otherwise they are a variant
    of their own, as an ERP's main routing is.
    """
    routings = draft.frames[_ROUTINGS]
    if "variant" not in routings.columns:
        return
    routings = routings.with_columns(pl.when(_VARIANT.n_unique().over("part") > 1).then(_VARIANT))
    named = _VARIANT.drop_nulls().n_unique().over("part")
    is_blank = _VARIANT.is_null() & (named > 0)
    marked = routings.with_columns(overlaps=is_blank & _VARIANT.is_not_null().any().over("part", "step"))
    is_common = marked.select(is_blank & (named > 1) & ~pl.col("overlaps").any().over("part")).to_series()
    common, rest = routings.filter(is_common), routings.filter(~is_common)
    if common.height:
        note = f"Steps without a variant are done in every variant of {listing(common['part'])}."
        draft.note("routings.variant", common, f"{note} If they are a routing of their own, name it.", warning=True)
    if (own := rest.filter(is_blank)).height:
        note = f"Steps without a variant are a routing of their own, named {_BLANK}, for {listing(own['part'])}."
        draft.note("routings.variant", own, f"{note} Each variant must list all of its steps.", warning=True)
    variants = rest.select("part", "variant").unique(maintain_order=True)
    copies = common.drop("variant").join(variants, on="part", maintain_order="left_right")
    rest = rest.with_columns(variant=pl.when(is_blank).then(pl.lit(_BLANK)).otherwise(_VARIANT))
    draft.frames[_ROUTINGS] = pl.concat([rest, copies], how="diagonal")
