"""A user's SQL statement: whether it only reads, and its rows in types that can be printed."""

import duckdb
import polars as pl
import polars.selectors as cs
from duckdb import DuckDBPyConnection, DuckDBPyRelation, StatementType
from duckdb.sqltypes import DuckDBPyType

from cellwright.schemas.errors import InputError

# Polars cannot hold these, or would show their bytes.
_AS_TEXT = {"interval", "time with time zone", "union", "variant", "bit", "bignum", "blob", "geometry"}
_NESTED = {"list", "array", "struct", "tuple", "map"}


def require_reading(connection: DuckDBPyConnection, sql: str) -> None:
    """Raise `InputError` unless this is one statement, which only reads."""
    kinds = [statement.type for statement in connection.extract_statements(sql)]
    # Whatever holds a PIVOT is of the kind MULTI, be it a query or a COPY.
    if kinds != [StatementType.SELECT] and not (kinds == [StatementType.MULTI] and _can_be_subquery(connection, sql)):
        raise InputError("sql runs one SELECT or PIVOT statement: it cannot change the store or write files.")


def rows_of(relation: DuckDBPyRelation) -> pl.DataFrame:
    """Its rows. A column that Python has no type for comes as DuckDB's own text."""
    as_text = [_needs_text(kind) for kind in relation.types]
    frame = _fetch(relation, as_text)
    # Python's calendar lacks dates such as 'infinity'.
    days = frame.select((cs.date() | cs.datetime()).cast(pl.Date))
    beyond = {day.name for day in days if not day.is_between(pl.date(1, 1, 1), pl.date(9999, 12, 31)).all()}
    if beyond:
        return _fetch(relation, [text or name in beyond for text, name in zip(as_text, frame.columns, strict=True)])
    return frame


def _can_be_subquery(connection: DuckDBPyConnection, sql: str) -> bool:
    text = bytearray(sql.encode())
    for start, _ in duckdb.tokenize(sql):
        if text[start : start + 1] == b";":
            text[start : start + 1] = b" "
    try:
        connection.extract_statements(f"FROM ({text.decode()}\n)")
    except duckdb.ParserException:
        return False
    return True


def _needs_text(kind: DuckDBPyType) -> bool:
    if kind.id in _NESTED:
        return any(isinstance(child, DuckDBPyType) and _needs_text(child) for _, child in kind.children)
    return kind.id in _AS_TEXT


def _fetch(relation: DuckDBPyRelation, as_text: list[bool]) -> pl.DataFrame:
    if any(as_text):
        names = (name.replace('"', '""') for name in relation.columns)
        columns = enumerate(zip(names, as_text, strict=True), 1)
        relation = relation.project(", ".join(f'#{n}{"::VARCHAR" * text} AS "{name}"' for n, (name, text) in columns))
    return pl.DataFrame(relation.pl())
