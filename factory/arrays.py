"""The arrays that solvers and checks work on, and the few operations on them that several share."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def ints(column: pl.Series) -> Ints:
    """A contiguous, writable copy. A kernel is compiled again for any other kind of array."""
    return np.array(column.to_numpy(), np.int64)


def floats(column: pl.Series) -> Floats:
    """As `ints`."""
    return np.array(column.to_numpy(), np.float64)


def numbers(column: pl.Series, names: Sequence[str] | pl.Series) -> Ints:
    """Each name's index in `names`, and -1 for a null."""
    codes = column.cast(pl.Enum(names)).to_physical()
    return ints(codes.cast(pl.Int64).fill_null(-1) if codes.has_nulls() else codes)


def distinct(*arrays: Ints) -> Ints:
    """The sorted values in any of them. Asked for counts, NumPy sorts, which is ten times as quick as its hashing."""
    return np.unique(np.concatenate(arrays), return_counts=True)[0]


def offsets(counts: Ints) -> Ints:
    """Where each range starts when they stand end to end, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def owners(first: Ints) -> Ints:
    """For each item, the range of `first` that holds it."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The ranges of these starts and lengths, end to end."""
    joined: Ints = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    return joined
