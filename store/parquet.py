"""Tables as Parquet bytes that depend on their content alone."""

import io

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from cellwright.schemas.table import materialised

_ARROW_TYPES = {pl.String: pa.large_string(), pl.Float64: pa.float64(), pl.Int64: pa.int64(), pl.Boolean: pa.bool_()}


def arrow_schema(types: pl.Schema) -> pa.Schema:
    """The Arrow types in which columns of these Polars types are stored."""
    return pa.schema([(name, _ARROW_TYPES[type(dtype)]) for name, dtype in types.items()])


def encode(frame: pl.DataFrame) -> bytes:
    """The table as a Parquet file. Equal tables give equal bytes."""
    # One chunk, since page breaks would otherwise follow the way that threads happened to split the frame.
    table = frame.to_arrow().cast(arrow_schema(frame.schema)).combine_chunks()
    buffer = io.BytesIO()
    pq.write_table(table, buffer, compression="zstd", store_schema=False)
    return buffer.getvalue()


def decode(content: bytes) -> pl.DataFrame:
    """The table in a Parquet file's bytes."""
    return materialised(pl.read_parquet(io.BytesIO(content)))
