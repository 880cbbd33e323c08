"""Tables as Parquet bytes, and a hash of their content that outlasts the library which writes those."""

import hashlib
import io

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from cellwright.schemas.table import materialised

_ARROW_TYPES = {pl.String: pa.large_string(), pl.Float64: pa.float64(), pl.Int64: pa.int64(), pl.Boolean: pa.bool_()}
# Python joins up to so many texts sooner than Polars does.
_FEW_TEXTS = 1000


def arrow_schema(types: pl.Schema) -> pa.Schema:
    """The Arrow types in which columns of these Polars types are stored."""
    return pa.schema([(name, _ARROW_TYPES[type(dtype)]) for name, dtype in types.items()])


def encode(frame: pl.DataFrame) -> bytes:
    """The table as a Parquet file. Equal tables give equal bytes, but only with one version of pyarrow."""
    # One chunk, since page breaks would otherwise follow the way that threads happened to split the frame.
    table = frame.to_arrow().cast(arrow_schema(frame.schema)).combine_chunks()
    buffer = io.BytesIO()
    pq.write_table(table, buffer, compression="zstd", store_schema=False)
    return buffer.getvalue()


def content_hash(frame: pl.DataFrame) -> str:
    """A hash of the table's column names, types and values."""
    digest = hashlib.sha256(repr((frame.height, frame.columns)).encode())
    for column in frame:
        digest.update(str(_ARROW_TYPES[type(column.dtype)]).encode())
        digest.update(column.is_null().to_numpy().tobytes() if column.has_nulls() else bytes(frame.height))
        digest.update(_as_bytes(column.drop_nulls() if column.has_nulls() else column))
    return digest.hexdigest()


def _as_bytes(values: pl.Series) -> bytes:
    """Texts stand end to end, followed by their lengths."""
    if values.dtype != pl.String:
        return values.to_numpy().tobytes()
    if len(values) > _FEW_TEXTS:
        joined: str = values.str.join("").item()
        return joined.encode() + values.str.len_bytes().to_numpy().tobytes()
    texts = [text.encode() for text in values.to_list()]
    return b"".join(texts) + np.array(list(map(len, texts)), np.uint32).tobytes()


def decode(content: bytes) -> pl.DataFrame:
    """The table in a Parquet file's bytes."""
    return materialised(pl.read_parquet(io.BytesIO(content)))
