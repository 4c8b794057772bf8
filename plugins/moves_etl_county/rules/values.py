"""Rules for the values of one column."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from moves_etl import NotChecked
from moves_etl_county.batch import DATABASE, PLACE, Batch, Breach, Row, breaches, keys, of, offending_groups, show, sql
from moves_etl_county.facts import Fact

_NAME = re.compile(r"c(?P<countyID>\d{5})y(?P<yearID>\d{4})(?!\d)", re.IGNORECASE)


def known(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` is the kind of ID, where the column's name is not."""
    id, kind = pl.col(fact.column), fact.terms or fact.column
    if kind == "polProcessID":
        sound = (id // 100).is_in(batch.ids("pollutantID")) & (id % 100).is_in(batch.ids("processID"))
    elif kind == "zoneID":
        sound = (id // 10).is_in(batch.ids("countyID")) & (id % 10 == 0)
    elif kind == "modelYearGroupID":
        # 0 is every model year; a group is one year, or its first and last years written together.
        years = batch.ids("modelYearID")
        sound = id.is_in([0, *years]) | ((id // 10_000).is_in(years) & (id % 10_000).is_in(years))
    else:
        sound = id.is_in(batch.ids(kind))
    return _strangers(fact, batch.rows(fact.table, fact.where).filter(~sound), "is not one that MOVES knows")


def listed(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` is the database's own table that must list the ID."""
    rows, key = batch.rows(fact.table), [DATABASE, fact.column]
    if fact.terms != "fuelformulation":
        # The other lists are required, so an empty one has its own finding.
        if not batch.has(fact.terms):
            return ()
        if not batch.filled(fact.table) <= batch.filled(fact.terms):
            rows = rows.filter(pl.col(DATABASE).is_in(list(batch.filled(fact.terms))))
    if batch.has(fact.terms):
        # Check 1102 has a year's fuel year be that year.
        own = pl.col("yearID" if fact.column == "fuelYearID" else fact.column).alias(fact.column)
        rows = rows.join(batch.rows(fact.terms).select(DATABASE, own), on=key, how="anti", maintain_order="left")
    return _strangers(fact, rows, f"is not in the {fact.terms} table")


def _strangers(fact: Fact, rows: pl.DataFrame, fault: str) -> Iterable[Breach]:
    def say(row: Row) -> str:
        count = f" ({row['rows']:,} rows)" if row["rows"] > 1 else ""
        return f"{keys(row, [fact.column])} {fault}{count}"

    if rows.is_empty():
        return ()
    return breaches(fact, offending_groups(rows, [fact.column], pl.lit(True), rows=pl.len()), say, fact.column)


def unchecked(fact: Fact, batch: Batch) -> Iterable[Breach]:
    raise NotChecked(f"It needs {fact.terms} from MOVES's default database. EPA's own QA tool makes this check.")


def in_range(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` are the least and the greatest value."""
    low, high = fact.names
    due = f"not {low}" if low == high else f"outside {low} to {high}"
    return _outliers(fact, batch, pl.col(fact.column).is_between(float(low), float(high)), due)


def holds(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` is an SQL condition."""
    return _outliers(fact, batch, sql(fact.terms), _PLAIN.get(fact.terms) or f"which breaks the rule {fact.terms}")


_PLAIN = {
    "abs(dayVMTFraction - dayID / 7.0) >= 0.00001": "so a weekend day has just the traffic of a weekday",
    "avgSpeedFraction <> 0": "so no time at all is spent below 2.5 mph",
    "stateID = floor(countyID / 1000.0)": "which is not that county's state",
}


def _outliers(fact: Fact, batch: Batch, sound: pl.Expr, fault: str) -> Iterable[Breach]:
    rows = batch.rows(fact.table, fact.where).filter(~sound)
    if rows.is_empty():
        return ()
    if rows.schema[fact.column].is_float():
        rows = rows.filter(pl.col(fact.column).is_finite())
    key = [column.name for column in batch.columns(fact.table) if column.key and column.name != fact.column]
    return breaches(
        fact, rows, lambda row: f"{fact.column} is {show(row[fact.column])}{of(row, key)}, {fault}", fact.column
    )


def single(fact: Fact, batch: Batch) -> Iterable[Breach]:
    ids = pl.col(fact.column).drop_nulls().unique().sort()
    rows = offending_groups(batch.rows(fact.table), [], pl.col("ids").list.len() > 1, ids=ids)

    def say(row: Row) -> str:
        shown = ", ".join(map(str, row["ids"][:5])) + (", ..." if row["ids"][5:] else "")
        return f"{fact.column} has {len(row['ids']):,} values ({shown}), not one"

    return breaches(fact, rows, say)


def named(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """A name that gives no county and year is left to the rule `name`."""
    rows = batch.rows(fact.table).select(DATABASE, fact.column, *PLACE).drop_nulls(fact.column)
    reported = set()
    for database, id, source, line in rows.iter_rows():
        name = batch.databases[database]["name"]
        if (match := _NAME.match(name or "")) and int(match[fact.column]) != id and database not in reported:
            reported.add(database)
            yield Breach(database, f"{fact.column} is {id}, but the name says {match[fact.column]}.", id, source, line)
