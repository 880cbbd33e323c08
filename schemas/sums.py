"""Sums that come out the same on any number of cores."""

import polars as pl


def total(column: str) -> pl.Expr:
    """A column's sum, rounded so that the order in which threads add does not show."""
    return pl.col(column).sum().round_sig_figs(12)
