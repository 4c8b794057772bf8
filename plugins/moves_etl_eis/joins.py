"""Joins on EIS's keys, where an empty key matches an empty key. Each keeps the order of its first table."""

from collections.abc import Sequence

import polars as pl


def keep_matching(rows: pl.DataFrame, others: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    return rows.join(others, key, how="semi", nulls_equal=True, maintain_order="left")


def drop_matching(rows: pl.DataFrame, others: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    return rows.join(others, key, how="anti", nulls_equal=True, maintain_order="left")


def inner_join(rows: pl.DataFrame, others: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    return rows.join(others, key, how="inner", nulls_equal=True, maintain_order="left")


def left_join(rows: pl.DataFrame, others: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    return rows.join(others, key, how="left", nulls_equal=True, maintain_order="left")


def keep_first(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The first row with each key."""
    return rows.unique(key, keep="first", maintain_order=True)
