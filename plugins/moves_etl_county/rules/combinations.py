"""Rules for which rows a table must have."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from math import prod

import polars as pl

from moves_etl_county.batch import DATABASE, Batch, Breach, Row, breaches, keys, of, offending_groups
from moves_etl_county.facts import Fact

_ROADS = (2, 3, 4, 5)
_OLDEST, _OLDEST_IN_MOVES5 = 30, 40
_RADIX = 4096  # above any ID that is combined; five such digits fit 64 bits


def complete(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """`terms` are the columns to combine. The year and the zone are not among them, since a database has one."""
    rows, names = batch.rows(fact.table), fact.names
    fixed = {name: _due(name, batch) for name in names if name != "modelYearID"}
    wanted = [pl.col(name).is_in(ids) for name, ids in fixed.items()]
    if "modelYearID" in names:
        wanted.append((pl.col("analysisYear") - pl.col("modelYearID")).is_between(0, _OLDEST))
    packed = pl.sum_horizontal(pl.col(name) * _RADIX**place for place, name in enumerate(names))
    oldest = pl.col("ageID").max() if "ageID" in names else pl.lit(0)
    counted = rows.lazy().filter(wanted).group_by(DATABASE).agg(count=packed.n_unique(), oldest=oldest).collect()
    counts = {database: (count, age) for database, count, age in counted.iter_rows()}
    for database in sorted(batch.filled(fact.table)):
        (count, age), axes, about = counts.get(database, (0, 0)), dict(fixed), batch.databases[database]
        if "ageID" in names and age <= _OLDEST:
            axes["ageID"] = range(_OLDEST + 1)
        if "modelYearID" in names:
            if about["year"] is None:
                continue
            axes["modelYearID"] = range(about["year"] - _OLDEST, about["year"] + 1)
        due = prod(map(len, axes.values()))
        if count == due or set(names) & set(batch.layout.get((database, fact.table), {}).get("missing") or ()):
            continue
        given = set(rows.filter(pl.col(DATABASE) == database).select(list(axes)).iter_rows())
        first = next(ids for ids in product(*axes.values()) if ids not in given)
        others = f", nor for {due - count - 1:,} more of the {due:,} combinations" if due - count > 1 else ""
        yield Breach(database, f"there is no row for {keys(dict(zip(axes, first, strict=True)), axes)}{others}.")


def _due(name: str, batch: Batch) -> Sequence[int]:
    if name == "ageID":
        return range(_OLDEST_IN_MOVES5 + 1)
    return _ROADS if name == "roadTypeID" else batch.ids("startOpModeID" if name == "opModeID" else name)


def paired(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` are two IDs that must have equally many rows, and then any grouping."""
    (one, other, *by), id = fact.names, pl.col(fact.column)
    counts = {"one": (id == int(one)).sum(), "other": (id == int(other)).sum()}
    found = offending_groups(batch.rows(fact.table, fact.where), by, pl.col("one") != pl.col("other"), **counts)

    def say(row: Row) -> str:
        picked = f", where {fact.where}" if fact.where else ""
        return f"{fact.column} {one} and {other} have {row['one']:,} and {row['other']:,} rows{of(row, by)}{picked}"

    return breaches(fact, found, say)


def spans(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """A range runs from the column to the last of `terms`. The others are the grouping."""
    *by, last = fact.names
    begin, end, reached = pl.col(fact.column), pl.col(last), pl.col("reached")
    found = (
        batch.rows(fact.table, fact.where)
        .lazy()
        .drop_nulls([fact.column, *fact.names])
        .sort(fact.column, last, maintain_order=True)
        .with_columns(reached=end.cum_max().shift().over(DATABASE, *by))
        .filter((begin > end) | (begin != reached + 1))
        .collect()
    )

    def say(row: Row) -> str:
        first, final, before = row[fact.column], row[last], row["reached"]
        if first > final:
            return f"model years {first} to {final} run backwards{of(row, by)}"
        if first <= before:
            return f"model years {first} to {min(final, before)} are in two ranges{of(row, by)}"
        return f"model years {before + 1} to {first - 1} are in no range{of(row, by)}"

    return breaches(fact, found, say, fact.column)
