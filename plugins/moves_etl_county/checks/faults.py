"""What a rule finds in a database, and the words for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import attrs
import polars as pl

from moves_etl_county.checks.batch import Row
from moves_etl_county.checks.facts import Fact
from moves_etl_county.database.shape import DATABASE, SOURCE_AND_LINE

LIST_ALL = "--set check.max_findings=0 lists all"


@attrs.frozen
class Fault:
    """One finding. The `table`, `remedy` and `level` are the fact's unless they are given.

    A fault of a database as a whole has an empty `table`.
    """

    database: str
    text: str
    value: object = None
    source: str | None = None
    line: int | None = None
    table: str | None = None
    remedy: str | None = None
    stands_for: int = 1
    level: str | None = None


def show_value(value: object) -> str:
    if value is None:
        return "blank"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def word_keys(row: Row, columns: Iterable[str]) -> str:
    """`sourceTypeID 21, ageID 3`."""
    return ", ".join(f"{column} {show_value(row[column])}" for column in columns)


def word_group(row: Row, columns: Iterable[str]) -> str:
    """` for sourceTypeID 21`, or nothing where there are no columns."""
    keys = word_keys(row, columns)
    return f" for {keys}" if keys else ""


def word_unlisted(count: int) -> str:
    if not count:
        return ""
    return f" There {'is' if count == 1 else 'are'} {count:,} more like it; {LIST_ALL}."


def list_faults(
    fact: Fact, rows: pl.DataFrame, describe: Callable[[Row], str], value_column: str | None = None
) -> Iterator[Fault]:
    """A fault for each of the first few offending rows of each database. The last stands for the rest.

    Rows are listed by their `priority`, lowest first, if they have that column. Their `remedy` or `level` replaces
    the check's.
    """
    if rows.is_empty():
        return
    most_listed = fact.most_listed or rows.height
    ranking = [column for column in ("level", "priority") if column in rows.columns]
    rows = rows.sort(DATABASE, *ranking, *SOURCE_AND_LINE, maintain_order=True)
    rows = rows.with_columns(_rank=pl.int_range(1, pl.len() + 1).over(DATABASE), _count=pl.len().over(DATABASE))
    for row in rows.filter(pl.col("_rank") <= most_listed).iter_rows(named=True):
        unlisted_count = row["_count"] - most_listed if row["_rank"] == most_listed else 0
        yield Fault(
            row[DATABASE],
            f"{describe(row)}.{word_unlisted(unlisted_count)}",
            value=row[value_column] if value_column else None,
            source=row["source"],
            line=row["line"],
            remedy=row.get("remedy"),
            stands_for=1 + unlisted_count,
            level=row.get("level"),
        )


def find_groups(rows: pl.DataFrame, by: Iterable[str], is_wrong: pl.Expr, /, **figures: pl.Expr) -> pl.DataFrame:
    """Each database's groups whose figures are wrong, at the line of their first row. A blank key makes no group."""
    key = [DATABASE, *by]
    groups = rows.lazy().group_by(key).agg(**figures).filter(is_wrong).drop_nulls(key).collect()
    if groups.is_empty():
        return groups
    first_rows = rows.select(*key, *SOURCE_AND_LINE).unique(key, keep="first")
    return groups.join(first_rows, on=key).sort(key)


def set_remedy(faults: Iterable[Fault], remedy: str | None) -> Iterator[Fault]:
    return (attrs.evolve(fault, remedy=remedy) for fault in faults)
