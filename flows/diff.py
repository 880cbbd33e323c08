"""What differs between two runs: inputs, settings, decisions and headline figures."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from cellwright.flows.summaries import stored_result
from cellwright.report.headline import figures
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import figure
from cellwright.schemas.plant import Result
from cellwright.store.manifest import differences
from cellwright.store.store import Store

_SHOWN_ROWS = 10


@dataclass(frozen=True)
class Difference:
    """One thing that differs. `before` or `after` is None where that run lacks it."""

    section: str
    subject: str
    before: object
    after: object


def diff(store: Store, first: str, second: str) -> list[Difference]:
    """The differences by section: files, settings, inputs, decisions, figures and code."""
    old, new = store.manifest(first), store.manifest(second)
    before, after = stored_result(store, old), stored_result(store, new)
    found = [Difference("files", name, a and a[:12], b and b[:12]) for name, a, b in differences(old.files, new.files)]
    found += [Difference("settings", *change) for change in differences(old.settings, new.settings)]
    for name, _, _ in differences(old.tables, new.tables):
        if "." in name or TABLES[name].decision:
            found += _rows("inputs" if "." in name else "decisions", name, before, after)
    found += [Difference("figures", *change) for change in differences(_figures(before), _figures(after))]
    found += [Difference("code", *change) for change in differences(old.versions, new.versions)]
    return found + [Difference("code", "hash", old.code[:12], new.code[:12])] * (old.code != new.code)


def _figures(result: Result) -> dict[str, object]:
    return {"status": result.status, **figures(result)}


def _rows(section: str, name: str, before: Result, after: Result) -> Iterator[Difference]:
    """The first rows that differ, matched by the table's key, and how many more there are."""
    key = list(TABLES[name].key)
    old, new = (_numbered(result.table(name), key) for result in (before, after))
    values = [column for column in TABLES[name].types if column not in key]
    paired = old.join(new, on=[*key, "copy"], how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
    changed = paired.filter(pl.any_horizontal(pl.col(c).ne_missing(pl.col(f"{c}_right")) for c in (*values, "there")))
    for row in changed.head(_SHOWN_ROWS).iter_rows(named=True):
        columns = [column for column in values if row[column] != row[f"{column}_right"]]
        sides = (
            ", ".join(f"{c} {_shown(row[c + side])}" for c in columns) or "present" if row[f"there{side}"] else None
            for side in ("", "_right")
        )
        yield Difference(section, f"{name}: {', '.join(str(row[k]) for k in key if row[k] is not None)}", *sides)
    if changed.height > _SHOWN_ROWS:
        subject = f"{name}: {changed.height - _SHOWN_ROWS:,} more rows differ"
        yield Difference(section, subject, f"{old.height:,} rows", f"{new.height:,} rows")


def _numbered(frame: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return frame.with_columns(copy=pl.int_range(pl.len()).over(key), there=True)


def _shown(value: object) -> str:
    return figure(value) if isinstance(value, float) else "none" if value is None else str(value)
